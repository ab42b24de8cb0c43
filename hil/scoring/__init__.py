"""Judging a run, by the plant's truth."""
