"""The emulated devices of a serial link: the sensors, and a Pololu Maestro servo board."""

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
from sim_plant.emulator.device_interface import SendPacket
from sim_plant.plant import Plant
from sim_plant.sensors import SENSORS
from sim_plant.world.faults import Fault

IMU, DVL, DEPTH, FIX = map(SENSORS.index, ("imu", "dvl", "depth", "fix"))
WATER_TEMPERATURE_C = 10.0
ALTIMETER_RANGE_M = 100.0


def absolute_pressure_pa(depth_m: float, gauge: GaugeSpec) -> float:
    """Return the absolute pressure that `gauge` would convert to `depth_m`."""
    surface_pa = ATMOSPHERE_PA if gauge.surface_pa is None else gauge.surface_pa
    return surface_pa + pressure_at_depth(depth_m, gauge.density_kgpm3, gauge.latitude_rad)


class ServoBoard:
    """An emulated Pololu Maestro servo board, which drives the plant's actuators.

    It is set up as the manual recommends: it has a serial time-out, and any error sends every channel to neutral. The
    exception is an abort output with `on_timeout`, which fires.
    """

    def __init__(self, config: VehicleConfig, plant: Plant, send: SendPacket) -> None:
        settings = config.host.serial.servos
        self._plant, self._send, self._pulses = plant, send, config.pulses
        self.port = len(config.ports) - 1
        self._decoder = maestro.MaestroDecoder(settings.crc)
        self._neutral = dict(zip(self._pulses.channels, self._pulses.neutral(MAESTRO_STEPS_PER_US), strict=True))
        self._targets, self._error_targets = dict(self._neutral), dict(self._neutral)
        if (abort := config.host.outputs.abort) and abort.on_timeout:
            self._error_targets[abort.channel] = round(MAESTRO_STEPS_PER_US * abort.fire_us)
        self._errors = 0
        self._command_ns: int | None = None  # when the last valid command arrived
        self.timeout_s = max(1.0, 3 * config.mission.period_s) if settings.timeout_s is None else settings.timeout_s
        self.timed_out = False

    def receive(self, data: bytes, now_ns: int) -> bool:
        """Carry out the Maestro commands in `data`, and return whether they completed a command to the actuators.

        A command is complete when the vehicle's last channel has been given a target.
        """
        commanded = False
        for command in self._decoder.feed(data):
            if command.errors or command.command == maestro.GO_HOME:
                self._apply_error_targets(command.errors)
                continue
            self._command_ns = now_ns
            if command.command == maestro.GET_ERRORS:
                self._send(self.port, self._errors.to_bytes(2, "little"))
                self._errors = 0
            elif command.command == maestro.GET_POSITION:
                self._send(self.port, self._targets.get(command.channel, 0).to_bytes(2, "little"))
            else:
                self._targets |= command.targets
                self.timed_out = False
                commanded |= self._pulses.channels[-1] in command.targets
        if commanded:
            self._command_plant()
        return commanded

    def poll(self, now_ns: int) -> None:
        """Check the serial time-out, and move the channels to their error positions if it has expired."""
        if self.timeout_s and self._command_ns is not None and now_ns - self._command_ns >= self.timeout_s * 1e9:
            self._command_ns, self.timed_out = None, True
            self._apply_error_targets(maestro.TIMEOUT_ERROR)

    def _apply_error_targets(self, errors: int) -> None:
        """Set the bits of `errors` in the error register, and move every channel to its error position."""
        self._errors |= errors
        self._targets = dict(self._error_targets)
        self._command_plant()

    def _command_plant(self) -> None:
        """Convert the channels' targets to an actuator command, and send it to the plant."""
        # A target of 0 stops the pulses, and an unpowered plane trails in the flow.
        widths = [
            (self._targets[channel] or self._neutral[channel]) / MAESTRO_STEPS_PER_US
            for channel in self._pulses.channels
        ]
        self._plant.command(self._pulses.commands_from_widths(widths))


