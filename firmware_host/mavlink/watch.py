"""Three things that are checked rather than assumed: the autopilot's set-up, its message rates, its outputs."""

import struct
from collections.abc import Callable, Sequence
from typing import Any

from firmware_host.devices.mavlink import dialect
from firmware_host.mavlink.profiles import Known, Profile

SECOND_NS = 1_000_000_000
Ask = Callable[[int, float, float], None]  # a command and its first two parameters


class Interview:
    """Reads the firmware version and the parameters that a profile needs, and says what forbids arming."""

    RETRY_NS = SECOND_NS // 2

    def __init__(self, profile: Profile, accepted: Sequence[str], ask: Ask, read: Callable[[str], None]) -> None:
        self._profile, self._accepted, self._ask, self._read = profile, accepted, ask, read
        self._names = {alias: names[0] for names in profile.parameters() for alias in names}
        self._values: dict[str, float] = {}
        self._version: tuple[int, int] | None = None
        self._heartbeat: Any = None
        self._retry_ns = 0

    def hear(self, message: Any) -> None:
        if isinstance(message, dialect.MAVLink_heartbeat_message):
            self._heartbeat = message
        elif isinstance(message, dialect.MAVLink_autopilot_version_message):
            self._version = message.flight_sw_version >> 24, message.flight_sw_version >> 16 & 0xFF
        elif name := self._names.get(message.param_id):
            # PX4 copies an integer's bytes into the float field. ArduPilot converts it.
            bytewise = (
                self._profile.AUTOPILOT == dialect.MAV_AUTOPILOT_PX4
                and message.param_type == dialect.MAV_PARAM_TYPE_INT32
            )
            self._values[name] = (
                struct.unpack("<i", struct.pack("<f", message.param_value))[0] if bytewise else message.param_value
            )

    def pursue(self, now_ns: int) -> None:
        if self._heartbeat is None or now_ns < self._retry_ns:
            return
        self._retry_ns = now_ns + self.RETRY_NS
        if self._version is None:
            self._ask(dialect.MAV_CMD_REQUEST_MESSAGE, dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION, 0)
        for alias, name in self._names.items():
            if name not in self._values:
                self._read(alias)

    def refusals(self) -> list[str]:
        if self._heartbeat is None:
            return ["waiting for the autopilot's heartbeat"]
        if self._heartbeat.autopilot != self._profile.AUTOPILOT:
            return ["this is another kind of autopilot; check mavlink.autopilot"]
        missing = sorted(set(self._names.values()) - set(self._values))
        if self._version is None or missing:
            return [f"waiting for the autopilot's {', '.join(missing) or 'version'}"]
        known = Known(self._values, self._version, self._heartbeat.base_mode, self._heartbeat.custom_mode)
        return [
            f'{text}, so a dead companion could leave the vehicle running; fix that, or add "{risk}" to mavlink.accept'
            if risk
            else text
            for risk, text in self._profile.objections(known)
            if risk not in self._accepted
        ]


class Streams:
    """Asks for message rates, counts what comes, and asks again while it falls short."""

    WINDOW_NS = 3 * SECOND_NS
    ENOUGH = 0.6

    def __init__(self, wanted_hz: dict[int, float], ask: Ask, say: Callable[[str], None]) -> None:
        self._wanted_hz, self._ask, self._say = wanted_hz, ask, say
        self.counts = dict.fromkeys(wanted_hz, 0)
        self._short: set[int] = set()
        self._opened_ns: int | None = None

    def pursue(self, now_ns: int) -> None:
        if self._opened_ns is not None and now_ns - self._opened_ns < self.WINDOW_NS:
            return
        for number, wanted_hz in self._wanted_hz.items():
            rate_hz = 0.0 if self._opened_ns is None else self.counts[number] * 1e9 / (now_ns - self._opened_ns)
            short = rate_hz < self.ENOUGH * wanted_hz
            if short:
                self._ask(dialect.MAV_CMD_SET_MESSAGE_INTERVAL, number, 1e6 / wanted_hz)
            if self._opened_ns is not None and short != (number in self._short):
                self._short ^= {number}
                name = dialect.mavlink_map[number].msgname
                self._say(f"{name} arrives at {rate_hz:.3g} Hz; {wanted_hz:.3g} Hz was asked for")
            self.counts[number] = 0
        self._opened_ns = now_ns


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
