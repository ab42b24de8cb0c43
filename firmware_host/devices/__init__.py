"""Decoders and encoders for the wire formats of sensors and servo boards."""
