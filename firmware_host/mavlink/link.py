"""One autopilot as both the sensors and the actuators."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ctrl_core.files.geodesy import Origin
from ctrl_core.kernel.binding import lib
from firmware_host import _native as wire
from firmware_host.devices.mavlink import Frame, MavlinkFrames, Sender, dialect
from firmware_host.links.arrival import Backlog
from firmware_host.links.base import Hooks
from firmware_host.links.depth import DepthGauge, GaugeSpec
from firmware_host.links.pulses import Meter
from firmware_host.mavlink.alarms import Disarming, LeakVigil
from firmware_host.mavlink.ardusub import ArduSub
from firmware_host.mavlink.battery import Battery, BatterySpec
from firmware_host.mavlink.position import Position
from firmware_host.mavlink.profiles import RECEIVER, Profile, Wiring
from firmware_host.mavlink.px4 import Px4Actuators, Px4Rates
from firmware_host.mavlink.watch import SECOND_NS, Echo, Interview, Streams

PROFILES: dict[tuple[str, str], type[Profile]] = {
    ("ardusub", "planes"): ArduSub,
    ("px4", "planes"): Px4Actuators,
    ("px4", "rates"): Px4Rates,
}
ATTITUDE, POSITION = dialect.MAVLink_attitude_message, dialect.MAVLink_local_position_ned_message
PRESSURE, RANGE = dialect.MAVLink_scaled_pressure2_message, dialect.MAVLink_distance_sensor_message
SERVOS, TEXT = dialect.MAVLink_servo_output_raw_message, dialect.MAVLink_statustext_message
HEARTBEAT, ORIGIN = dialect.MAVLink_heartbeat_message, dialect.MAVLink_gps_global_origin_message
BATTERY, CHANNELS = dialect.MAVLink_battery_status_message, dialect.MAVLink_rc_channels_message
OWN_COMPONENT = dialect.MAV_COMP_ID_ONBOARD_COMPUTER
SENSOR_HZ, CONFIRMATION_HZ, NEWS_HZ = 10.0, 4.0, 2.0
LEAST_ATTITUDE_SHARE = 0.45  # of the loop's rate
INVALID_RANGE = 1  # as a signal_quality; 0 is "unknown"
HOUSEKEEPING_NS = SECOND_NS // 10
ECHO_PATIENCE_NS = 2 * SECOND_NS
RANGE_PATIENCE_NS = 5 * SECOND_NS
GAP_NS = SECOND_NS // 2
REBOOT_STEP_MS = 1000
_feed_attitude = wire.lib.fw_mavlink_feed


class MavlinkSpec(NamedTuple):
    autopilot: str
    command: str
    wiring: Wiring
    accepted: tuple[str, ...]
    gauge: GaugeSpec | None  # None takes depth from the autopilot's position
    origin: Origin | None  # None takes the autopilot's
    fix_error_m: float
    battery: BatterySpec
    period_ns: int
    awaits_leak: bool

    def connect(self, hooks: Hooks) -> "MavlinkLink":
        return MavlinkLink(self, hooks)


class MavlinkLink:
    def __init__(self, spec: MavlinkSpec, hooks: Hooks) -> None:
        self._spec, self._send, self._note = spec, hooks.send, hooks.note
        self._kernel, self._inputs, self._status = hooks.kernel.c, hooks.kernel.inputs, hooks.kernel.outputs.status
        pulses, self._target, own_system = spec.wiring[:3]
        self._profile = PROFILES[spec.autopilot, spec.command](spec.wiring)
        self._sender, self._meter = Sender(own_system, OWN_COMPONENT), Meter(pulses, 1, hooks.kernel.outputs.command)
        self._encode = self._profile.encoder(self._sender, self._meter)
        self._frames, self._backlog = MavlinkFrames(), Backlog(spec.period_ns, self._hear)
        self._between_frames = True
        self._gauge = DepthGauge(spec.gauge, hooks.note) if spec.gauge else None
        self._position = Position(hooks.kernel, spec.origin, spec.fix_error_m, not spec.gauge, self._say)
        self._disarming, self._vigil = Disarming(max(GAP_NS, 3 * spec.period_ns)), LeakVigil(spec.awaits_leak)
        self._echo = Echo(pulses.channels, pulses.neutral(1))
        self._housekeeping_ns = self._heartbeat_ns = 0
        self._heard_ns: int | None = None
        self._ranged_ns: int | None = None
        self._rangeless = self._must_disarm = False
        self._refusals: list[str] = []
        battery = Battery(spec.battery, hooks.kernel, hooks.note)
        self._listeners: dict[int, Callable[[Any, int], None]] = {
            HEARTBEAT.id: self._hear_heartbeat,
            SERVOS.id: self._echo.hear,
            TEXT.id: self._hear_text,
            dialect.MAVLINK_MSG_ID_COMMAND_ACK: self._hear_acknowledgement,
            self._profile.SOLUTION.id: lambda message, now_ns: self._position.hear_flags(message.flags, now_ns / 1e9),
            ORIGIN.id: lambda message, _: self._position.hear_origin(message),
            BATTERY.id: lambda message, now_ns: battery.hear(message, now_ns / 1e9),
            **dict.fromkeys(
                (CHANNELS.id, dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION, dialect.MAVLINK_MSG_ID_PARAM_VALUE),
                lambda message, _: self._interview.hear(message),
            ),
        }
        self._meet()

    def _meet(self) -> None:
        """At the start, and again after a reboot, which forgets the rates and may change the parameters."""
        rates_hz = {ATTITUDE: math.inf, SERVOS: CONFIRMATION_HZ, self._profile.SOLUTION: CONFIRMATION_HZ}
        rates_hz |= {POSITION: SENSOR_HZ, **({PRESSURE: SENSOR_HZ} if self._gauge else {})}
        rates_hz |= {CHANNELS: NEWS_HZ} if RECEIVER in self._profile.parameters() else {}
        rates_hz |= {RANGE: SENSOR_HZ, BATTERY: NEWS_HZ}
        wanted_hz = {kind.id: min(rate_hz, self._spec.wiring.loop_hz) for kind, rate_hz in rates_hz.items()}
        self._interview = Interview(self._profile, self._spec.accepted, self._ask, self._read_parameter)
        self._streams = Streams(wanted_hz, (RANGE.id, BATTERY.id), self._ask, self._say)
        self._attitudes = wire.ffi.new("fw_attitudes *", [[self._kernel], *self._target])
        self._heard_ns = None

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        # Nearly always, the ATTITUDE goes to the kernel without becoming a Python object.
        if self._between_frames and (taken := _feed_attitude(self._attitudes, data, size := len(data), now_ns)):
            if taken < size:
                self._backlog.add(data, now_ns)
            return True
        if not data:
            self._say("the port has gone; it will be reopened")
            self.discard(port)
        imu_arrived = False
        for frame in self._frames.feed(data):
            if self._is_attitude(frame):
                self._hear_attitude(frame, now_ns)
                imu_arrived = True
            else:
                self._backlog.add(frame, now_ns)
        self._between_frames = self._frames.between_frames
        return imu_arrived

    def discard(self, port: int) -> None:
        self._frames, self._between_frames = MavlinkFrames(), True

    def command(self, now_ns: int) -> None:
        self._send(0, self._encode())

    def centre(self) -> None:
        # Neutral, not a release: with no radio receiver, a released channel keeps its last value.
        neutral = Meter(self._spec.wiring.pulses, 1)
        self._send(0, self._profile.encoder(self._sender, neutral)())

    def service(self, now_ns: int) -> None:
        self._backlog.clear()
        self._echo.commanded(self._meter.last, now_ns)
        if self._must_disarm:
            self._disarm()
        if now_ns < self._housekeeping_ns:
            return
        self._housekeeping_ns = now_ns + HOUSEKEEPING_NS
        if now_ns >= self._heartbeat_ns:
            self._heartbeat_ns = now_ns + SECOND_NS
            kind, autopilot, state = (
                dialect.MAV_TYPE_ONBOARD_CONTROLLER,
                dialect.MAV_AUTOPILOT_INVALID,
                dialect.MAV_STATE_ACTIVE,
            )
            self._write(HEARTBEAT, (0, kind, autopilot, 0, state, 3))
            if self._position.wants_origin:
                self._ask(dialect.MAV_CMD_REQUEST_MESSAGE, ORIGIN.id, 0)
        self._streams.counts[ATTITUDE.id] += self._attitudes.count
        self._attitudes.count = 0
        if self._heard_ns is not None:
            self._interview.pursue(now_ns)
            self._streams.pursue(now_ns)
            self._miss_ranges(now_ns)
        self._judge(now_ns)

    def _disarm(self) -> None:
        """Pass-through outputs take no notice of ArduSub's arming, so it falls to us."""
        self._must_disarm = False
        if self._status.mode != lib.PM_MODE_DISARMED:
            self._say("it was disarmed, so we disarm too")
            lib.pm_request(self._kernel, lib.PM_MODE_DISARMED)

    def _judge(self, now_ns: int) -> None:
        refusals = self._interview.refusals() or ([doubt] if (doubt := self._doubt(now_ns)) else [])
        self._inputs.actuators_ready = not refusals
        if refusals != self._refusals:
            self._refusals = refusals
            self._note(
                {"kind": "autopilot", "refusals": refusals, "text": f"autopilot: {'; '.join(refusals) or 'ready'}"}
            )

    def _doubt(self, now_ns: int) -> str:
        """What is wrong with an autopilot that is rightly set up."""
        granted_hz = self._streams.asked_hz[ATTITUDE.id]
        if granted_hz < LEAST_ATTITUDE_SHARE * self._spec.wiring.loop_hz:
            return f"it grants ATTITUDE at {granted_hz:.3g} Hz at most; lengthen controller.period_s"
        last_ns = self._echo.confirmed_ns if self._profile.confirmable else self._heard_ns
        if last_ns is None or now_ns - last_ns > max(ECHO_PATIENCE_NS, 3 * self._spec.period_ns):
            return self._echo.complaint if self._profile.confirmable else "the autopilot's heartbeat has stopped"
        return self._vigil.REFUSAL if self._vigil.waiting else ""

    def _miss_ranges(self, now_ns: int) -> None:
        self._ranged_ns = now_ns if self._ranged_ns is None else self._ranged_ns
        rangeless = now_ns - self._ranged_ns > RANGE_PATIENCE_NS and self._kernel.config.failsafes.min_altitude_m > 0
        if rangeless != self._rangeless:
            self._rangeless = rangeless
            self._say("no range is coming, so min_altitude_m is not being watched" if rangeless else "ranges are back")

    def _watch_for_reboot(self, boot_ms: int, now_ns: int) -> None:
        if boot_ms >= self._attitudes.boot_ms - REBOOT_STEP_MS:
            return
        self._say("it has rebooted")
        self._position.rebooted()
        self._disarming.doubt(now_ns)
        self._meet()

    def _is_attitude(self, frame: Frame) -> bool:
        return frame[:3] == (ATTITUDE.id, *self._target)

    def _hear_attitude(self, frame: Frame, now_ns: int) -> None:
        boot_ms = frame.values(ATTITUDE)[0]
        self._watch_for_reboot(boot_ms, now_ns)
        self._attitudes.boot_ms = boot_ms
        _feed_attitude(self._attitudes, frame.whole, len(frame.whole), now_ns)

    def _hear(self, heard: Frame | bytes, now_ns: int) -> None:
        """A frame; or a read of whole ones, whose ATTITUDE has been fed."""
        for frame in MavlinkFrames().feed(heard, ended=True) if isinstance(heard, bytes) else [heard]:
            if not self._is_attitude(frame):
                self._hear_frame(frame, now_ns)

    def _hear_frame(self, frame: Frame, now_ns: int) -> None:
        if frame.id == RANGE.id and frame.system == self._target[0]:  # a companion's driver often sends these
            self._hear_range(frame.message(), now_ns)
        if (frame.system, frame.component) != self._target:
            return
        self._disarming.hear_anything(now_ns)
        if frame.id in self._streams.counts:
            self._streams.counts[frame.id] += 1
        if frame.id == POSITION.id:
            values = frame.values(POSITION)
            self._watch_for_reboot(values[0], now_ns)
            self._position.feed(values, now_ns / 1e9)
        elif frame.id == PRESSURE.id and self._gauge:
            self._gauge.feed(self._kernel, now_ns / 1e9, None, 100 * frame.values(PRESSURE)[1])
        elif listener := self._listeners.get(frame.id):
            listener(frame.message(), now_ns)

    def _hear_range(self, message: Any, now_ns: int) -> None:
        downward = message.orientation == dialect.MAV_SENSOR_ROTATION_PITCH_270
        in_span = message.min_distance < message.current_distance < message.max_distance
        if downward and in_span and message.signal_quality != INVALID_RANGE:
            self._ranged_ns = now_ns
            lib.pm_feed_altitude(self._kernel, now_ns / 1e9, message.current_distance / 100)

    def _hear_heartbeat(self, message: Any, now_ns: int) -> None:
        self._heard_ns = now_ns
        self._interview.hear(message)
        self._vigil.hear(message, now_ns)
        self._must_disarm |= self._disarming.is_ordered(message, now_ns)

    def _hear_text(self, message: Any, now_ns: int) -> None:
        text = message.text.lower()
        self._inputs.leak |= text.startswith("leak detected")
        if text.startswith("lost manual control"):
            self._disarming.doubt(now_ns)

    def _hear_acknowledgement(self, message: Any, now_ns: int) -> None:
        if message.command == dialect.MAV_CMD_SET_MESSAGE_INTERVAL and message.target_component in (0, OWN_COMPONENT):
            self._streams.hear(message.result == dialect.MAV_RESULT_ACCEPTED, now_ns)

    def _write(self, kind: Any, fields: Sequence[Any]) -> None:
        self._send(0, self._sender.pack(kind, fields))

    def _ask(self, command: int, first: float, second: float) -> None:
        fields = first, second, 0, 0, 0, 0, 0, command, *self._target, 0
        self._write(dialect.MAVLink_command_long_message, fields)

    def _read_parameter(self, name: str) -> None:
        self._write(dialect.MAVLink_param_request_read_message, (-1, *self._target, name.encode()))

    def _say(self, text: str) -> None:
        self._note({"kind": "autopilot", "text": f"autopilot: {text}"})
