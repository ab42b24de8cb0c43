"""`make bench`: every figure is a ratio of two things measured turn about in this one run."""

import pytest

LINES = []


@pytest.fixture
def report():
    """Prints a figure beside its target at the end. A miss is shown as one, and fails nothing: machines are noisy."""

    def add(name, value, target, detail="", at_least=False):
        met = value >= target if at_least else value <= target
        bound = f"{'≥' if at_least else '≤'} {target:g}" if target != float("inf") else ""
        LINES.append(f"{name:<62}{value:>9.3g}  {bound:<8}{('met' if met else 'MISSED') if bound else '':<8}{detail}")

    return add


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures and targets")
    for line in LINES:
        terminalreporter.write_line(line)
