"""Decides when the loop ticks. Times are integer nanoseconds."""


class Cadence:
    """The schedule of ticks: on a grid of absolute deadlines, or on each IMU packet with a timer as the fallback.

    A tick is *released* when it becomes due, and must be done one period later. Releases that have been
    overrun are counted and dropped, never made up.
    """

    def __init__(self, period_ns: int, on_imu: bool, start_ns: int) -> None:
        self._period_ns = period_ns
        self._on_imu = on_imu
        self._earliest_ns = start_ns - period_ns
        self._expected_ns = start_ns
        self._by_packet = False
        self.timer_ns = start_ns

    def release(self, now_ns: int, imu_arrived: bool) -> int | None:
        """Release a tick if one is due, and return how many deadlines it has already missed; or None if none is due."""
        self._by_packet = by_packet = imu_arrived and self._on_imu
        if now_ns >= self.timer_ns or (by_packet and now_ns >= self._earliest_ns):
            return 0 if now_ns - self._expected_ns < self._period_ns else self.missed(now_ns)
        if by_packet:  # too soon, but the IMU is alive: the timer makes way for its next packet
            self.timer_ns = self._expected_ns + self._period_ns // 2
        return None

    def missed(self, now_ns: int) -> int:
        """Return how many deadlines have gone by since this tick was expected."""
        return (now_ns - self._expected_ns) // self._period_ns if now_ns > self._expected_ns else 0

    def advance(self, woke_ns: int, done_ns: int) -> None:
        """Schedule the next tick, after one that ran from `woke_ns` to `done_ns`."""
        period = self._period_ns
        if not self._on_imu:
            self.timer_ns += (self.missed(done_ns) + 1) * period
            self._expected_ns = self.timer_ns
            return
        by_timer = not self._by_packet and woke_ns - self.timer_ns < period // 2
        start_ns = done_ns if self.missed(done_ns) else self.timer_ns if by_timer else woke_ns
        self._expected_ns = start_ns + period
        self.timer_ns = self._expected_ns + (0 if by_timer else period // 2)
        # A packet may come early after a late one, but an IMU that is too fast cannot speed the law up.
        paced_ns = 0 if by_timer else self._earliest_ns + period - period // 100
        self._earliest_ns = max(paced_ns, start_ns + period // 4)
