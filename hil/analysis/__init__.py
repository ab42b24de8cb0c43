"""The work behind `design` and `check`."""
