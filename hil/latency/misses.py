"""Deadline misses of the loop and of bare C, counted over the same seconds on the same core.

Misses come from rare stalls of the whole machine. Two runs taken one after the other meet different stalls.
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ctrl_core.files.schema import Document
from firmware_host.configuration.host import LoopSettings
from hil.latency import measure
from hil.latency.measure import PERIOD_NS
from hil.latency.summary import DeadlineMisses

START_UP_S = 2.0  # for the C loop's process


def _both(seconds: float, changes: Document) -> tuple[int, int, int]:
    """The loop's misses, C's, and the periods in which both ran. C has the higher priority, so never waits."""
    floor: list[Future[measure.Sleeps]] = []
    with ThreadPoolExecutor(1) as pool:

        def start_floor(_: float) -> None:
            if not floor:
                floor.append(pool.submit(measure.sleep_loop, seconds, LoopSettings().priority + 1))

        flown = measure.fly("serial", "timer", seconds + START_UP_S, changes, start_floor)
        sleeps = floor[0].result()
    floor_missed = np.maximum(sleeps.late_ns, 0) // PERIOD_NS
    floor_due_ns = sleeps.start_ns + PERIOD_NS * (np.cumsum(floor_missed + 1) - floor_missed)
    loop_due_ns = flown.start_ns + flown.ticks["woke_ns"] - flown.ticks["timer_late_ns"]
    first_ns, last_ns = max(floor_due_ns[0], loop_due_ns[0]), min(floor_due_ns[-1], loop_due_ns[-1])

    def count(missed: np.ndarray, due_ns: np.ndarray) -> int:
        return int(missed[(due_ns >= first_ns) & (due_ns < last_ns)].sum())

    periods = max(int(last_ns - first_ns) // PERIOD_NS, 0)
    return count(flown.ticks["missed"], loop_due_ns), count(floor_missed, floor_due_ns), periods


def deadline_misses(
    seconds: float, repeats: int, changes: Document | None = None, progress: Callable[[], None] = lambda: None
) -> DeadlineMisses:
    """`changes` are to the scenario."""
    totals = np.zeros(3, int)
    for _ in range(repeats):
        totals += _both(seconds, changes or {})
        progress()
    loop, floor, periods = totals.tolist()
    return {
        "loop_percent": round(100 * loop / max(periods, 1), 3),
        "floor_percent": round(100 * floor / max(periods, 1), 3),
        "ticks": periods,
    }
