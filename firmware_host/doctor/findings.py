"""The result type that all the doctor's checks share."""

from typing import NamedTuple


class Finding(NamedTuple):
    """The result of one check. The field names are the keys in `doctor --json`."""

    name: str
    passed: bool
    found: str  # what was observed
    fix: str = ""  # what to do if the check failed

    def as_text(self) -> str:
        """Return the finding as text for the terminal. A failure has its fix on a second line."""
        fix = "" if self.passed or not self.fix else f"\n       fix: {self.fix}"
        return f"{'ok  ' if self.passed else 'FAIL'}   {self.name}: {self.found}{fix}"
