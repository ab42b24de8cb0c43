"""Two things that the autopilot shows only in passing: an operator's disarming of it, and a leak."""

from typing import Any

from firmware_host.devices.mavlink import dialect
from firmware_host.mavlink.watch import SECOND_NS


class Disarming:
    """Its own failsafe disarms it too, when it has not heard us, and so does a reboot. Neither is an order to stop."""

    DOUBT_NS = 2 * SECOND_NS  # covers the next heartbeat

    def __init__(self, gap_ns: int) -> None:
        self._gap_ns = gap_ns
        self._armed = False
        self._heard_ns = self._doubt_until_ns = 0

    def hear_anything(self, now_ns: int) -> None:
        if self._armed and now_ns - self._heard_ns > self._gap_ns:
            self.doubt(now_ns)
        self._heard_ns = now_ns

    def doubt(self, now_ns: int) -> None:
        self._doubt_until_ns = now_ns + self.DOUBT_NS

    def is_ordered(self, heartbeat: Any, now_ns: int) -> bool:
        was_armed, self._armed = self._armed, bool(heartbeat.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED)
        return was_armed and not self._armed and now_ns >= self._doubt_until_ns


class LeakVigil:
    """ArduSub names a leak only every 20 s. Meanwhile its state is critical, as it is for any of its failsafes."""

    WAIT_NS = 21 * SECOND_NS
    REFUSAL = "ArduSub is in a failsafe; listening for 21 s, in case it is a leak"

    def __init__(self, needed: bool) -> None:
        self.waiting = needed
        self._since_ns: int | None = None

    def hear(self, heartbeat: Any, now_ns: int) -> None:
        self._since_ns = now_ns if self._since_ns is None else self._since_ns
        self.waiting &= heartbeat.system_status == dialect.MAV_STATE_CRITICAL and now_ns - self._since_ns < self.WAIT_NS
