"""The checks of a vehicle's computer and its wiring before a run, and the decoding of a port's traffic."""