class SerialDevices:
    """The emulated sensors and servo board of a serial link, each on its own port.

    It implements `EmulatedDevices`.
    """

    def __init__(self, config: VehicleConfig, plant: Plant, send: SendPacket) -> None:
        self._plant, self._send, self._gauge = plant, send, gauge_spec(config)
        self._origin = config.gnss_origin
        units = config.units
        self._ports = {kind: port for port, unit in enumerate(units) for kind in unit.kinds}
        self._encoders = [DEVICES[unit.device].encoder() for unit in units]
        self._requests = [DEVICES[unit.device].request for unit in units]
        self._pending_replies: dict[int, bytes] = {}  # by port: the newest reading of each device that must be polled
        plant.c.sensors[DVL].in_world_axes = config.host.serial.dvl.device == "exail"
        self._board = ServoBoard(config, plant, send)
        self.timeout_s = self._board.timeout_s
        self.command_bytes = len(
            maestro.MaestroEncoder(config.pulses.channels).encode_targets(config.pulses.neutral(MAESTRO_STEPS_PER_US))
        )

    @property
    def timed_out(self) -> bool:
        """Whether the servo board's time-out is setting the outputs, in place of the controller."""
        return self._board.timed_out

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        """Handle bytes from the controller, and return whether they completed a command to the planes.

        The bytes go to the servo board, or to a polled sensor, which replies with its newest reading.
        """
        if port == self._board.port:
            return self._board.receive(data, now_ns)
        if port in self._pending_replies and self._requests[port] in data:
            self._send(port, self._pending_replies.pop(port))
        return False

    def set_active_faults(self, faults: Sequence[Fault], now_ns: int) -> None:
        """Do nothing, because the plant and the serial lines apply every fault that affects these devices."""

    def poll(self, now_ns: int) -> None:
        """Check the servo board's time-out, and send every sensor reading that is due."""
        self._board.poll(now_ns)
        while reading := self._plant.take_reading(DVL):
            ping = self._dvl_message(reading, now_ns)
            self._send_reading("dvl", ping)
            if "altimeter" in self._ports:
                self._send_reading("altimeter", Range(ping.altitude_m is not None, ping.altitude_m))
        while reading := self._plant.take_reading(DEPTH):
            depth_m = reading.value[0]
            self._send_reading("depth", Depth(depth_m, absolute_pressure_pa(depth_m, self._gauge), WATER_TEMPERATURE_C))
            if "dvl" not in self._ports:  # the plant measures altitude only with a DVL, so use the truth
                altitude_m = self._plant.c.truth.altitude_m
                self._send_reading(
                    "altimeter", Range(True, altitude_m) if 0 < altitude_m < ALTIMETER_RANGE_M else Range(False)
                )
        while reading := self._plant.take_reading(FIX):
            if self._origin:
                latitude, longitude = to_global(self._origin, reading.value[0], reading.value[1])
                self._send_reading(
                    "gnss", Fix(bool(reading.valid), latitude, longitude, device_time_s=reading.taken_ns / 1e9)
                )
        while reading := self._plant.take_reading(IMU):
            self._send_reading("imu", _imu_message(reading))

    def _send_reading(self, kind: str, message: Message) -> None:
        """Encode a reading in the protocol of the device that gives this `kind`, and send it on that device's port.

        A polled device keeps the reading until it is asked. Nothing is sent if no such device is fitted.
        """
        if (port := self._ports.get(kind)) is None or not (data := self._encoders[port](message)):
            return
        if self._requests[port]:
            self._pending_replies[port] = data
        else:
            self._send(port, data, kind == "imu")

    def _dvl_message(self, reading: Any, now_ns: int) -> Dvl:
        """Convert one of the plant's DVL readings to the message that a device's encoder takes."""
        x, y, z, altitude_m = reading.value[0:4]
        has_bottom_lock = bool(reading.valid)
        return Dvl(
            valid=has_bottom_lock,
            frame="body",
            velocity_mps=(x, y, z) if has_bottom_lock else None,
            altitude_m=altitude_m if has_bottom_lock and altitude_m > 0 else None,
            age_s=(now_ns - reading.taken_ns) / 1e9,
            leak=self._plant.leaking,
            device_time_s=reading.taken_ns / 1e9,
        )


def _imu_message(reading: Any) -> Imu:
    """Convert one of the plant's IMU readings to the message that a device's encoder takes."""
    w, x, y, z, p, q, r = reading.value
    # The specific force is that of gravity alone, because navigation does not use the accelerometers.
    specific_force = (
        2 * GRAVITY * (w * y - x * z),
        -2 * GRAVITY * (y * z + w * x),
        GRAVITY * (2 * (x * x + y * y) - 1),
    )
    return Imu((w, x, y, z), (p, q, r), specific_force, bool(reading.valid), reading.taken_ns / 1e9)
