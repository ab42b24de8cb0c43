"""A limit on how often something may happen."""

from collections.abc import Callable

Clock = Callable[[], float]  # monotonic seconds


class Budget:
    """A token bucket: `burst` at once, and `per_s` in the long run."""

    def __init__(self, clock: Clock, per_s: float, burst: int = 1) -> None:
        self._clock, self._per_s, self._burst = clock, per_s, burst
        self._tokens, self._counted_s = float(burst), clock()

    def spend(self) -> bool:
        now_s = self._clock()
        self._tokens = min(self._tokens + (now_s - self._counted_s) * self._per_s, self._burst)
        self._counted_s = now_s
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
