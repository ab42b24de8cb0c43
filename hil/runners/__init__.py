"""Flying a test: in one process, in two, or again from a recording."""
