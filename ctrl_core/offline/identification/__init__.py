"""Fits a vehicle file to logged dives."""
