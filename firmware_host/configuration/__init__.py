"""A vehicle's configuration: the mission, the computer's wiring, and the built-in scenario files."""
