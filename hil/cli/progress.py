"""Progress bars."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from hil.definitions.scenario import Scenario

PLAIN_PROGRESS_S = 5.0


@contextlib.contextmanager
def counting_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with how much is done. It draws a bar on a terminal, and lines elsewhere."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    print_at = time.monotonic() + PLAIN_PROGRESS_S

    def update(done: float) -> None:
        nonlocal print_at
        bar.update(task, completed=done)
        if not console.is_terminal and time.monotonic() >= print_at:
            print_at = time.monotonic() + PLAIN_PROGRESS_S
            print(f"{label}: {min(done / total, 1):.0%}", file=sys.stderr, flush=True)

    with Progress(*columns, console=console, disable=not console.is_terminal, refresh_per_second=4) as bar:
        task = bar.add_task(label, total=total)
        yield update
        bar.update(task, completed=total)


def progress_bar(label: str, scenario: Scenario) -> contextlib.AbstractContextManager[Callable[[float], None]]:
    """A bar for one run, to be given the simulated time."""
    return counting_bar(label, min(scenario.duration_s or math.inf, scenario.planned_s))
