"""Checks a computer and its wiring before a run."""
