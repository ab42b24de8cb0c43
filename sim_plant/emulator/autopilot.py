"""What ArduSub and PX4 have in common, as a companion sees them: streams, commands and parameters."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from ctrl_core.files.geodesy import Origin, to_global
from ctrl_core.rotations import euler_from_quaternion
from firmware_host.configuration.vehicle_config import DEFAULT_ORIGIN, VehicleConfig
from firmware_host.devices.mavlink import MavlinkFrames, dialect, pack_values
from firmware_host.mavlink.link import ATTITUDE, BATTERY, HEARTBEAT, ORIGIN, POSITION, PRESSURE, RANGE, SERVOS, TEXT
from firmware_host.runtime.prepare import gauge_spec
from sim_plant.emulator.devices import DEPTH, DVL, FIX, IMU, absolute_pressure_pa
from sim_plant.emulator.estimator import Estimator
from sim_plant.emulator.peer import Send
from sim_plant.plant import Plant
from sim_plant.world.autopilot import EmulatedAutopilot
from sim_plant.world.faults import Fault

OUTPUTS, NEUTRAL_US = 16, 1500
BOOTING_NS = 2_000_000_000
LEAK_REPEAT_NS = 20_000_000_000
MAX_RANGE_CM = 65535
FALSE_RANGE_CM = 30  # what goes with "invalid"
EMPTY_MV, FULL_MV, FAULTED_PERCENT = 13_200, 16_800, 10


class Autopilot(ABC):
    """It is set up as the manual asks, unless `plant.autopilot` says otherwise."""

    KIND: int
    VERSION: tuple[int, ...]
    DEFAULT_HZ: ClassVar[dict[int, float]]
    timeout_s: float
    command_bytes: int

    def __init__(
        self, config: VehicleConfig, settings: EmulatedAutopilot, plant: Plant, send: Send, parameters: dict[str, float]
    ) -> None:
        self._config, self._plant, self._send, self._pulses = config, plant, send, config.pulses
        self._address, self._settings = (config.host.mavlink.system, config.host.mavlink.component), settings
        self._parameters = parameters | {name.upper(): value for name, value in self._settings.parameters.items()}
        self._version = tuple(self._settings.version or self.VERSION)
        self._frames, self._gauge, self._estimator = MavlinkFrames(), gauge_spec(config), Estimator(plant)
        self._faults: Sequence[Fault] = ()
        self._leak_ns = self._sequence = 0
        self._armed = self._settings.armed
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
    def _mode(self) -> tuple[int, int, int]:
        """The heartbeat's base mode, custom mode and state."""

    @abstractmethod
    def _stream(self, now_ns: int, boot_ms: int) -> None:
        """Sends what only this kind of autopilot does."""

    @abstractmethod
    def _parameter(self, name: str) -> tuple[float, int] | None:
        """A parameter's value as it goes on the wire, and its type."""

    def _interval_ns(self, asked_us: float) -> int | None:
        """What it makes of a requested interval; None to refuse."""
        return round(asked_us * 1000)

    def _local_position(self, now_ns: int) -> Any:
        """None if it sends none."""
        return self._estimator.local_m if self._estimator.has_position(now_ns) else None

    def _boot(self, now_ns: int) -> None:
        self._boot_ns = now_ns
        self._awake_ns = now_ns + BOOTING_NS if now_ns else 0
        self._intervals_ns = {number: round(1e9 / hz) for number, hz in {**self.DEFAULT_HZ, HEARTBEAT.id: 1}.items()}
        self._due_ns: dict[int, int] = {}
        self._outputs_us: list[float] = OUTPUTS * [0.0]

    def suffer(self, faults: Sequence[Fault], now_ns: int) -> None:
        begun = {fault.kind for fault in faults if fault not in self._faults}
        self._faults = faults
        self._armed &= not begun & {"disarm", "reboot"}
        if "reboot" in begun:
            self._estimator.reboot(now_ns)
            self._boot(now_ns)
            self._drive()

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        commanded = False
        for frame in self._frames.feed(data):
            message = frame.message()
            if getattr(message, "target_system", None) != self._address[0] or now_ns < self._awake_ns:
                continue
            if isinstance(message, dialect.MAVLink_param_request_read_message):
                self._send_parameter(message.param_id)
            elif getattr(message, "command", None) in (
                dialect.MAV_CMD_SET_MESSAGE_INTERVAL,
                dialect.MAV_CMD_REQUEST_MESSAGE,
            ):
                self._acknowledge(message, self._serve(message))
            else:
                commanded |= self._obey(message, now_ns)
        return commanded

    def poll(self, now_ns: int) -> None:
        if now_ns < self._awake_ns:
            for sensor in (IMU, DVL, DEPTH, FIX):
                while self._plant.take(sensor):
                    pass
            return
        self._watch(now_ns)
        boot_ms = (now_ns - self._boot_ns) // 1_000_000
        if self._is_due(HEARTBEAT, now_ns):
            base_mode, custom_mode, state = self._mode()
            base_mode |= dialect.MAV_MODE_FLAG_SAFETY_ARMED * self._armed
            self._write(HEARTBEAT, custom_mode, dialect.MAV_TYPE_SUBMARINE, self.KIND, base_mode, state, 3)
        if self._is_due(SERVOS, now_ns):
            widths = [round(width) for width in self._outputs_us]
            self._write(SERVOS, boot_ms * 1000 % 2**32, *widths[:8], 0, *widths[8:])
        if self._is_due(BATTERY, now_ns):
            self._send_battery(now_ns)
        if self._plant.leaking and now_ns >= self._leak_ns:
            self._leak_ns = now_ns + LEAK_REPEAT_NS
            self._announce("Leak Detected")
        self._relay_sensors(now_ns, boot_ms)

    def _relay_sensors(self, now_ns: int, boot_ms: int) -> None:
        estimator, pinged = self._estimator, False
        while reading := self._plant.take(DEPTH):
            estimator.sound(reading.value[0])
            if self._is_due(PRESSURE, now_ns):
                self._write(PRESSURE, boot_ms, absolute_pressure_pa(reading.value[0], self._gauge) / 100, 0, 1000, 0)
        while reading := self._plant.take(FIX):
            if reading.valid:
                estimator.fix(list(reading.value[0:2]), now_ns)
        while reading := self._plant.take(DVL):
            if reading.valid:
                estimator.ping(list(reading.value[0:3]), now_ns)
                pinged = True
            self._send_range(round(100 * reading.value[3]) if reading.valid else None, now_ns, boot_ms)
        self._stream(now_ns, boot_ms)
        if (pinged or not estimator.has_pings(now_ns)) and self._is_due(POSITION, now_ns):
            estimator.coast(now_ns)
            if (position_m := self._local_position(now_ns)) is not None:
                self._write(POSITION, boot_ms, *position_m, *estimator.velocity_mps)
        while reading := self._plant.take(IMU):
            if reading.valid and self._is_due(ATTITUDE, now_ns):
                w, x, y, z, *rates = reading.value[0:7]
                taken_ms = max(reading.taken_ns - self._boot_ns, 0) // 1_000_000
                self._write(ATTITUDE, taken_ms, *euler_from_quaternion((w, x, y, z)), *rates, is_imu=True)

    def _send_range(self, range_cm: int | None, now_ns: int, boot_ms: int) -> None:
        if (range_cm is None or 0 < range_cm < MAX_RANGE_CM) and self._is_due(RANGE, now_ns):
            down, invalid = dialect.MAV_SENSOR_ROTATION_PITCH_270, range_cm is None
            fields = boot_ms, 0, MAX_RANGE_CM, range_cm or FALSE_RANGE_CM, 1, 0, down, *7 * [0], invalid
            self._write(RANGE, *fields, component=self._settings.range_component)

    def _send_battery(self, now_ns: int) -> None:
        spent_s = (now_ns - self._plant.c.launch_ns) / 1e9 if self._plant.condition != "held" else 0
        percent = max(self._settings.battery_percent - 100 * spent_s / (self._settings.endurance_s or math.inf), 0)
        state = dialect.MAV_BATTERY_CHARGE_STATE_OK
        if any(fault.kind == "battery" for fault in self._faults):
            percent, state = min(percent, FAULTED_PERCENT), dialect.MAV_BATTERY_CHARGE_STATE_LOW
        cells = round(EMPTY_MV + (FULL_MV - EMPTY_MV) * percent / 100), *9 * [0xFFFF]
        self._write(BATTERY, -1, -1, 0x7FFF, *cells, -1, 0, 0, 0, int(percent), 0, state, *6 * [0])

    def _is_due(self, kind: Any, now_ns: int) -> bool:
        interval_ns, due_ns = self._intervals_ns.get(kind.id), self._due_ns.get(kind.id, now_ns)
        if interval_ns is None or now_ns < due_ns - interval_ns // 4:
            return False
        self._due_ns[kind.id] = max(due_ns, now_ns - interval_ns // 2) + interval_ns
        return True

    def _serve(self, request: Any) -> bool:
        number = round(request.param1)
        if request.command == dialect.MAV_CMD_REQUEST_MESSAGE:
            return self._send_once(number)
        if request.param2 <= 0 or not (interval_ns := self._interval_ns(request.param2)):
            return False
        self._intervals_ns[number] = interval_ns
        self._due_ns.pop(number, None)
        return True

    def _send_once(self, number: int) -> bool:
        if number == dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
            version = int.from_bytes(bytes([*self._version, 255]), "big")
            self._write(dialect.MAVLink_autopilot_version_message, 0, 0, version, *47 * [0])
        elif number == ORIGIN.id and self._estimator.knows_origin:
            zero = self._config.mission.geodetic_origin or Origin(
                DEFAULT_ORIGIN.latitude_deg, DEFAULT_ORIGIN.longitude_deg
            )
            place = to_global(zero, *map(float, self._estimator.origin_m[:2]))
            self._write(ORIGIN, *(round(1e7 * angle) for angle in place), 0, 0)
        else:
            return False
        return True

    def _send_parameter(self, name: str) -> None:
        if found := self._parameter(name):
            value, kind = found
            self._write(dialect.MAVLink_param_value_message, value, len(self._parameters), 65535, name.encode(), kind)

    def _acknowledge(self, request: Any, accepted: bool) -> None:
        result = dialect.MAV_RESULT_ACCEPTED if accepted else dialect.MAV_RESULT_DENIED
        sender = request.get_srcSystem(), request.get_srcComponent()
        self._write(dialect.MAVLink_command_ack_message, request.command, result, 0, 0, *sender)

    def _announce(self, text: str) -> None:
        self._write(TEXT, dialect.MAV_SEVERITY_CRITICAL, text.encode(), 0, 0)

    def _drive(self) -> None:
        # With no pulse a plane trails in the flow, and the propeller stops.
        outputs = zip(self._pulses.channels, self._pulses.trims_us, strict=True)
        self._plant.command(
            self._pulses.commands_from_widths([self._outputs_us[channel] or trim for channel, trim in outputs])
        )

    def _write(self, kind: Any, *fields: Any, is_imu: bool = False, component: int | None = None) -> None:
        self._send(
            0, pack_values(kind, self._sequence, self._address[0], component or self._address[1], fields), is_imu
        )
        self._sequence = (self._sequence + 1) & 0xFF
