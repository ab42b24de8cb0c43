"""The serial link: sensors and a Maestro servo board, each unit on its own port.

The IMU's port is the first, and the Maestro's is the last.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ctrl_core.kernel.binding import lib
from firmware_host import _native as wire
from firmware_host.devices.maestro import MaestroEncoder, error_names
from firmware_host.devices.messages import SENSOR_KINDS, Depth, Dvl, Fix, Imu, Message, Range
from firmware_host.devices.table import DEVICES
from firmware_host.devices.vectornav import VectorNav
from firmware_host.links.base import LinkContext
from firmware_host.links.depth import DepthGauge, GaugeSpec
from firmware_host.links.fixes import FixFeed, FixSpec
from firmware_host.links.pulses import PulseCalibration, PulseConverter
from firmware_host.links.timing import DeferredQueue

IMU_PORT = 0
MAESTRO_STEPS_PER_US = 4  # a Maestro counts in quarter microseconds
ERROR_POLL_PERIOD_NS = 250_000_000  # how often the Maestro's error register is read
REPLY_TIMEOUT_NS = 1_500_000_000  # how long the actuators count as ready after an error-free reply
REQUEST_PERIOD_NS = 100_000_000  # for a sensor that sends a reading only on request
ALTIMETER_TIMEOUT_S = 2.0  # after this long without an altimeter echo, the DVL's altitude is used
_feed_whole_packet: Callable[..., bool] = wire.lib.fw_vectornav_feed


class SensorUnit(NamedTuple):
    """One physical sensor on one port, which may serve as several kinds of sensor."""

    device: str
    kinds: tuple[str, ...]  # the kinds of sensor that it serves as

    @property
    def name(self) -> str:
        """The name of the unit's port, which is its first kind."""
        return self.kinds[0]


class SerialSpec(NamedTuple):
    """The settings of a `SerialLink`."""

    units: tuple[SensorUnit, ...]
    dvl_age_s: float  # a fixed latency, added to the age that each ping reports
    gauge: GaugeSpec
    fixes: FixSpec | None
    pulses: PulseCalibration
    crc: bool  # this and the next two are the Maestro's settings
    device_number: int | None
    multiple_targets: bool
    period_ns: int

    def connect(self, context: LinkContext) -> "SerialLink":
        """Return the serial link that this describes, attached to a kernel."""
        return SerialLink(self, context)


