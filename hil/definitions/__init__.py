"""Describing a test: scenarios, suites and campaigns, and those that are built in."""
