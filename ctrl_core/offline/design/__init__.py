"""Designing a controller, and checking one: trim, tuning, margins, the theorems and proving flights."""
