"""Writing recordings without blocking the control loop, and reading them back."""
