"""Sensors and a Maestro, each unit on its own port. The IMU's is the first, and the Maestro's the last."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ctrl_core.kernel.binding import lib
from firmware_host import _native as wire
from firmware_host.devices.maestro import Maestro, error_names
from firmware_host.devices.messages import KINDS, Depth, Dvl, Fix, Imu, Message, Range
from firmware_host.devices.table import DEVICES
from firmware_host.devices.vectornav import VectorNav
from firmware_host.links.arrival import Backlog
from firmware_host.links.base import Hooks
from firmware_host.links.depth import DepthGauge, GaugeSpec
from firmware_host.links.fixes import Fixes, FixSpec
from firmware_host.links.pulses import Meter, Pulses

IMU = 0
QUARTERS = 4  # a Maestro counts in quarter microseconds
POLL_NS = 250_000_000
REPLY_TIMEOUT_NS = 1_500_000_000
REQUEST_NS = 100_000_000  # for a sensor that speaks only when asked
ALTIMETER_PATIENCE_S = 2.0  # after that, the DVL's range stands in
_feed_whole_packet: Callable[..., bool] = wire.lib.fw_vectornav_feed


class Unit(NamedTuple):
    device: str
    kinds: tuple[str, ...]  # what it is listened to for

    @property
    def name(self) -> str:
        """Its port's."""
        return self.kinds[0]


class SerialSpec(NamedTuple):
    units: tuple[Unit, ...]
    dvl_age_s: float
    gauge: GaugeSpec
    fixes: FixSpec | None
    pulses: Pulses
    crc: bool
    device_number: int | None
    multiple_targets: bool
    period_ns: int

    def connect(self, hooks: Hooks) -> "SerialLink":
        return SerialLink(self, hooks)


