"""An IMU, a DVL, a depth sensor and a Maestro, each on its own port."""

from typing import NamedTuple

from ctrl_core.kernel.binding import lib
from firmware_host.devices.maestro import Maestro, error_names
from firmware_host.devices.messages import Depth, Dvl, Imu
from firmware_host.devices.table import DEVICES
from firmware_host.links.arrival import Backlog, DeviceClock
from firmware_host.links.base import Hooks
from firmware_host.links.depth import DepthGauge, GaugeSpec
from firmware_host.links.pulses import Pulses

PORTS = ("imu", "dvl", "depth", "servos")
IMU, DVL, DEPTH, SERVOS = range(4)
QUARTERS = 4  # a Maestro counts in quarter microseconds
POLL_NS = 250_000_000
REPLY_TIMEOUT_NS = 1_500_000_000


class SerialSpec(NamedTuple):
    devices: tuple[str, str, str]
    dvl_age_s: float
    gauge: GaugeSpec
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
        self._read_pulses = spec.pulses.meter(hooks.kernel.outputs.command, QUARTERS)
        self._decoders = [DEVICES[name].decoder() for name in spec.devices]
        self._imu_clock = DeviceClock()
        self._backlog = Backlog(spec.period_ns, self._hear)
        self._gauge = DepthGauge(spec.gauge, hooks.note)
        self._maestro = Maestro(
            spec.pulses.channels,
            device_number=spec.device_number,
            crc=spec.crc,
            multiple_targets=spec.multiple_targets,
        )
        self._reply = b""
        self._errors = 0
        self._poll_ns = 0
        self._replied_until_ns = -1

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        if port != IMU or not data:
            self._backlog.add(port, data, now_ns)
            return False
        arrived = False
        for imu in self._decoders[IMU].feed(data):
            # An Xsens leaves out whatever is not ready.
            if type(imu) is Imu and (quaternion := imu.quaternion) and (rate := imu.rate_radps):
                time_s = self._imu_clock.measured_at(now_ns / 1e9, imu.device_time_s)
                lib.pm_feed_imu(self._kernel, time_s, imu.valid, *quaternion, *rate)
                arrived = True
        return arrived

    def discard(self, port: int) -> None:
        if port == SERVOS:
            self._reply = b""
        else:
            self._decoders[port] = DEVICES[self._spec.devices[port]].decoder()

    def command(self, now_ns: int) -> None:
        self._send(SERVOS, self._maestro.targets(self._read_pulses()))

    def service(self, now_ns: int) -> None:
        self._backlog.clear()
        # A Maestro in the wrong mode takes every write and moves nothing, so only a reply proves the link.
        self._inputs.actuators_ready = now_ns <= self._replied_until_ns
        if now_ns >= self._poll_ns:
            self._poll_ns = now_ns + POLL_NS
            self._reply = b""
            self._send(SERVOS, self._maestro.get_errors())

    def centre(self) -> None:
        self._send(SERVOS, self._maestro.targets(self._spec.pulses.neutral(QUARTERS)))

    def _hear(self, port: int, data: bytes, now_ns: int) -> None:
        if not data:
            self._note({"kind": "port", "text": f"the {PORTS[port]} port has gone; it will be reopened"})
            self.discard(port)
        elif port == SERVOS:
            self._hear_servos(data, now_ns)
        else:
            for message in self._decoders[port].feed(data):
                if type(message) is Dvl:
                    self._feed_dvl(message, now_ns / 1e9)
                elif type(message) is Depth:
                    self._gauge.feed(self._kernel, now_ns / 1e9, message.depth_m, message.pressure_pa)

    def _feed_dvl(self, ping: Dvl, arrived_s: float) -> None:
        time_s = arrived_s - max(ping.age_s, 0) - self._spec.dvl_age_s
        self._inputs.leak = ping.leak
        velocity = ping.velocity_mps
        if velocity is None:
            lib.pm_feed_dvl(self._kernel, time_s, False, lib.PM_FRAME_BODY, 0, 0, 0)
            return
        in_body = lib.PM_FRAME_LEVELLED if ping.levelled else lib.PM_FRAME_BODY
        lib.pm_feed_dvl(self._kernel, time_s, True, lib.PM_FRAME_NED if ping.frame == "ned" else in_body, *velocity)
        if ping.altitude_m is not None:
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
