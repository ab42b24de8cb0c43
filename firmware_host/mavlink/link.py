"""One autopilot as both the sensors and the actuators."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ctrl_core.kernel.binding import lib
from ctrl_core.rotations import quaternion_from_euler
from firmware_host.devices.mavlink import Frame, MavlinkFrames, dialect, pack_values
from firmware_host.links.arrival import Backlog, DeviceClock
from firmware_host.links.base import Hooks
from firmware_host.links.depth import DepthGauge, GaugeSpec
from firmware_host.links.pulses import Pulses
from firmware_host.mavlink.profiles import PROFILES
from firmware_host.mavlink.watch import SECOND_NS, Echo, Interview, Streams

ATTITUDE, POSITION = dialect.MAVLink_attitude_message, dialect.MAVLink_local_position_ned_message
PRESSURE, RANGE = dialect.MAVLink_scaled_pressure2_message, dialect.MAVLink_distance_sensor_message
SERVOS, TEXT = dialect.MAVLink_servo_output_raw_message, dialect.MAVLink_statustext_message
_INTERVIEWED = (
    dialect.MAVLINK_MSG_ID_HEARTBEAT,
    dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION,
    dialect.MAVLINK_MSG_ID_PARAM_VALUE,
)
OWN_COMPONENT = dialect.MAV_COMP_ID_ONBOARD_COMPUTER
SLOW_STREAM_HZ, SERVO_STREAM_HZ = 10.0, 4.0
HOUSEKEEPING_NS = SECOND_NS // 10
ECHO_PATIENCE_NS = 2 * SECOND_NS


class MavlinkSpec(NamedTuple):
    autopilot: str
    command: str
    target: tuple[int, int]
    own_system: int
    accepted: tuple[str, ...]
    pulses: Pulses
    gauge: GaugeSpec | None  # None takes depth from the autopilot's position
    fix_error_m: float
    period_ns: int

    def connect(self, hooks: Hooks) -> "MavlinkLink":
        return MavlinkLink(self, hooks)


class MavlinkLink:
    def __init__(self, spec: MavlinkSpec, hooks: Hooks) -> None:
        self._spec, self._send, self._note = spec, hooks.send, hooks.note
        self._kernel, self._inputs, self._command = hooks.kernel.c, hooks.kernel.inputs, hooks.kernel.outputs.command
        self._read_pulses = spec.pulses.meter(self._command, 1)
        self._profile = PROFILES[spec.autopilot, spec.command](spec.pulses, spec.target, spec.own_system)
        self._frames, self._backlog = MavlinkFrames(), Backlog(spec.period_ns, self._hear)
        self._our_attitude = ATTITUDE.id, *spec.target
        self._gauge = DepthGauge(spec.gauge, hooks.note) if spec.gauge else None
        self._widths_us = spec.pulses.neutral(1)
        self._echo = Echo(spec.pulses.channels, self._widths_us)
        self._sequence = self._boot_ms = self._housekeeping_ns = self._heartbeat_ns = 0
        self._heard_ns: int | None = None
        self._refusals: list[str] = []
        self._meet()

    def _meet(self) -> None:
        """At the start, and again after a reboot, which forgets the rates and may change the parameters."""
        loop_hz = 1e9 / self._spec.period_ns
        rates_hz = {ATTITUDE.id: loop_hz, SERVOS.id: min(SERVO_STREAM_HZ, loop_hz)}
        rates_hz |= {kind.id: min(SLOW_STREAM_HZ, loop_hz) for kind in [POSITION, *([PRESSURE] if self._gauge else [])]}
        self._interview = Interview(self._profile, self._spec.accepted, self._ask, self._read_parameter)
        self._streams = Streams(rates_hz, self._ask, self._say)
        self._clock = DeviceClock()
        self._heard_ns = None

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        if not data:
            self._say("the port has gone; it will be reopened")
            self.discard(port)
        imu_arrived = False
        for frame in self._frames.feed(data):
            if frame[:3] == self._our_attitude:
                self._feed_attitude(frame, now_ns / 1e9)
                imu_arrived = True
            else:
                self._backlog.add(frame, now_ns)
        return imu_arrived

    def discard(self, port: int) -> None:
        self._frames = MavlinkFrames()

    def command(self, now_ns: int) -> None:
        self._widths_us = self._read_pulses()
        self._write(self._profile.MESSAGE, self._profile.fields(self._widths_us, self._command))

    def centre(self) -> None:
        # Neutral, not a release: with no radio receiver, a released channel keeps its last value.
        self._write(self._profile.MESSAGE, self._profile.fields(self._spec.pulses.neutral(1), None))

    def service(self, now_ns: int) -> None:
        self._backlog.clear()
        self._echo.commanded(self._widths_us, now_ns)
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
            self._write(dialect.MAVLink_heartbeat_message, (0, kind, autopilot, 0, state, 3))
        if self._heard_ns is not None:
            self._interview.pursue(now_ns)
            self._streams.pursue(now_ns)
        self._judge(now_ns)

    def _judge(self, now_ns: int) -> None:
        refusals = self._interview.refusals()
        patience_ns = max(ECHO_PATIENCE_NS, 3 * self._spec.period_ns)
        last_ns = self._echo.confirmed_ns if self._profile.confirmable else self._heard_ns
        if not refusals and (last_ns is None or now_ns - last_ns > patience_ns):
            refusals = [self._echo.complaint if self._profile.confirmable else "the autopilot's heartbeat has stopped"]
        self._inputs.actuators_ready = not refusals
        if refusals != self._refusals:
            self._refusals = refusals
            self._note(
                {
                    "kind": "autopilot",
                    "refusals": refusals,
                    "text": "autopilot: " + ("; ".join(refusals) or "ready"),
                }
            )

    def _feed_attitude(self, frame: Frame, arrived_s: float) -> None:
        boot_ms, roll, pitch, yaw, p, q, r = frame.values(ATTITUDE)
        if boot_ms < self._boot_ms - 1000:
            self._say("it has rebooted")
            self._meet()
        self._boot_ms = boot_ms
        self._streams.counts[ATTITUDE.id] += 1
        sane = -10.0 < roll < 10.0 and -10.0 < pitch < 10.0 and -10.0 < yaw < 10.0
        attitude = quaternion_from_euler(roll, pitch, yaw) if sane else (1, 0, 0, 0)
        lib.pm_feed_imu(self._kernel, self._clock.measured_at(arrived_s, boot_ms / 1e3), sane, *attitude, p, q, r)

    def _hear(self, frame: Frame, now_ns: int) -> None:
        if (frame.system, frame.component) != self._spec.target:
            return
        if frame.id in self._streams.counts:
            self._streams.counts[frame.id] += 1
        now_s = now_ns / 1e9
        if frame.id == POSITION.id:
            _, north, east, down, *velocity = frame.values(POSITION)
            lib.pm_feed_dvl(self._kernel, now_s, True, lib.PM_FRAME_NED, *velocity)
            lib.pm_feed_fix(self._kernel, now_s, north, east, self._spec.fix_error_m)
            if not self._gauge:
                lib.pm_feed_depth(self._kernel, now_s, True, down)
        elif frame.id == PRESSURE.id and self._gauge:
            self._gauge.feed(self._kernel, now_s, None, 100 * frame.values(PRESSURE)[1])
        elif frame.id in (RANGE.id, SERVOS.id, TEXT.id, *_INTERVIEWED):
            self._hear_message(frame.message(), now_ns)

    def _hear_message(self, message: Any, now_ns: int) -> None:
        kind = type(message)
        if kind is RANGE:
            downward = message.orientation == dialect.MAV_SENSOR_ROTATION_PITCH_270
            if downward and message.min_distance < message.current_distance < message.max_distance:
                lib.pm_feed_altitude(self._kernel, now_ns / 1e9, message.current_distance / 100)
        elif kind is SERVOS:
            self._echo.hear(message, now_ns)
        elif kind is TEXT:
            self._inputs.leak |= message.text.lower().startswith("leak detected")
        else:
            self._heard_ns = now_ns if kind is dialect.MAVLink_heartbeat_message else self._heard_ns
            self._interview.hear(message)

    def _write(self, kind: Any, fields: Sequence[Any]) -> None:
        self._send(0, pack_values(kind, self._sequence, self._spec.own_system, OWN_COMPONENT, fields))
        self._sequence = (self._sequence + 1) & 0xFF

    def _ask(self, command: int, first: float, second: float) -> None:
        fields = first, second, 0, 0, 0, 0, 0, command, *self._spec.target, 0
        self._write(dialect.MAVLink_command_long_message, fields)

    def _read_parameter(self, name: str) -> None:
        self._write(dialect.MAVLink_param_request_read_message, (-1, *self._spec.target, name.encode()))

    def _say(self, text: str) -> None:
        self._note({"kind": "autopilot", "text": f"autopilot: {text}"})
