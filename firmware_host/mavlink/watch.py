"""Three things that are checked rather than assumed: the autopilot's set-up, its message rates, its outputs."""

import math
import struct
from collections import deque
from collections.abc import Callable, Collection, Sequence
from typing import Any

from firmware_host.devices.mavlink import dialect
from firmware_host.mavlink.profiles import RECEIVER, Known, Profile

SECOND_NS = 1_000_000_000
Ask = Callable[[int, float, float], None]  # a command and its first two parameters


class Interview:
    """Reads the firmware version and the parameters that a profile needs, and says what forbids arming."""

    RETRY_NS = SECOND_NS // 2
    READS_AT_ONCE = 15  # ArduPilot queues twenty

    def __init__(self, profile: Profile, accepted: Sequence[str], ask: Ask, read: Callable[[str], None]) -> None:
        self._profile, self._accepted, self._ask, self._read = profile, accepted, ask, read
        risks = profile.parameters()
        self._missing = [name for name, risk in risks.items() if risk not in accepted]
        self._values = dict.fromkeys(risks, 0.0)
        self._version: tuple[int, int] | None = None
        self._heartbeat: Any = None
        self._unasked: list[str] = []
        self._retry_ns = 0
        self._refusals: list[str] | None = None  # until there is news

    def hear(self, message: Any) -> None:
        self._refusals = None
        if isinstance(message, dialect.MAVLink_heartbeat_message):
            self._heartbeat = message
        elif isinstance(message, dialect.MAVLink_autopilot_version_message):
            self._version = message.flight_sw_version >> 24, message.flight_sw_version >> 16 & 0xFF
        elif isinstance(message, dialect.MAVLink_rc_channels_message):
            self._learn(RECEIVER, message.chancount)
        else:
            value = message.param_value
            # PX4 copies an integer's bytes into the float field. ArduPilot converts it.
            whole = message.param_type == dialect.MAV_PARAM_TYPE_INT32
            if whole and self._profile.AUTOPILOT == dialect.MAV_AUTOPILOT_PX4:
                value = struct.unpack("<i", struct.pack("<f", value))[0]
            self._learn(self._profile.ALIASES.get(message.param_id, message.param_id), value)

    def pursue(self, now_ns: int) -> None:
        if self._heartbeat is None:
            return
        if not self._unasked and now_ns >= self._retry_ns:
            self._retry_ns = now_ns + self.RETRY_NS
            if self._version is None:
                self._ask(dialect.MAV_CMD_REQUEST_MESSAGE, dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION, 0)
            aliases = [alias for alias, name in self._profile.ALIASES.items() if name in self._missing]
            self._unasked = [name for name in aliases + self._missing if name != RECEIVER]
        for name in self._unasked[: self.READS_AT_ONCE]:
            self._read(name)
        del self._unasked[: self.READS_AT_ONCE]

    def refusals(self) -> list[str]:
        if self._refusals is None:
            self._refusals = self._judge()
        return self._refusals

    def _learn(self, name: str, value: float) -> None:
        if name in self._values and math.isfinite(value):
            self._values[name] = value
            self._missing = [other for other in self._missing if other != name]

    def _judge(self) -> list[str]:
        if self._heartbeat is None:
            return ["waiting for the autopilot's heartbeat"]
        if self._heartbeat.autopilot != self._profile.AUTOPILOT:
            return ["this is another kind of autopilot; check mavlink.autopilot"]
        if self._version is None or self._missing:
            return [f"waiting for the autopilot's {self._missing[0] if self._missing else 'version'}"]
        known = Known(self._values, self._version, self._heartbeat.base_mode, self._heartbeat.custom_mode)
        return [
            f'{text}, or add "{risk}" to mavlink.accept' if risk else text
            for risk, text in self._profile.objections(known)
            if risk not in self._accepted
        ]


