"""Timing of sensor data: deferring its processing, and estimating when a fix was measured."""

import math
from collections.abc import Callable

from firmware_host.devices.messages import SECONDS_PER_DAY


class DeferredQueue:
    """A queue that, at a fast loop rate, defers all input except the IMU's until the command has been sent.

    Decoding that input would delay the command, and one tick later is soon enough. The input keeps its arrival time.
    `add(*arguments)` queues a call of `handle`; at a slower loop rate it makes the call at once.
    """

    FAST_PERIOD_NS = 5_000_000  # work is deferred at this loop period or a shorter one

    def __init__(self, period_ns: int, handle: Callable[..., None]) -> None:
        self._handle = handle
        self._waiting: list[tuple[object, ...]] = []
        self.add = self._enqueue if period_ns <= self.FAST_PERIOD_NS else handle

    def process(self) -> None:
        """Make the deferred calls in order, and empty the queue."""
        for arguments in self._waiting:
            self._handle(*arguments)
        self._waiting.clear()

    def _enqueue(self, *arguments: object) -> None:
        self._waiting.append(arguments)


class FixClock:
    """An estimator of when each position fix was measured, on the loop's clock.

    A fix's latency is estimated from its time stamp, relative to the fastest fix seen from its source.
    """

    MAX_DRIFT = 1e-4  # the largest relative difference between the rates of the two clocks
    MAX_LATENCY_S = 60.0  # a longer one is taken as a step in the source's clock

    def __init__(self) -> None:
        self._latest: tuple[float, float] | None = None  # the last fix's time on the source's clock, and on ours

    def measurement_time(self, arrived_s: float, time_of_day_s: float | None) -> float | None:
        """Return when a fix was measured, on the loop's clock, or None if a newer fix has already arrived.

        `time_of_day_s` is the fix's own time stamp. Without one, the arrival time is returned.
        """
        if time_of_day_s is None:
            return arrived_s
        time_s = arrived_s
        if self._latest and time_of_day_s != self._latest[0]:
            elapsed_s = math.remainder(time_of_day_s - self._latest[0], SECONDS_PER_DAY)
            if -self.MAX_LATENCY_S < elapsed_s < 0:
                return None
            time_s = min(self._latest[1] + (1 + self.MAX_DRIFT) * elapsed_s, arrived_s)
            time_s = arrived_s if arrived_s - time_s > self.MAX_LATENCY_S else time_s
        self._latest = time_of_day_s, time_s
        return time_s
