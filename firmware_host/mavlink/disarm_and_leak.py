"""Detection of two events that the autopilot reports only briefly: a disarm by the operator, and a leak."""

from typing import Any

from firmware_host.devices.mavlink import dialect
from firmware_host.mavlink.monitors import SECOND_NS


class DisarmDetector:
    """A detector of an operator disarming the autopilot.

    The autopilot also disarms when it reboots, and when its failsafe finds that our commands have stopped. Neither is
    an order to stop, so detection is suppressed for a while after any sign of them.
    """

    SUPPRESS_NS = 2 * SECOND_NS  # long enough to include the next heartbeat

    def __init__(self, max_gap_ns: int) -> None:
        self._max_gap_ns = max_gap_ns
        self._armed = False
        self._last_message_ns = self._suppressed_until_ns = 0

    def on_any_message(self, now_ns: int) -> None:
        """Record that a message arrived, and suppress detection if it follows a gap in the link while armed."""
        if self._armed and now_ns - self._last_message_ns > self._max_gap_ns:
            self.suppress(now_ns)
        self._last_message_ns = now_ns

    def suppress(self, now_ns: int) -> None:
        """Ignore any disarm during the next `SUPPRESS_NS`."""
        self._suppressed_until_ns = now_ns + self.SUPPRESS_NS

    def detect_operator_disarm(self, heartbeat: Any, now_ns: int) -> bool:
        """Update the armed state from a heartbeat, and return whether an operator has just disarmed the autopilot."""
        was_armed, self._armed = self._armed, bool(heartbeat.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED)
        return was_armed and not self._armed and now_ns >= self._suppressed_until_ns


class LeakWait:
    """A wait before arming, in case ArduSub has a leak that it has not yet reported.

    ArduSub reports a leak only every 20 s. In between its state is critical, as it is for any of its failsafes.
    """

    WAIT_NS = 21 * SECOND_NS
    REFUSAL = "ArduSub is in a failsafe; listening for 21 s, in case it is a leak"

    def __init__(self, needed: bool) -> None:
        self.waiting = needed
        self._first_heartbeat_ns: int | None = None

    def on_heartbeat(self, heartbeat: Any, now_ns: int) -> None:
        """End the wait if the autopilot's state is not critical, or `WAIT_NS` after its first heartbeat."""
        self._first_heartbeat_ns = now_ns if self._first_heartbeat_ns is None else self._first_heartbeat_ns
        self.waiting &= (
            heartbeat.system_status == dialect.MAV_STATE_CRITICAL and now_ns - self._first_heartbeat_ns < self.WAIT_NS
        )
