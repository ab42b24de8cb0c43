"""A token-bucket rate limiter, and the type of the clock that this package is given."""

from collections.abc import Callable

Clock = Callable[[], float]  # returns monotonic time, in seconds


class RateLimiter:
    """A token bucket that allows `burst` actions at once, and `per_s` actions a second on average."""

    def __init__(self, clock: Clock, per_s: float, burst: int = 1) -> None:
        self._clock, self._per_s, self._burst = clock, per_s, burst
        self._tokens, self._refilled_s = float(burst), clock()

    def try_acquire(self) -> bool:
        """Take one token if there is one, and return whether the action is allowed. It never waits."""
        now_s = self._clock()
        self._tokens = min(self._tokens + (now_s - self._refilled_s) * self._per_s, self._burst)
        self._refilled_s = now_s
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
