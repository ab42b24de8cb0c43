"""The reporting of `make bench`. Each speed is a ratio of two things that are measured alternately in one run."""

import math
from collections import defaultdict

import pytest

TABLES = defaultdict(list)  # the Markdown rows that each file has reported


@pytest.fixture
def report(request):
    """Return a function that adds a measurement and its target to the table that is printed at the end.

    The target is an upper limit, unless `at_least` is set. A missed target is marked but fails no test, because timings
    are noisy.
    """

    def add_row(name, value, target=math.inf, detail="", at_least=False):
        met = value >= target if at_least else value <= target
        target_text = f"{'at least ' if at_least else ''}{target:g}{'' if met else ', **missed**'}"
        value_text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
        TABLES[request.path.name].append(
            f"| {name} | {value_text} | {target_text if target != math.inf else ''} | {detail} |"
        )

    return add_row


def pytest_terminal_summary(terminalreporter):
    """Print each file's measurements as a Markdown table, in the form that the manual uses."""
    for name, rows in TABLES.items():
        terminalreporter.section(name)
        for line in ["| Measure | Figure | Target | From |", "|---|---|---|---|", *rows]:
            terminalreporter.write_line(line)
