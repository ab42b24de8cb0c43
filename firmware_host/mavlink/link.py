"""The link that uses one MAVLink autopilot as both the sensors and the actuators."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ctrl_core.files.geodesy import Origin
from ctrl_core.kernel.binding import lib
from firmware_host import _native as wire
from firmware_host.devices.mavlink import Frame, MavlinkFrames, Sender, dialect
from firmware_host.links.base import LinkContext
from firmware_host.links.depth import DepthGauge, GaugeSpec
from firmware_host.links.pulses import PulseConverter
from firmware_host.links.timing import DeferredQueue
from firmware_host.mavlink.ardusub import ArduSub
from firmware_host.mavlink.battery import BatteryMonitor, BatterySpec
from firmware_host.mavlink.disarm_and_leak import DisarmDetector, LeakWait
from firmware_host.mavlink.monitors import SECOND_NS, OutputMonitor, SetupCheck, StreamRateMonitor
from firmware_host.mavlink.position import PositionFeed
from firmware_host.mavlink.profiles import RECEIVER_CHANNELS, Profile, ProfileSpec
from firmware_host.mavlink.px4 import Px4Actuators, Px4Rates

# By the settings mavlink.autopilot and mavlink.command.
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
SENSOR_HZ = 10.0  # the rate requested for position, pressure and range
CONFIRMATION_HZ = 4.0  # the rate requested for the servo outputs and the estimator's status
STATUS_HZ = 2.0  # the rate requested for the battery and the RC channels
MIN_ATTITUDE_RATE_FRACTION = 0.45  # of the loop's rate
INVALID_RANGE = 1  # as a signal_quality; 0 is "unknown"
HOUSEKEEPING_NS = SECOND_NS // 10  # the period of the requests and checks in `service`
CONFIRMATION_TIMEOUT_NS = 2 * SECOND_NS  # for the outputs to be confirmed, or for a heartbeat if they cannot be
RANGE_TIMEOUT_NS = 5 * SECOND_NS
MAX_GAP_NS = SECOND_NS // 2  # after a longer silence, a disarm may be the autopilot's own failsafe
REBOOT_STEP_MS = 1000  # the autopilot has rebooted if its clock steps back by more than this
_feed_attitude = wire.lib.fw_mavlink_feed_attitude


class MavlinkSpec(NamedTuple):
    """The settings of a `MavlinkLink`."""

    autopilot: str
    command: str
    profile: ProfileSpec
    accepted: tuple[str, ...]  # the names of the risks that the user accepts
    gauge: GaugeSpec | None  # None takes depth from the autopilot's position
    origin: Origin | None  # None takes the autopilot's
    fix_error_m: float
    battery: BatterySpec
    period_ns: int
    awaits_leak: bool  # whether to wait for a possible leak report before arming; see `LeakWait`

    def connect(self, context: LinkContext) -> "MavlinkLink":
        """Return the MAVLink link that this describes, attached to a kernel."""
        return MavlinkLink(self, context)


class MavlinkLink:
    """The link that feeds the kernel from an autopilot's messages, and sends it the kernel's commands.

    It also checks the autopilot's set-up and health, and reports the actuators as ready only while they pass.
    """

    def __init__(self, spec: MavlinkSpec, context: LinkContext) -> None:
        self._spec, self._send, self._log_event = spec, context.send, context.log_event
        self._kernel, self._equipment = context.kernel.c, context.kernel.equipment
        self._status = context.kernel.outputs.status
        pulses, self._target, own_system = spec.profile[:3]
        self._profile = PROFILES[spec.autopilot, spec.command](spec.profile)
        self._sender = Sender(own_system, OWN_COMPONENT)
        self._converter = PulseConverter(pulses, 1, context.kernel.outputs.command)
        self._encode = self._profile.encoder(self._sender, self._converter)
        self._frames, self._deferred = MavlinkFrames(), DeferredQueue(spec.period_ns, self._handle_input)
        self._between_frames = True
        self._gauge = DepthGauge(spec.gauge, context.log_event) if spec.gauge else None
        self._position = PositionFeed(context.kernel, spec.origin, spec.fix_error_m, not spec.gauge, self._log)
        self._disarm_detector = DisarmDetector(max(MAX_GAP_NS, 3 * spec.period_ns))
        self._leak_wait = LeakWait(spec.awaits_leak)
        self._output_monitor = OutputMonitor(pulses.channels, pulses.neutral(1))
        self._next_housekeeping_ns = self._next_heartbeat_ns = 0
        self._last_heartbeat_ns: int | None = None
        self._last_range_ns: int | None = None
        self._range_missing = self._must_disarm = False
        self._refusals: list[str] = []
        battery = BatteryMonitor(spec.battery, context.kernel, context.log_event)
        self._handlers: dict[int, Callable[[Any, int], None]] = {
            HEARTBEAT.id: self._on_heartbeat,
            SERVOS.id: self._output_monitor.on_servo_outputs,
            TEXT.id: self._on_status_text,
            dialect.MAVLINK_MSG_ID_COMMAND_ACK: self._on_acknowledgement,
            self._profile.ESTIMATOR_STATUS.id: lambda message, now_ns: self._position.on_estimator_flags(
                message.flags, now_ns / 1e9
            ),
            ORIGIN.id: lambda message, _: self._position.on_origin(message),
            BATTERY.id: lambda message, now_ns: battery.on_status(message, now_ns / 1e9),
            **dict.fromkeys(
                (CHANNELS.id, dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION, dialect.MAVLINK_MSG_ID_PARAM_VALUE),
                lambda message, _: self._setup_check.on_message(message),
            ),
        }
        self._start_handshake()

    def _start_handshake(self) -> None:
        """Start checking the autopilot's set-up and requesting message rates.

        This is done at the start, and again after a reboot, which resets the rates and may change the parameters.
        """
        rates_hz = {ATTITUDE: math.inf, SERVOS: CONFIRMATION_HZ, self._profile.ESTIMATOR_STATUS: CONFIRMATION_HZ}
        rates_hz |= {POSITION: SENSOR_HZ, **({PRESSURE: SENSOR_HZ} if self._gauge else {})}
        rates_hz |= {CHANNELS: STATUS_HZ} if RECEIVER_CHANNELS in self._profile.parameters() else {}
        rates_hz |= {RANGE: SENSOR_HZ, BATTERY: STATUS_HZ}
        wanted_hz = {
            message_type.id: min(rate_hz, self._spec.profile.loop_hz) for message_type, rate_hz in rates_hz.items()
        }
        self._setup_check = SetupCheck(self._profile, self._spec.accepted, self._send_command, self._request_parameter)
        self._streams = StreamRateMonitor(wanted_hz, (RANGE.id, BATTERY.id), self._send_command, self._log)
        self._attitude_feed = wire.ffi.new("fw_attitude_feed *", [[self._kernel], *self._target])
        self._last_heartbeat_ns = None

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        """Feed any ATTITUDE in `data` to the kernel, and defer the other frames. Return whether an ATTITUDE arrived."""
        # Nearly always, the ATTITUDE goes to the kernel without becoming a Python object.
        if self._between_frames and (fed_bytes := _feed_attitude(self._attitude_feed, data, size := len(data), now_ns)):
            if fed_bytes < size:
                self._deferred.add(data, now_ns)
            return True
        if not data:
            self._log("the port has gone; it will be reopened")
            self.discard(port)
        imu_arrived = False
        for frame in self._frames.feed(data):
            if self._is_attitude(frame):
                self._on_attitude(frame, now_ns)
                imu_arrived = True
            else:
                self._deferred.add(frame, now_ns)
        self._between_frames = self._frames.between_frames
        return imu_arrived

    def discard(self, port: int) -> None:
        """Drop any partial frame."""
        self._frames, self._between_frames = MavlinkFrames(), True

    def command(self, now_ns: int) -> None:
        """Send the kernel's command to the autopilot."""
        self._send(0, self._encode())

    def centre(self) -> None:
        """Send a neutral command to the autopilot."""
        # Neutral, not a release: with no radio receiver, a released channel keeps its last value.
        neutral = PulseConverter(self._spec.profile.pulses, 1)
        self._send(0, self._profile.encoder(self._sender, neutral)())

    def service(self, now_ns: int) -> None:
        """Process deferred input and, when they are due, send our heartbeat and requests and update readiness."""
        self._deferred.process()
        self._output_monitor.record_command(self._converter.widths, now_ns)
        if self._must_disarm:
            self._disarm()
        if now_ns < self._next_housekeeping_ns:
            return
        self._next_housekeeping_ns = now_ns + HOUSEKEEPING_NS
        if now_ns >= self._next_heartbeat_ns:
            self._next_heartbeat_ns = now_ns + SECOND_NS
            mav_type, autopilot, state = (
                dialect.MAV_TYPE_ONBOARD_CONTROLLER,
                dialect.MAV_AUTOPILOT_INVALID,
                dialect.MAV_STATE_ACTIVE,
            )
            self._send_message(HEARTBEAT, (0, mav_type, autopilot, 0, state, 3))
            if self._position.needs_origin:
                self._send_command(dialect.MAV_CMD_REQUEST_MESSAGE, ORIGIN.id, 0)
        self._streams.counts[ATTITUDE.id] += self._attitude_feed.count
        self._attitude_feed.count = 0
        if self._last_heartbeat_ns is not None:
            self._setup_check.send_requests(now_ns)
            self._streams.send_requests(now_ns)
            self._check_range_timeout(now_ns)
        self._update_readiness(now_ns)

    def _disarm(self) -> None:
        """Disarm the kernel, because an operator has disarmed the autopilot.

        ArduSub's pass-through outputs ignore its armed state, so they would otherwise keep moving.
        """
        self._must_disarm = False
        if self._status.mode != lib.PM_MODE_DISARMED:
            self._log("it was disarmed, so we disarm too")
            lib.pm_request(self._kernel, lib.PM_MODE_DISARMED)

    def _update_readiness(self, now_ns: int) -> None:
        """Tell the kernel whether the actuators are ready, and log the reasons whenever they change."""
        refusals = self._setup_check.refusals() or ([refusal] if (refusal := self._runtime_refusal(now_ns)) else [])
        self._equipment.actuators_ready = not refusals
        if refusals != self._refusals:
            self._refusals = refusals
            self._log_event(
                {"kind": "autopilot", "refusals": refusals, "text": f"autopilot: {'; '.join(refusals) or 'ready'}"}
            )

    def _runtime_refusal(self, now_ns: int) -> str:
        """Return why a correctly configured autopilot is not ready at present, or "" if it is ready."""
        granted_hz = self._streams.requested_hz[ATTITUDE.id]
        if granted_hz < MIN_ATTITUDE_RATE_FRACTION * self._spec.profile.loop_hz:
            return f"it grants ATTITUDE at {granted_hz:.3g} Hz at most; lengthen controller.period_s"
        last_ns = self._output_monitor.confirmed_ns if self._profile.outputs_are_reported else self._last_heartbeat_ns
        if last_ns is None or now_ns - last_ns > max(CONFIRMATION_TIMEOUT_NS, 3 * self._spec.period_ns):
            return (
                self._output_monitor.failure_reason
                if self._profile.outputs_are_reported
                else "the autopilot's heartbeat has stopped"
            )
        return self._leak_wait.REFUSAL if self._leak_wait.waiting else ""

    def _check_range_timeout(self, now_ns: int) -> None:
        """Log when range readings stop or resume, if a minimum altitude is set."""
        self._last_range_ns = now_ns if self._last_range_ns is None else self._last_range_ns
        missing = now_ns - self._last_range_ns > RANGE_TIMEOUT_NS and self._kernel.config.supervisor.min_altitude_m > 0
        if missing != self._range_missing:
            self._range_missing = missing
            self._log("no range is coming, so min_altitude_m is not being watched" if missing else "ranges are back")

    def _check_for_reboot(self, boot_ms: int, now_ns: int) -> None:
        """Detect a reboot from a step back in the autopilot's clock, and restart the handshake after one."""
        if boot_ms >= self._attitude_feed.boot_ms - REBOOT_STEP_MS:
            return
        self._log("it has rebooted")
        self._position.on_reboot()
        self._disarm_detector.suppress(now_ns)
        self._start_handshake()

    def _is_attitude(self, frame: Frame) -> bool:
        """Return whether `frame` is an ATTITUDE message from our autopilot."""
        return frame[:3] == (ATTITUDE.id, *self._target)

    def _on_attitude(self, frame: Frame, now_ns: int) -> None:
        """Check an ATTITUDE frame's time stamp for a reboot, and feed the frame to the kernel."""
        boot_ms = frame.unpack_fields(ATTITUDE)[0]
        self._check_for_reboot(boot_ms, now_ns)
        self._attitude_feed.boot_ms = boot_ms
        _feed_attitude(self._attitude_feed, frame.raw, len(frame.raw), now_ns)

    def _handle_input(self, received: Frame | bytes, now_ns: int) -> None:
        """Handle deferred input: one frame, or the bytes of complete frames whose ATTITUDE has already been fed."""
        for frame in MavlinkFrames().feed(received, ended=True) if isinstance(received, bytes) else [received]:
            if not self._is_attitude(frame):
                self._on_frame(frame, now_ns)

    def _on_frame(self, frame: Frame, now_ns: int) -> None:
        """Pass a frame from our autopilot to its handler. A range is accepted from any component of its system."""
        if frame.id == RANGE.id and frame.system == self._target[0]:  # a companion's driver often sends these
            self._on_range(frame.message(), now_ns)
        if (frame.system, frame.component) != self._target:
            return
        self._disarm_detector.on_any_message(now_ns)
        if frame.id in self._streams.counts:
            self._streams.counts[frame.id] += 1
        if frame.id == POSITION.id:
            values = frame.unpack_fields(POSITION)
            self._check_for_reboot(values[0], now_ns)
            self._position.feed(values, now_ns / 1e9)
        elif frame.id == PRESSURE.id and self._gauge:
            self._gauge.feed(self._kernel, now_ns / 1e9, None, 100 * frame.unpack_fields(PRESSURE)[1])
        elif handler := self._handlers.get(frame.id):
            handler(frame.message(), now_ns)

    def _on_range(self, message: Any, now_ns: int) -> None:
        """Feed a DISTANCE_SENSOR reading to the kernel as altitude, if it points down and is valid."""
        downward = message.orientation == dialect.MAV_SENSOR_ROTATION_PITCH_270
        in_range = message.min_distance < message.current_distance < message.max_distance
        if downward and in_range and message.signal_quality != INVALID_RANGE:
            self._last_range_ns = now_ns
            lib.pm_feed_altitude(self._kernel, now_ns / 1e9, message.current_distance / 100)

    def _on_heartbeat(self, message: Any, now_ns: int) -> None:
        """Pass the autopilot's heartbeat to the set-up check, the leak wait and the disarm detector."""
        self._last_heartbeat_ns = now_ns
        self._setup_check.on_message(message)
        self._leak_wait.on_heartbeat(message, now_ns)
        self._must_disarm |= self._disarm_detector.detect_operator_disarm(message, now_ns)

    def _on_status_text(self, message: Any, now_ns: int) -> None:
        """Look in a STATUSTEXT message for ArduSub's reports of a leak and of its pilot-input failsafe."""
        text = message.text.lower()
        self._equipment.leak |= text.startswith("leak detected")
        if text.startswith("lost manual control"):
            self._disarm_detector.suppress(now_ns)

    def _on_acknowledgement(self, message: Any, now_ns: int) -> None:
        """Pass the autopilot's answer to a message-rate request on to the stream rate monitor."""
        if message.command == dialect.MAV_CMD_SET_MESSAGE_INTERVAL and message.target_component in (0, OWN_COMPONENT):
            self._streams.on_acknowledgement(message.result == dialect.MAV_RESULT_ACCEPTED, now_ns)

    def _send_message(self, message_type: Any, fields: Sequence[Any]) -> None:
        """Send the autopilot one message, from its fields in wire order."""
        self._send(0, self._sender.pack(message_type, fields))

    def _send_command(self, command: int, param1: float, param2: float) -> None:
        """Send the autopilot a COMMAND_LONG whose other parameters are zero."""
        fields = param1, param2, 0, 0, 0, 0, 0, command, *self._target, 0
        self._send_message(dialect.MAVLink_command_long_message, fields)

    def _request_parameter(self, name: str) -> None:
        self._send_message(dialect.MAVLink_param_request_read_message, (-1, *self._target, name.encode()))

    def _log(self, text: str) -> None:
        """Log `text` as an event of kind "autopilot"."""
        self._log_event({"kind": "autopilot", "text": f"autopilot: {text}"})
