"""The process that a vehicle runs."""
