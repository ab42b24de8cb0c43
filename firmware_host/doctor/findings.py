"""What the doctor reports."""

from typing import NamedTuple


class Finding(NamedTuple):
    name: str
    passed: bool
    found: str
    fix: str = ""

    def line(self) -> str:
        fix = "" if self.passed or not self.fix else f"\n       fix: {self.fix}"
        return f"{'ok  ' if self.passed else 'FAIL'}   {self.name}: {self.found}{fix}"
