"""The vehicle description, and the vehicles that ship."""
