"""What to command."""
