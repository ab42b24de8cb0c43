"""`make bench`: every figure is a ratio of two things measured turn about in this one run."""

import math
from collections import defaultdict

import pytest

TABLES = defaultdict(list)


@pytest.fixture
def report(request):
    """Prints a figure beside its target at the end. A miss is shown as one, and fails nothing: machines are noisy."""

    def add(name, value, target=math.inf, detail="", at_least=False):
        met = value >= target if at_least else value <= target
        bound = f"{'at least ' if at_least else ''}{target:g}{'' if met else ', **missed**'}"
        shown = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        TABLES[request.path.name].append(f"| {name} | {shown} | {bound if target != math.inf else ''} | {detail} |")

    return add


def pytest_terminal_summary(terminalreporter):
    """A Markdown table for each file, as the manual has them."""
    for name, rows in TABLES.items():
        terminalreporter.section(name)
        for line in ["| Measure | Figure | Target | From |", "|---|---|---|---|", *rows]:
            terminalreporter.write_line(line)
