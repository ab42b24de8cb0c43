"""What a scenario file says to the controller."""
