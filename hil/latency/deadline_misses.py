"""Counts the deadline misses of the controller's loop and of bare C, over the same seconds on the same core.

Misses come from rare stalls of the whole computer, so two runs made one after the other would meet different stalls.
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ctrl_core.files.schema import Document
from firmware_host.configuration.host import LoopSettings
from hil.latency import measure
from hil.latency.measure import PERIOD_NS
from hil.latency.summary import DeadlineMisses

START_UP_S = 2.0  # the time allowed for the C loop's process to start


def _count_in_one_run(seconds: float, changes: Document) -> tuple[int, int, int]:
    """Run both loops at once, and return the controller's misses, bare C's, and the periods in which both ran.

    The C loop has the higher priority, so it never waits for the controller.
    """
    c_futures: list[Future[measure.TimerMeasurement]] = []
    with ThreadPoolExecutor(1) as pool:

        def start_c_loop_once(_: float) -> None:
            if not c_futures:
                c_futures.append(pool.submit(measure.run_c_timer_loop, seconds, LoopSettings().priority + 1))

        controller = measure.run_controller("serial", "timer", seconds + START_UP_S, changes, start_c_loop_once)
        c_loop = c_futures[0].result()
    c_missed = np.maximum(c_loop.late_ns, 0) // PERIOD_NS
    c_due_ns = c_loop.start_ns + PERIOD_NS * (np.cumsum(c_missed + 1) - c_missed)
    loop_due_ns = controller.start_ns + controller.ticks["woke_ns"] - controller.ticks["timer_late_ns"]
    first_ns, last_ns = max(c_due_ns[0], loop_due_ns[0]), min(c_due_ns[-1], loop_due_ns[-1])

    def count_in_overlap(missed: np.ndarray, due_ns: np.ndarray) -> int:
        """Return the number of deadlines that were missed while both loops were running."""
        return int(missed[(due_ns >= first_ns) & (due_ns < last_ns)].sum())

    periods = max(int(last_ns - first_ns) // PERIOD_NS, 0)
    return count_in_overlap(controller.ticks["missed"], loop_due_ns), count_in_overlap(c_missed, c_due_ns), periods


def measure_deadline_misses(
    seconds: float, repeats: int, changes: Document | None = None, progress: Callable[[], None] = lambda: None
) -> DeadlineMisses:
    """Measure the share of 1 kHz deadlines that the controller's loop and bare C miss when they run together.

    `changes` are dotted overrides of the scenario. `progress` is called after each repeat.
    """
    totals = np.zeros(3, int)
    for _ in range(repeats):
        totals += _count_in_one_run(seconds, changes or {})
        progress()
    loop_misses, c_misses, periods = totals.tolist()
    return {
        "loop_percent": round(100 * loop_misses / max(periods, 1), 3),
        "floor_percent": round(100 * c_misses / max(periods, 1), 3),
        "ticks": periods,
    }
