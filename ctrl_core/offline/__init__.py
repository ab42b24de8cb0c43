"""What is done at a desk. Nothing that flies a vehicle imports it."""
