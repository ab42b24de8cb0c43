"""When a packet was measured, and when it is dealt with."""

import math
from collections.abc import Callable

from firmware_host.devices.messages import SECONDS_A_DAY


class Backlog:
    """At a fast rate, whatever is not the IMU's waits until the command is out.

    Decoding it would hold that command up, and one tick later is soon enough. It keeps its time of arrival.
    """

    FAST_PERIOD_NS = 5_000_000

    def __init__(self, period_ns: int, handle: Callable[..., None]) -> None:
        self._handle = handle
        self._waiting: list[tuple[object, ...]] = []
        self.add = self._keep if period_ns <= self.FAST_PERIOD_NS else handle

    def clear(self) -> None:
        for arguments in self._waiting:
            self._handle(*arguments)
        self._waiting.clear()

    def _keep(self, *arguments: object) -> None:
        self._waiting.append(arguments)


class FixClock:
    """When a fix was taken, on our clock. It is as late as it is behind the promptest that its source has sent."""

    DRIFT = 1e-4
    MAX_LATE_S = 60.0  # any later is a step in the source's clock

    def __init__(self) -> None:
        self._newest: tuple[float, float] | None = None  # the source's time of day, and ours

    def measured_at(self, arrived_s: float, day_s: float | None) -> float | None:
        """None for a fix that a newer one has overtaken."""
        if day_s is None:
            return arrived_s
        time_s = arrived_s
        if self._newest and day_s != self._newest[0]:
            elapsed_s = math.remainder(day_s - self._newest[0], SECONDS_A_DAY)
            if -self.MAX_LATE_S < elapsed_s < 0:
                return None
            time_s = min(self._newest[1] + (1 + self.DRIFT) * elapsed_s, arrived_s)
            time_s = arrived_s if arrived_s - time_s > self.MAX_LATE_S else time_s
        self._newest = day_s, time_s
        return time_s
