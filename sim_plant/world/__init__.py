"""What a scenario says about the world: the sea, the floor, the sensors, the hull as it really is, and faults."""
