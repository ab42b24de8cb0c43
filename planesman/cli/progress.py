"""Progress bars."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from hil.definitions.scenario import Scenario

LINE_INTERVAL_S = 5.0  # between lines of progress, where stderr is not a terminal


@contextlib.contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Show progress on stderr, as a bar on a terminal or else as lines.

    The context gives a function, to be called with the amount of `total` that is done.
    """
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    print_at = time.monotonic() + LINE_INTERVAL_S

    def update(done: float) -> None:
        """Move the bar to `done`. Where stderr is not a terminal, print a line of progress if one is due."""
        nonlocal print_at
        bar.update(task, completed=done)
        if not console.is_terminal and time.monotonic() >= print_at:
            print_at = time.monotonic() + LINE_INTERVAL_S
            print(f"{label}: {min(done / total, 1):.0%}", file=sys.stderr, flush=True)

    with Progress(*columns, console=console, disable=not console.is_terminal, refresh_per_second=4) as bar:
        task = bar.add_task(label, total=total)
        yield update
        bar.update(task, completed=total)


def scenario_progress_bar(label: str, scenario: Scenario) -> contextlib.AbstractContextManager[Callable[[float], None]]:
    """Return a progress bar for one run of a scenario. Its function is given the simulated time."""
    return progress_bar(label, min(scenario.world.duration_s or math.inf, scenario.config.mission.planned_s))
