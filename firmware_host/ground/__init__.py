"""Appearing to a ground station as a vehicle."""
