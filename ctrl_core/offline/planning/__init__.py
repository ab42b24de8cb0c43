"""Paths that a vehicle can fly, with their limits proved along the whole curve."""
