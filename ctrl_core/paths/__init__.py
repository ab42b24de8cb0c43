"""Paths: their geometry, and how they are made."""
