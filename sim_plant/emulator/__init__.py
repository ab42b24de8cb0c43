"""The plant behind real ports, speaking as real devices do."""
