"""Monitors of the autopilot's set-up, its message rates and its outputs."""

import math
import struct
from collections import deque
from collections.abc import Callable, Collection, Sequence
from typing import Any

from firmware_host.devices.mavlink import dialect
from firmware_host.mavlink.profiles import RECEIVER_CHANNELS, AutopilotInfo, Profile

SECOND_NS = 1_000_000_000
SendCommand = Callable[[int, float, float], None]  # takes a MAV_CMD and its first two parameters


class SetupCheck:
    """A check that reads the firmware version and the parameters that a profile needs, and says what forbids arming."""

    RETRY_NS = SECOND_NS // 2
    READS_AT_ONCE = 15  # ArduPilot queues twenty

    def __init__(
        self,
        profile: Profile,
        accepted_risks: Sequence[str],
        send_command: SendCommand,
        request_parameter: Callable[[str], None],
    ) -> None:
        self._profile, self._accepted_risks = profile, accepted_risks
        self._send_command, self._request_parameter = send_command, request_parameter
        risks = profile.parameters()
        self._missing = [name for name, risk in risks.items() if risk not in accepted_risks]
        self._values = dict.fromkeys(risks, 0.0)
        self._version: tuple[int, int] | None = None
        self._heartbeat: Any = None
        self._to_request: list[str] = []
        self._next_retry_ns = 0
        self._refusals: list[str] | None = None  # cached until the next message

    def on_message(self, message: Any) -> None:
        """Store the content of a HEARTBEAT, AUTOPILOT_VERSION, RC_CHANNELS or PARAM_VALUE message."""
        self._refusals = None
        if isinstance(message, dialect.MAVLink_heartbeat_message):
            self._heartbeat = message
        elif isinstance(message, dialect.MAVLink_autopilot_version_message):
            self._version = message.flight_sw_version >> 24, message.flight_sw_version >> 16 & 0xFF
        elif isinstance(message, dialect.MAVLink_rc_channels_message):
            self._store_parameter(RECEIVER_CHANNELS, message.chancount)
        else:
            value = message.param_value
            # PX4 copies an integer's bytes into the float field. ArduPilot converts it.
            is_integer = message.param_type == dialect.MAV_PARAM_TYPE_INT32
            if is_integer and self._profile.AUTOPILOT == dialect.MAV_AUTOPILOT_PX4:
                value = struct.unpack("<i", struct.pack("<f", value))[0]
            self._store_parameter(self._profile.ALIASES.get(message.param_id, message.param_id), value)

    def send_requests(self, now_ns: int) -> None:
        """Request the version and the next few parameters that are still missing, once a heartbeat has arrived."""
        if self._heartbeat is None:
            return
        if not self._to_request and now_ns >= self._next_retry_ns:
            self._next_retry_ns = now_ns + self.RETRY_NS
            if self._version is None:
                self._send_command(dialect.MAV_CMD_REQUEST_MESSAGE, dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION, 0)
            aliases = [alias for alias, name in self._profile.ALIASES.items() if name in self._missing]
            self._to_request = [name for name in aliases + self._missing if name != RECEIVER_CHANNELS]
        for name in self._to_request[: self.READS_AT_ONCE]:
            self._request_parameter(name)
        del self._to_request[: self.READS_AT_ONCE]

    def refusals(self) -> list[str]:
        """Return the reasons not to arm, as text for the user; empty if there are none."""
        if self._refusals is None:
            self._refusals = self._compute_refusals()
        return self._refusals

    def _store_parameter(self, name: str, value: float) -> None:
        """Store a parameter's value and mark it as received, if the profile needs it and the value is finite."""
        if name in self._values and math.isfinite(value):
            self._values[name] = value
            self._missing = [other for other in self._missing if other != name]

    def _compute_refusals(self) -> list[str]:
        """Return the reasons not to arm: data that is still awaited, or else failures with unaccepted risks."""
        if self._heartbeat is None:
            return ["waiting for the autopilot's heartbeat"]
        if self._heartbeat.autopilot != self._profile.AUTOPILOT:
            return ["this is another kind of autopilot; check mavlink.autopilot"]
        if self._version is None or self._missing:
            return [f"waiting for the autopilot's {self._missing[0] if self._missing else 'version'}"]
        info = AutopilotInfo(self._values, self._version, self._heartbeat.base_mode, self._heartbeat.custom_mode)
        return [
            f'{text}, or add "{risk}" to mavlink.accept' if risk else text
            for risk, text in self._profile.prearm_failures(info)
            if risk not in self._accepted_risks
        ]


