"""Flying beside an autopilot."""
