"""Recordings: writing them without waiting, and reading them back."""
