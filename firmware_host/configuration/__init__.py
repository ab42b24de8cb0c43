"""What a file says about the computer and its wiring."""
