"""Wire formats of sensors and servo boards."""
