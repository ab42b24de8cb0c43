"""What ArduSub and PX4 have in common, as a companion sees them: streams, commands and parameters."""

import struct
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ctrl_core.rotations import euler_from_quaternion
from firmware_host.devices.mavlink import MavlinkFrames, dialect, pack_values
from firmware_host.mavlink.link import ATTITUDE, POSITION, PRESSURE, RANGE, SERVOS, TEXT
from firmware_host.runtime.prepare import gauge_spec
from sim_plant.emulator.devices import absolute_pressure_pa
from sim_plant.emulator.peer import Send
from sim_plant.plant import Plant
from sim_plant.sensors import SENSORS
from sim_plant.world.whole import World

IMU, DVL, DEPTH, FIX = map(SENSORS.index, ("imu", "dvl", "depth", "fix"))
HEARTBEAT = dialect.MAVLink_heartbeat_message
OUTPUTS, NEUTRAL_US = 16, 1500


class Autopilot(ABC):
    """It is set up as the manual asks, unless `plant.autopilot` says otherwise. Its filter is dead reckoning."""

    KIND: int
    VERSION: tuple[int, ...]
    DEFAULT_HZ: ClassVar[dict[int, float]]
    timeout_s: float
    command_bytes: int

    def __init__(self, world: World, plant: Plant, send: Send, parameters: dict[str, float]) -> None:
        self._world, self._plant, self._send, self._pulses = world, plant, send, world.pulses
        self._address = world.mavlink.system, world.mavlink.component
        self._parameters = parameters | world.plant.autopilot.parameters
        self._version = world.plant.autopilot.version or self.VERSION
        self._frames, self._gauge = MavlinkFrames(), gauge_spec(world)
        self._position_m = np.array(list(plant.c.truth.position_m))
        self._ping: tuple[int, np.ndarray] | None = None
        self._sequence = self._reboots = 0
        self.timed_out = False
        plant.c.sensors[DVL].in_world_axes = True
        self._boot(0)

    @abstractmethod
    def _obey(self, message: Any, now_ns: int) -> bool:
        """Returns whether it was a command to the planes, and was taken."""

    @abstractmethod
    def _watch(self, now_ns: int) -> None:
        """Time-outs, and any loop of its own."""

    @abstractmethod
    def _mode(self) -> tuple[int, int]:
        """The heartbeat's base and custom modes."""

    def _interval_ns(self, asked_us: float) -> int | None:
        """What it makes of a requested interval; None to refuse."""
        return round(asked_us * 1000)

    def _boot(self, now_ns: int) -> None:
        self._boot_ns = now_ns
        self._intervals_ns = {
            number: round(1e9 / hz) for number, hz in {**self.DEFAULT_HZ, HEARTBEAT.id: 1, TEXT.id: 1}.items()
        }
        self._due_ns: dict[int, int] = {}
        self._outputs_us: list[float] = OUTPUTS * [float(NEUTRAL_US)]

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        commanded = False
        for frame in self._frames.feed(data):
            message = frame.message()
            if getattr(message, "target_system", None) != self._address[0]:
                continue
            if isinstance(message, dialect.MAVLink_param_request_read_message):
                self._send_parameter(message.param_id)
            elif getattr(message, "command", None) in (
                dialect.MAV_CMD_SET_MESSAGE_INTERVAL,
                dialect.MAV_CMD_REQUEST_MESSAGE,
            ):
                self._acknowledge(message.command, self._serve(message))
            else:
                commanded |= self._obey(message, now_ns)
        return commanded

    def poll(self, now_ns: int) -> None:
        if self._plant.reboots != self._reboots:
            self._reboots = self._plant.reboots
            self._boot(now_ns)
        self._watch(now_ns)
        boot_ms = (now_ns - self._boot_ns) // 1_000_000
        if self._is_due(HEARTBEAT, now_ns):
            base_mode, custom_mode = self._mode()
            self._write(
                HEARTBEAT,
                custom_mode,
                dialect.MAV_TYPE_SUBMARINE,
                self.KIND,
                base_mode,
                dialect.MAV_STATE_ACTIVE,
                3,
            )
        if self._is_due(SERVOS, now_ns):
            widths = [round(width) for width in self._outputs_us]
            self._write(SERVOS, boot_ms * 1000 % 2**32, *widths[:8], 0, *widths[8:])
        if self._plant.leaking and self._is_due(TEXT, now_ns):
            self._write(TEXT, dialect.MAV_SEVERITY_CRITICAL, b"Leak Detected", 0, 0)
        self._relay_sensors(now_ns, boot_ms)

    def _relay_sensors(self, now_ns: int, boot_ms: int) -> None:
        while reading := self._plant.take(DEPTH):
            self._position_m[2] = reading.value[0]
            if self._is_due(PRESSURE, now_ns):
                self._write(PRESSURE, boot_ms, absolute_pressure_pa(reading.value[0], self._gauge) / 100, 0, 1000, 0)
        while reading := self._plant.take(FIX):
            self._position_m[:2] = list(reading.value[0:2])
        while reading := self._plant.take(DVL):
            if reading.valid:  # without a velocity there is no position, and the message is not sent
                self._relay_ping(reading, now_ns, boot_ms)
        while reading := self._plant.take(IMU):
            if reading.valid and self._is_due(ATTITUDE, now_ns):
                w, x, y, z, *rates = reading.value
                taken_ms = max(reading.taken_ns - self._boot_ns, 0) // 1_000_000
                self._write(ATTITUDE, taken_ms, *euler_from_quaternion((w, x, y, z)), *rates, is_imu=True)

    def _relay_ping(self, reading: Any, now_ns: int, boot_ms: int) -> None:
        velocity, launch_ns = np.array(list(reading.value[0:3])), self._plant.c.launch_ns
        if self._ping and self._plant.condition != "held":
            elapsed_s = (now_ns - max(self._ping[0], launch_ns)) / 1e9
            self._position_m[:2] += elapsed_s * (self._ping[1] + velocity)[:2] / 2
        self._ping = now_ns, velocity
        if self._is_due(POSITION, now_ns):
            self._write(POSITION, boot_ms, *self._position_m, *velocity)
        if 0 < (range_cm := round(100 * reading.value[3])) < 65535 and self._is_due(RANGE, now_ns):
            self._write(RANGE, boot_ms, 0, 65535, range_cm, 1, 0, dialect.MAV_SENSOR_ROTATION_PITCH_270, *8 * [0])

    def _is_due(self, kind: Any, now_ns: int) -> bool:
        interval_ns, due_ns = self._intervals_ns.get(kind.id), self._due_ns.get(kind.id, now_ns)
        if interval_ns is None or now_ns < due_ns - interval_ns // 4:
            return False
        self._due_ns[kind.id] = max(due_ns, now_ns - interval_ns // 2) + interval_ns
        return True

    def _serve(self, request: Any) -> bool:
        number = round(request.param1)
        if request.command == dialect.MAV_CMD_REQUEST_MESSAGE:
            if number == dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
                version = int.from_bytes(bytes([*self._version, 255]), "big")
                self._write(dialect.MAVLink_autopilot_version_message, 0, 0, version, *47 * [0])
            return bool(number == dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
        if request.param2 <= 0 or not (interval_ns := self._interval_ns(request.param2)):
            return False
        self._intervals_ns[number] = interval_ns
        self._due_ns.pop(number, None)
        return True

    def _send_parameter(self, name: str) -> None:
        if (value := self._parameters.get(name)) is None:
            return
        kind = dialect.MAV_PARAM_TYPE_REAL32
        if self.KIND == dialect.MAV_AUTOPILOT_PX4 and name.endswith("_ACT"):
            value, kind = struct.unpack("<f", struct.pack("<i", int(value)))[0], dialect.MAV_PARAM_TYPE_INT32
        self._write(dialect.MAVLink_param_value_message, value, len(self._parameters), 65535, name.encode(), kind)

    def _acknowledge(self, command: int, accepted: bool) -> None:
        result = dialect.MAV_RESULT_ACCEPTED if accepted else dialect.MAV_RESULT_DENIED
        self._write(dialect.MAVLink_command_ack_message, command, result, 0, 0, 0, 0)

    def _drive(self) -> None:
        self._plant.command(self._pulses.values([self._outputs_us[channel] for channel in self._pulses.channels]))

    def _write(self, kind: Any, *fields: Any, is_imu: bool = False) -> None:
        self._send(0, pack_values(kind, self._sequence, *self._address, fields), is_imu)
        self._sequence = (self._sequence + 1) & 0xFF
