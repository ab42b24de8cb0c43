"""Which release this is, for the files that say who wrote them."""

from importlib.metadata import version

RELEASE = version("planesman")
FIRST_RELEASE = "0.1.0"  # wrote campaigns without saying so
