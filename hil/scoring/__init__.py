"""A run's metrics, checks and verdict, measured from the plant's true state."""
