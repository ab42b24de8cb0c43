"""Plays the sensors and the Maestro of a serial link."""

from collections.abc import Sequence
from typing import Any

from ctrl_core.files.geodesy import to_global
from ctrl_core.vehicles.hydrodynamics import GRAVITY
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.devices import maestro
from firmware_host.devices.messages import Depth, Dvl, Fix, Imu, Message, Range
from firmware_host.devices.pressure import pressure_at_depth
from firmware_host.devices.table import DEVICES
from firmware_host.links.depth import ATMOSPHERE_PA, GaugeSpec
from firmware_host.links.serial import MAESTRO_STEPS_PER_US
from firmware_host.runtime.prepare import gauge_spec
from sim_plant.emulator.peer import Send
from sim_plant.plant import Plant
from sim_plant.sensors import SENSORS
from sim_plant.world.faults import Fault

IMU, DVL, DEPTH, FIX = map(SENSORS.index, ("imu", "dvl", "depth", "fix"))
WATER_C = 10.0
ALTIMETER_REACH_M = 100.0


def absolute_pressure_pa(depth_m: float, gauge: GaugeSpec) -> float:
    surface_pa = ATMOSPHERE_PA if gauge.surface_pa is None else gauge.surface_pa
    return surface_pa + pressure_at_depth(depth_m, gauge.density_kgpm3, gauge.latitude_rad)


class ServoBoard:
    """A Maestro set up as the manual asks: a time-out, and every channel going to neutral on any error."""

    def __init__(self, config: VehicleConfig, plant: Plant, send: Send) -> None:
        settings = config.host.serial.servos
        self._plant, self._send, self._pulses = plant, send, config.pulses
        self.port = len(config.ports) - 1
        self._reader = maestro.MaestroDecoder(settings.crc)
        self._neutral = dict(zip(self._pulses.channels, self._pulses.neutral(MAESTRO_STEPS_PER_US), strict=True))
        self._targets, self._on_error = dict(self._neutral), dict(self._neutral)
        if (abort := config.host.outputs.abort) and abort.on_timeout:
            self._on_error[abort.channel] = round(MAESTRO_STEPS_PER_US * abort.fire_us)
        self._errors = 0
        self._heard_ns: int | None = None
        self.timeout_s = max(1.0, 3 * config.mission.period_s) if settings.timeout_s is None else settings.timeout_s
        self.timed_out = False

    def receive(self, data: bytes, now_ns: int) -> bool:
        moved = False
        for order in self._reader.feed(data):
            if order.errors or order.command == maestro.GO_HOME:
                self._fail(order.errors)
                continue
            self._heard_ns = now_ns
            if order.command == maestro.GET_ERRORS:
                self._send(self.port, self._errors.to_bytes(2, "little"))
                self._errors = 0
            elif order.command == maestro.GET_POSITION:
                self._send(self.port, self._targets.get(order.channel, 0).to_bytes(2, "little"))
            else:
                self._targets |= order.targets
                self.timed_out = False
                moved |= self._pulses.channels[-1] in order.targets
        if moved:
            self._drive()
        return moved

    def poll(self, now_ns: int) -> None:
        if self.timeout_s and self._heard_ns is not None and now_ns - self._heard_ns >= self.timeout_s * 1e9:
            self._heard_ns, self.timed_out = None, True
            self._fail(maestro.TIMEOUT_ERROR)

    def _fail(self, errors: int) -> None:
        self._errors |= errors
        self._targets = dict(self._on_error)
        self._drive()

    def _drive(self) -> None:
        # Target 0 stops the pulses. A limp plane trails in the flow.
        widths = [
            (self._targets[channel] or self._neutral[channel]) / MAESTRO_STEPS_PER_US
            for channel in self._pulses.channels
        ]
        self._plant.command(self._pulses.commands_from_widths(widths))


class SerialDevices:
    def __init__(self, config: VehicleConfig, plant: Plant, send: Send) -> None:
        self._plant, self._send, self._gauge = plant, send, gauge_spec(config)
        self._origin = config.gnss_origin
        units = config.units
        self._ports = {kind: port for port, unit in enumerate(units) for kind in unit.kinds}
        self._encoders = [DEVICES[unit.device].encoder() for unit in units]
        self._requests = [DEVICES[unit.device].request for unit in units]
        self._answers: dict[int, bytes] = {}  # the newest reading of each unit that waits to be asked
        plant.c.sensors[DVL].in_world_axes = config.host.serial.dvl.device == "exail"
        self._board = ServoBoard(config, plant, send)
        self.timeout_s = self._board.timeout_s
        self.command_bytes = len(
            maestro.MaestroEncoder(config.pulses.channels).encode_targets(config.pulses.neutral(MAESTRO_STEPS_PER_US))
        )

    @property
    def timed_out(self) -> bool:
        return self._board.timed_out

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        if port == self._board.port:
            return self._board.receive(data, now_ns)
        if port in self._answers and self._requests[port] in data:
            self._send(port, self._answers.pop(port))
        return False

    def suffer(self, faults: Sequence[Fault], now_ns: int) -> None:
        """All that strikes these is the plant's, or the line's."""

    def poll(self, now_ns: int) -> None:
        self._board.poll(now_ns)
        while reading := self._plant.take(DVL):
            ping = self._ping(reading, now_ns)
            self._say("dvl", ping)
            if "altimeter" in self._ports:
                self._say("altimeter", Range(ping.altitude_m is not None, ping.altitude_m))
        while reading := self._plant.take(DEPTH):
            depth_m = reading.value[0]
            self._say("depth", Depth(depth_m, absolute_pressure_pa(depth_m, self._gauge), WATER_C))
            if "dvl" not in self._ports:  # the plant's ranges come with its DVL's pings
                altitude_m = self._plant.c.truth.altitude_m
                self._say("altimeter", Range(True, altitude_m) if 0 < altitude_m < ALTIMETER_REACH_M else Range(False))
        while reading := self._plant.take(FIX):
            if self._origin:
                latitude, longitude = to_global(self._origin, reading.value[0], reading.value[1])
                self._say("gnss", Fix(bool(reading.valid), latitude, longitude, device_time_s=reading.taken_ns / 1e9))
        while reading := self._plant.take(IMU):
            self._say("imu", _imu(reading))

    def _say(self, kind: str, message: Message) -> None:
        if (port := self._ports.get(kind)) is None or not (data := self._encoders[port](message)):
            return
        if self._requests[port]:
            self._answers[port] = data
        else:
            self._send(port, data, kind == "imu")

    def _ping(self, reading: Any, now_ns: int) -> Dvl:
        x, y, z, altitude_m = reading.value[0:4]
        locked = bool(reading.valid)
        return Dvl(
            valid=locked,
            frame="body",
            velocity_mps=(x, y, z) if locked else None,
            altitude_m=altitude_m if locked and altitude_m > 0 else None,
            age_s=(now_ns - reading.taken_ns) / 1e9,
            leak=self._plant.leaking,
            device_time_s=reading.taken_ns / 1e9,
        )


def _imu(reading: Any) -> Imu:
    w, x, y, z, p, q, r = reading.value
    # Gravity alone: navigation does not use the accelerometers.
    force = (
        2 * GRAVITY * (w * y - x * z),
        -2 * GRAVITY * (y * z + w * x),
        GRAVITY * (2 * (x * x + y * y) - 1),
    )
    return Imu((w, x, y, z), (p, q, r), force, bool(reading.valid), reading.taken_ns / 1e9)