class StreamRateMonitor:
    """A monitor that requests message rates from the autopilot, and checks that the messages arrive at those rates.

    A rate that is refused is lowered, and a stream that is too slow is requested again. The caller counts arrivals in
    `counts`, which leaves out the `optional` message ids. An acknowledgement does not say which message it is about, so
    one rate is requested at a time.
    """

    WINDOW_NS = 3 * SECOND_NS  # over which the rates are measured
    ACK_TIMEOUT_NS = SECOND_NS // 4
    MIN_RATE_FRACTION = 0.6  # of the requested rate; a slower stream is requested again
    BACKOFF_FACTOR = 0.7  # applied to a rate that is refused
    MIN_RATE_HZ = 0.5  # a refused rate below this is not lowered again

    def __init__(
        self,
        wanted_hz: dict[int, float],
        optional: Collection[int],
        send_command: SendCommand,
        log: Callable[[str], None],
    ) -> None:
        self.requested_hz, self._send_command, self._log = dict(wanted_hz), send_command, log
        self.counts = {message_id: 0 for message_id in wanted_hz if message_id not in optional}
        self._queue = deque(wanted_hz)
        self._slow: set[int] = set()
        self._requested_ns: int | None = None  # when the head of the queue was requested
        self._window_start_ns: int | None = None

    def on_acknowledgement(self, accepted: bool, now_ns: int) -> None:
        """Handle the answer to the pending rate request: go on to the next one, or retry at a lower rate."""
        if self._requested_ns is None:
            return
        message_id = self._queue[0]
        if accepted or self.requested_hz[message_id] < self.MIN_RATE_HZ:
            self._queue.popleft()
        else:
            refused_hz = self.requested_hz[message_id]
            self.requested_hz[message_id] = self.BACKOFF_FACTOR * refused_hz
            if message_id in self.counts:
                self._log(
                    f"{_message_name(message_id)} at {refused_hz:.3g} Hz was refused; "
                    f"asking for {self.requested_hz[message_id]:.3g}"
                )
        self._request_next(now_ns)

    def send_requests(self, now_ns: int) -> None:
        """Check the measured rates at the end of each window, and send the next request unless one is pending."""
        if self._window_start_ns is None:
            self._window_start_ns = now_ns
        elif now_ns - self._window_start_ns >= self.WINDOW_NS:
            self._check_rates((now_ns - self._window_start_ns) / 1e9)
            self._window_start_ns = now_ns
        if self._requested_ns is not None:
            if now_ns - self._requested_ns < self.ACK_TIMEOUT_NS:
                return
            self._queue.popleft()
        self._request_next(now_ns)

    def _request_next(self, now_ns: int) -> None:
        """Request the rate of the message at the head of the queue, if there is one."""
        self._requested_ns = now_ns if self._queue else None
        if self._queue:
            self._send_command(
                dialect.MAV_CMD_SET_MESSAGE_INTERVAL, self._queue[0], 1e6 / self.requested_hz[self._queue[0]]
            )

    def _check_rates(self, elapsed_s: float) -> None:
        """Queue another request for each stream that arrived too slowly, log changes, and reset the counts."""
        for message_id, count in self.counts.items():
            rate_hz, requested_hz = count / elapsed_s, self.requested_hz[message_id]
            too_slow = rate_hz < self.MIN_RATE_FRACTION * requested_hz
            if too_slow and message_id not in self._queue:
                self._queue.append(message_id)
            if too_slow != (message_id in self._slow):
                self._slow ^= {message_id}
                self._log(
                    f"{_message_name(message_id)} arrives at {rate_hz:.3g} Hz; {requested_hz:.3g} Hz was asked for"
                )
            self.counts[message_id] = 0


def _message_name(message_id: int) -> str:
    return str(dialect.mavlink_map[message_id].msgname)


class OutputMonitor:
    """A monitor that confirms from SERVO_OUTPUT_RAW that the autopilot's outputs follow the commands.

    An output follows if it lies within the range that was commanded over the last one to two seconds. `confirmed_ns` is
    when all the outputs last did, and `failure_reason` is the text to show if that is too long ago.
    """

    TOLERANCE_US = 3

    def __init__(self, channels: Sequence[int], neutral_us: list[int]) -> None:
        self._channels = channels
        self._previous: list[list[int]] = [neutral_us]
        self._recent: list[list[int]] = []
        self._window_end_ns = 0
        self.confirmed_ns: int | None = None
        self.failure_reason = "SERVO_OUTPUT_RAW has not confirmed the outputs"

    def record_command(self, widths_us: list[int], now_ns: int) -> None:
        """Add the pulse widths just commanded to the recent history."""
        if now_ns >= self._window_end_ns:
            self._previous, self._recent, self._window_end_ns = self._recent or self._previous, [], now_ns + SECOND_NS
        # Only the extremes matter, and the newest.
        self._recent.append(widths_us)
        if len(self._recent) > 32:
            columns = list(zip(*self._recent, strict=True))
            self._recent = [list(map(min, columns)), list(map(max, columns)), widths_us]

    def on_servo_outputs(self, message: Any, now_ns: int) -> None:
        """Update `confirmed_ns` if every output in a SERVO_OUTPUT_RAW message follows the recent commands."""
        if message.port != 0:
            return
        for channel, commanded_us in zip(self._channels, zip(*self._previous, *self._recent, strict=True), strict=True):
            output_us = getattr(message, f"servo{channel + 1}_raw")
            if not min(commanded_us) - self.TOLERANCE_US <= output_us <= max(commanded_us) + self.TOLERANCE_US:
                self.failure_reason = f"output {channel + 1} does not follow its command"
                return
        self.confirmed_ns = now_ns
        self.failure_reason = "SERVO_OUTPUT_RAW has stopped"
