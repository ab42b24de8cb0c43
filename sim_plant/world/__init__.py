"""A scenario's simulated world: the sea, the floor, the sensors, the true vehicle, and faults."""
