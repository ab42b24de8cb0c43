"""The version of planesman, which output files record."""

from importlib.metadata import version

RELEASE = version("planesman")
FIRST_RELEASE = "0.1.0"  # The version to assume for a campaign folder that records none.