class Streams:
    """Asks for message rates, and lower if refused. It counts what comes, and asks again while that falls short.

    An acknowledgement does not say which message it is about, so one is asked for at a time.
    """

    WINDOW_NS = 3 * SECOND_NS
    PATIENCE_NS = SECOND_NS // 4
    ENOUGH = 0.6
    LOWER = 0.7
    LEAST_HZ = 0.5

    def __init__(
        self, wanted_hz: dict[int, float], optional: Collection[int], ask: Ask, say: Callable[[str], None]
    ) -> None:
        self.asked_hz, self._ask, self._say = dict(wanted_hz), ask, say
        self.counts = {number: 0 for number in wanted_hz if number not in optional}
        self._queue = deque(wanted_hz)
        self._short: set[int] = set()
        self._asked_ns: int | None = None  # for the head of the queue
        self._opened_ns: int | None = None

    def hear(self, accepted: bool, now_ns: int) -> None:
        if self._asked_ns is None:
            return
        number = self._queue[0]
        if accepted or self.asked_hz[number] < self.LEAST_HZ:
            self._queue.popleft()
        else:
            refused_hz, self.asked_hz[number] = self.asked_hz[number], self.LOWER * self.asked_hz[number]
            if number in self.counts:
                self._say(f"{_name(number)} at {refused_hz:.3g} Hz was refused; asking for {self.asked_hz[number]:.3g}")
        self._ask_next(now_ns)

    def pursue(self, now_ns: int) -> None:
        if self._opened_ns is None:
            self._opened_ns = now_ns
        elif now_ns - self._opened_ns >= self.WINDOW_NS:
            self._review((now_ns - self._opened_ns) / 1e9)
            self._opened_ns = now_ns
        if self._asked_ns is not None:
            if now_ns - self._asked_ns < self.PATIENCE_NS:
                return
            self._queue.popleft()
        self._ask_next(now_ns)

    def _ask_next(self, now_ns: int) -> None:
        self._asked_ns = now_ns if self._queue else None
        if self._queue:
            self._ask(dialect.MAV_CMD_SET_MESSAGE_INTERVAL, self._queue[0], 1e6 / self.asked_hz[self._queue[0]])

    def _review(self, elapsed_s: float) -> None:
        for number, count in self.counts.items():
            rate_hz, asked_hz = count / elapsed_s, self.asked_hz[number]
            short = rate_hz < self.ENOUGH * asked_hz
            if short and number not in self._queue:
                self._queue.append(number)
            if short != (number in self._short):
                self._short ^= {number}
                self._say(f"{_name(number)} arrives at {rate_hz:.3g} Hz; {asked_hz:.3g} Hz was asked for")
            self.counts[number] = 0


def _name(number: int) -> str:
    return str(dialect.mavlink_map[number].msgname)


class Echo:
    """An output follows if it lies within what was commanded over the last second or two."""

    SLACK_US = 3

    def __init__(self, channels: Sequence[int], neutral_us: list[int]) -> None:
        self._channels = channels
        self._before: list[list[int]] = [neutral_us]
        self._recent: list[list[int]] = []
        self._turn_ns = 0
        self.confirmed_ns: int | None = None
        self.complaint = "SERVO_OUTPUT_RAW has not confirmed the outputs"

    def commanded(self, widths_us: list[int], now_ns: int) -> None:
        if now_ns >= self._turn_ns:
            self._before, self._recent, self._turn_ns = self._recent or self._before, [], now_ns + SECOND_NS
        # Only the extremes matter, and the newest.
        self._recent.append(widths_us)
        if len(self._recent) > 32:
            columns = list(zip(*self._recent, strict=True))
            self._recent = [list(map(min, columns)), list(map(max, columns)), widths_us]

    def hear(self, message: Any, now_ns: int) -> None:
        if message.port != 0:
            return
        for channel, asked in zip(self._channels, zip(*self._before, *self._recent, strict=True), strict=True):
            given = getattr(message, f"servo{channel + 1}_raw")
            if not min(asked) - self.SLACK_US <= given <= max(asked) + self.SLACK_US:
                self.complaint = f"output {channel + 1} does not follow its command"
                return
        self.confirmed_ns = now_ns
        self.complaint = "SERVO_OUTPUT_RAW has stopped"