class SerialLink:
    def __init__(self, spec: SerialSpec, hooks: Hooks) -> None:
        self._spec, self._send, self._note = spec, hooks.send, hooks.note
        self._kernel, self._inputs = hooks.kernel.c, hooks.kernel.inputs
        self._decoders = [DEVICES[unit.device].decoder() for unit in spec.units]
        self._wanted = [{KINDS[kind] for kind in unit.kinds} for unit in spec.units]
        self._requests = {
            port: request for port, unit in enumerate(spec.units) if (request := DEVICES[unit.device].request)
        }
        self._servos = len(spec.units)
        self._imu_feed, self._expected = wire.ffi.new("fw_feed *", [self._kernel]), wire.ffi.NULL
        self._backlog = Backlog(spec.period_ns, self._hear)
        self._gauge = DepthGauge(spec.gauge, hooks.note)
        self._fixes = Fixes(spec.fixes) if spec.fixes else None
        self._maestro = Maestro(
            spec.pulses.channels,
            device_number=spec.device_number,
            crc=spec.crc,
            multiple_targets=spec.multiple_targets,
        )
        self._meter = Meter(spec.pulses, QUARTERS, hooks.kernel.outputs.command)
        self._encode = self._maestro.encoder(self._meter.c)
        self._reply = b""
        self._errors = 0
        self._poll_ns = self._request_ns = 0
        self._ranged_s = -math.inf
        self._replied_until_ns = -1

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        if port == IMU and data:
            return _feed_whole_packet(self._imu_feed, self._expected, data, len(data), now_ns) or self._hear_imu(
                data, now_ns
            )
        self._backlog.add(port, data, now_ns)
        return False

    def discard(self, port: int) -> None:
        if port == self._servos:
            self._reply = b""
        else:
            self._decoders[port] = DEVICES[self._spec.units[port].device].decoder()
            self._expect()

    def command(self, now_ns: int) -> None:
        self._send(self._servos, self._encode())

    def service(self, now_ns: int) -> None:
        self._backlog.clear()
        # A Maestro in the wrong mode takes every write and moves nothing, so only a reply proves the link.
        self._inputs.actuators_ready = now_ns <= self._replied_until_ns
        if now_ns >= self._poll_ns:
            self._poll_ns = now_ns + POLL_NS
            self._reply = b""
            self._send(self._servos, self._maestro.get_errors())
        if self._requests and now_ns >= self._request_ns:
            self._request_ns = now_ns + REQUEST_NS
            for port, request in self._requests.items():
                self._send(port, request)

    def centre(self) -> None:
        self._send(self._servos, self._maestro.targets(self._spec.pulses.neutral(QUARTERS)))

    def _hear_imu(self, data: bytes, now_ns: int) -> bool:
        arrived = False
        for imu in self._decoders[IMU].feed(data):
            # An Xsens leaves out whatever is not ready.
            if type(imu) is Imu and imu.quaternion and imu.rate_radps:
                device_s = math.nan if imu.device_time_s is None else imu.device_time_s
                time_s = wire.lib.fw_measured_at(wire.ffi.addressof(self._imu_feed, "clock"), now_ns / 1e9, device_s)
                lib.pm_feed_imu(self._kernel, time_s, imu.valid, *imu.quaternion, *imu.rate_radps)
                arrived = True
            else:
                self._backlog.add(IMU, imu, now_ns)
        self._expect()
        return arrived

    def _expect(self) -> None:
        """A read that is just the packet expected goes to the kernel without becoming a Python object."""
        decoder = self._decoders[IMU]
        self._expected = decoder.expected if isinstance(decoder, VectorNav) else wire.ffi.NULL

    def _hear(self, port: int, heard: bytes | Message, now_ns: int) -> None:
        """Bytes, or a message that came among the IMU's."""
        if not isinstance(heard, bytes):
            self._feed(port, heard, now_ns / 1e9)
        elif not heard:
            name = "servos" if port == self._servos else self._spec.units[port].name
            self._note({"kind": "port", "text": f"the {name} port has gone; it will be reopened"})
            self.discard(port)
        elif port == self._servos:
            self._hear_servos(heard, now_ns)
        else:
            for message in self._decoders[port].feed(heard):
                self._feed(port, message, now_ns / 1e9)

    def _feed(self, port: int, message: Message, arrived_s: float) -> None:
        if type(message) not in self._wanted[port]:
            return
        if type(message) is Dvl:
            self._feed_dvl(message, arrived_s)
        elif type(message) is Depth:
            self._gauge.feed(self._kernel, arrived_s, message.depth_m, message.pressure_pa)
        elif type(message) is Fix and self._fixes:
            self._fixes.feed(self._kernel, arrived_s, message)
        elif type(message) is Range and message.altitude_m:
            self._ranged_s = arrived_s
            lib.pm_feed_altitude(self._kernel, arrived_s, message.altitude_m)

    def _feed_dvl(self, ping: Dvl, arrived_s: float) -> None:
        time_s = arrived_s - max(ping.age_s, 0) - self._spec.dvl_age_s
        self._inputs.leak = ping.leak
        velocity = ping.velocity_mps
        if velocity is None:
            lib.pm_feed_dvl(self._kernel, time_s, False, lib.PM_FRAME_BODY, 0, 0, 0)
            return
        in_body = lib.PM_FRAME_LEVELLED if ping.levelled else lib.PM_FRAME_BODY
        lib.pm_feed_dvl(self._kernel, time_s, True, lib.PM_FRAME_NED if ping.frame == "ned" else in_body, *velocity)
        if ping.altitude_m is not None and arrived_s - self._ranged_s > ALTIMETER_PATIENCE_S:
            lib.pm_feed_altitude(self._kernel, time_s, ping.altitude_m)

    def _hear_servos(self, data: bytes, now_ns: int) -> None:
        self._reply = (self._reply + data)[:3]
        if len(self._reply) != 2:
            return
        errors = int.from_bytes(self._reply, "little")
        if errors and errors != self._errors:
            self._note({"kind": "servos", "text": f"the servo board reports: {', '.join(error_names(errors))}"})
        self._errors = errors
        if not errors:  # any error sends every channel to its fail-safe position
            self._replied_until_ns = now_ns + max(REPLY_TIMEOUT_NS, 3 * self._spec.period_ns)
            self._inputs.actuators_ready = True
