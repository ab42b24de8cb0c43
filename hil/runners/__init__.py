"""The ways to run a scenario: in one process, in two processes, or again from a recording."""