class SerialLink:
    """The link that feeds the kernel from serial sensors, and sends its commands to a Maestro."""

    def __init__(self, spec: SerialSpec, context: LinkContext) -> None:
        self._spec, self._send, self._log_event = spec, context.send, context.log_event
        self._kernel, self._equipment = context.kernel.c, context.kernel.equipment
        self._decoders = [DEVICES[unit.device].decoder() for unit in spec.units]
        self._message_types = [{SENSOR_KINDS[kind] for kind in unit.kinds} for unit in spec.units]
        self._requests = {
            port: request for port, unit in enumerate(spec.units) if (request := DEVICES[unit.device].request)
        }
        self._servo_port = len(spec.units)
        self._imu_feed, self._expected_layout = wire.ffi.new("fw_imu_feed *", [self._kernel]), wire.ffi.NULL
        self._deferred = DeferredQueue(spec.period_ns, self._handle_input)
        self._gauge = DepthGauge(spec.gauge, context.log_event)
        self._fixes = FixFeed(spec.fixes) if spec.fixes else None
        self._maestro = MaestroEncoder(
            spec.pulses.channels,
            device_number=spec.device_number,
            crc=spec.crc,
            multiple_targets=spec.multiple_targets,
        )
        self._converter = PulseConverter(spec.pulses, MAESTRO_STEPS_PER_US, context.kernel.outputs.command)
        self._encode = self._maestro.encoder(self._converter.c)
        self._reply = b""
        self._errors = 0
        self._next_poll_ns = self._next_request_ns = 0
        self._last_altimeter_s = -math.inf
        self._servos_ready_until_ns = -1

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        """Feed the IMU's bytes to the kernel, or defer another port's. Return whether an IMU packet arrived."""
        if port == IMU_PORT and data:
            return _feed_whole_packet(
                self._imu_feed, self._expected_layout, data, len(data), now_ns
            ) or self._receive_imu(data, now_ns)
        self._deferred.add(port, data, now_ns)
        return False

    def discard(self, port: int) -> None:
        """Drop any partial packet from `port`."""
        if port == self._servo_port:
            self._reply = b""
        else:
            self._decoders[port] = DEVICES[self._spec.units[port].device].decoder()
            self._update_expected_layout()

    def command(self, now_ns: int) -> None:
        """Send the kernel's command to the Maestro."""
        self._send(self._servo_port, self._encode())

    def service(self, now_ns: int) -> None:
        """Process deferred input, update the actuators' readiness, and send the polls that are due."""
        self._deferred.process()
        # A Maestro in the wrong mode accepts every write and moves nothing, so only a reply shows that it works.
        self._equipment.actuators_ready = now_ns <= self._servos_ready_until_ns
        if now_ns >= self._next_poll_ns:
            self._next_poll_ns = now_ns + ERROR_POLL_PERIOD_NS
            self._reply = b""
            self._send(self._servo_port, self._maestro.encode_get_errors())
        if self._requests and now_ns >= self._next_request_ns:
            self._next_request_ns = now_ns + REQUEST_PERIOD_NS
            for port, request in self._requests.items():
                self._send(port, request)

    def centre(self) -> None:
        """Send neutral pulses to every output."""
        self._send(self._servo_port, self._maestro.encode_targets(self._spec.pulses.neutral(MAESTRO_STEPS_PER_US)))

    def _receive_imu(self, data: bytes, now_ns: int) -> bool:
        """Decode bytes from the IMU's port, and return whether an attitude with rates was fed to the kernel.

        Any other message from that port is deferred.
        """
        imu_arrived = False
        for imu in self._decoders[IMU_PORT].feed(data):
            # An Xsens leaves out whatever is not ready.
            if type(imu) is Imu and imu.quaternion and imu.rate_radps:
                device_s = math.nan if imu.device_time_s is None else imu.device_time_s
                time_s = wire.lib.fw_measurement_time(
                    wire.ffi.addressof(self._imu_feed, "clock"), now_ns / 1e9, device_s
                )
                lib.pm_feed_imu(self._kernel, time_s, imu.valid, *imu.quaternion, *imu.rate_radps)
                imu_arrived = True
            else:
                self._deferred.add(IMU_PORT, imu, now_ns)
        self._update_expected_layout()
        return imu_arrived

    def _update_expected_layout(self) -> None:
        """Store the layout that the next VectorNav packet should have, for the fast path in `receive`.

        A read that is exactly one such packet goes to the kernel without becoming a Python object.
        """
        decoder = self._decoders[IMU_PORT]
        self._expected_layout = decoder.expected_layout if isinstance(decoder, VectorNav) else wire.ffi.NULL

    def _handle_input(self, port: int, received: bytes | Message, now_ns: int) -> None:
        """Handle deferred input: a port's bytes, or a message that was already decoded from the IMU's port.

        Empty bytes mean that the port is lost.
        """
        if not isinstance(received, bytes):
            self._feed_message(port, received, now_ns / 1e9)
        elif not received:
            name = "servos" if port == self._servo_port else self._spec.units[port].name
            self._log_event({"kind": "port", "text": f"the {name} port has gone; it will be reopened"})
            self.discard(port)
        elif port == self._servo_port:
            self._receive_servo_reply(received, now_ns)
        else:
            for message in self._decoders[port].feed(received):
                self._feed_message(port, message, now_ns / 1e9)

    def _feed_message(self, port: int, message: Message, arrived_s: float) -> None:
        """Feed a DVL, depth, fix or altimeter message to the kernel, if this port's unit serves as that sensor."""
        if type(message) not in self._message_types[port]:
            return
        if type(message) is Dvl:
            self._feed_dvl(message, arrived_s)
        elif type(message) is Depth:
            self._gauge.feed(self._kernel, arrived_s, message.depth_m, message.pressure_pa)
        elif type(message) is Fix and self._fixes:
            self._fixes.feed(self._kernel, arrived_s, message)
        elif type(message) is Range and message.altitude_m:
            self._last_altimeter_s = arrived_s
            lib.pm_feed_altitude(self._kernel, arrived_s, message.altitude_m)

    def _feed_dvl(self, ping: Dvl, arrived_s: float) -> None:
        """Feed a ping's velocity and leak flag to the kernel, and its altitude unless an altimeter is giving one."""
        time_s = arrived_s - max(ping.age_s, 0) - self._spec.dvl_age_s
        self._equipment.leak = ping.leak
        velocity = ping.velocity_mps
        if velocity is None:
            lib.pm_feed_dvl(self._kernel, time_s, False, lib.PM_FRAME_BODY, 0, 0, 0)
            return
        body_frame = lib.PM_FRAME_LEVELLED if ping.levelled else lib.PM_FRAME_BODY
        lib.pm_feed_dvl(self._kernel, time_s, True, lib.PM_FRAME_NED if ping.frame == "ned" else body_frame, *velocity)
        if ping.altitude_m is not None and arrived_s - self._last_altimeter_s > ALTIMETER_TIMEOUT_S:
            lib.pm_feed_altitude(self._kernel, time_s, ping.altitude_m)

    def _receive_servo_reply(self, data: bytes, now_ns: int) -> None:
        """Collect the Maestro's two-byte error register, log new errors, and mark the actuators ready if it is 0."""
        self._reply = (self._reply + data)[:3]
        if len(self._reply) != 2:
            return
        errors = int.from_bytes(self._reply, "little")
        if errors and errors != self._errors:
            self._log_event({"kind": "servos", "text": f"the servo board reports: {', '.join(error_names(errors))}"})
        self._errors = errors
        if not errors:  # any error sends every channel to its fail-safe position
            self._servos_ready_until_ns = now_ns + max(REPLY_TIMEOUT_NS, 3 * self._spec.period_ns)
            self._equipment.actuators_ready = True
