"""The behaviour that the emulated ArduSub and PX4 share: message streams, requests and parameters."""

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
from sim_plant.emulator.device_interface import SendPacket
from sim_plant.emulator.estimator import Estimator
from sim_plant.emulator.serial_devices import DEPTH, DVL, FIX, IMU, absolute_pressure_pa
from sim_plant.plant import Plant
from sim_plant.world.autopilot import EmulatedAutopilot
from sim_plant.world.faults import Fault

OUTPUTS = 16  # the number of servo outputs
NEUTRAL_US = 1500
BOOT_DURATION_NS = 2_000_000_000  # the autopilot is silent for this long after a reboot
LEAK_REPEAT_NS = 20_000_000_000  # the interval between leak warnings
MAX_RANGE_CM = 65535
INVALID_RANGE_CM = 30  # the distance sent in a reading that is flagged as invalid
BATTERY_EMPTY_MV = 13_200
BATTERY_FULL_MV = 16_800
BATTERY_FAULT_PERCENT = 10  # the most charge that is reported during a battery fault


class Autopilot(ABC):
    """The base class of the emulated MAVLink autopilots, as a companion computer sees them.

    It implements `EmulatedDevices`. `parameters` are the values that the manual recommends, and those in `settings`,
    the `[plant.autopilot]` table, override them.
    """

    AUTOPILOT_TYPE: int  # a MAV_AUTOPILOT value
    DEFAULT_VERSION: tuple[int, ...]  # of the firmware
    DEFAULT_HZ: ClassVar[dict[int, float]]  # each stream's rate after boot, by message ID
    timeout_s: float
    command_bytes: int

    def __init__(
        self,
        config: VehicleConfig,
        settings: EmulatedAutopilot,
        plant: Plant,
        send: SendPacket,
        parameters: dict[str, float],
    ) -> None:
        self._config, self._plant, self._send, self._pulses = config, plant, send, config.pulses
        self._address, self._settings = (config.host.mavlink.system, config.host.mavlink.component), settings
        self._parameters = parameters | {name.upper(): value for name, value in self._settings.parameters.items()}
        self._version = tuple(self._settings.version or self.DEFAULT_VERSION)
        self._frames, self._gauge, self._estimator = MavlinkFrames(), gauge_spec(config), Estimator(plant)
        self._faults: Sequence[Fault] = ()
        self._next_leak_warning_ns = self._sequence = 0
        self._armed = self._settings.armed
        self.timed_out = False
        plant.c.sensors[DVL].in_world_axes = True
        self._boot(0)

    @abstractmethod
    def _handle_command(self, message: Any, now_ns: int) -> bool:
        """Act on a message specific to this autopilot, and return whether it was an accepted plane command."""

    @abstractmethod
    def _update_control(self, now_ns: int) -> None:
        """Check the command time-outs, and run the autopilot's own control loop if it has one."""

    @abstractmethod
    def _heartbeat_fields(self) -> tuple[int, int, int]:
        """Return the heartbeat's base mode, custom mode and system status."""

    @abstractmethod
    def _send_own_streams(self, now_ns: int, boot_ms: int) -> None:
        """Send the messages that are due and that only this kind of autopilot sends."""

    @abstractmethod
    def _encode_parameter(self, name: str) -> tuple[float, int] | None:
        """Return a parameter's value and type as PARAM_VALUE carries them, or None if there is no such parameter."""

    def _granted_interval_ns(self, requested_us: float) -> int | None:
        """Return the message interval that the autopilot uses for a requested one, or None if it refuses."""
        return round(requested_us * 1000)

    def _local_position(self, now_ns: int) -> Any:
        """Return the north, east and down to send in LOCAL_POSITION_NED, or None if that message is not sent."""
        return self._estimator.local_position_m if self._estimator.has_position(now_ns) else None

    def _boot(self, now_ns: int) -> None:
        """Reset the autopilot's clock, stream rates and outputs.

        The first boot, at time 0, is instant. After a later one the autopilot is silent for `BOOT_DURATION_NS`.
        """
        self._boot_ns = now_ns
        self._ready_ns = now_ns + BOOT_DURATION_NS if now_ns else 0
        self._intervals_ns = {
            message_id: round(1e9 / hz) for message_id, hz in {**self.DEFAULT_HZ, HEARTBEAT.id: 1}.items()
        }
        self._due_ns: dict[int, int] = {}
        self._outputs_us: list[float] = OUTPUTS * [0.0]

    def set_active_faults(self, faults: Sequence[Fault], now_ns: int) -> None:
        """Store the active faults, and disarm or reboot if a fault of that kind has just begun."""
        new_kinds = {fault.kind for fault in faults if fault not in self._faults}
        self._faults = faults
        self._armed &= not new_kinds & {"disarm", "reboot"}
        if "reboot" in new_kinds:
            self._estimator.reboot(now_ns)
            self._boot(now_ns)
            self._command_plant()

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        """Handle the MAVLink messages in `data`, and return whether any was an accepted command to the planes.

        Messages are ignored while the autopilot boots, and if they are for another system.
        """
        commanded = False
        for frame in self._frames.feed(data):
            message = frame.message()
            if getattr(message, "target_system", None) != self._address[0] or now_ns < self._ready_ns:
                continue
            if isinstance(message, dialect.MAVLink_param_request_read_message):
                self._send_parameter(message.param_id)
            elif getattr(message, "command", None) in (
                dialect.MAV_CMD_SET_MESSAGE_INTERVAL,
                dialect.MAV_CMD_REQUEST_MESSAGE,
            ):
                self._acknowledge(message, self._handle_message_request(message))
            else:
                commanded |= self._handle_command(message, now_ns)
        return commanded

    def poll(self, now_ns: int) -> None:
        """Check the time-outs, and send every message that is due.

        While the autopilot boots, it sends nothing and discards the sensors' readings.
        """
        if now_ns < self._ready_ns:
            for sensor in (IMU, DVL, DEPTH, FIX):
                while self._plant.take_reading(sensor):
                    pass
            return
        self._update_control(now_ns)
        boot_ms = (now_ns - self._boot_ns) // 1_000_000
        if self._claim_send_slot(HEARTBEAT, now_ns):
            base_mode, custom_mode, state = self._heartbeat_fields()
            base_mode |= dialect.MAV_MODE_FLAG_SAFETY_ARMED * self._armed
            self._send_message(
                HEARTBEAT, custom_mode, dialect.MAV_TYPE_SUBMARINE, self.AUTOPILOT_TYPE, base_mode, state, 3
            )
        if self._claim_send_slot(SERVOS, now_ns):
            widths = [round(width) for width in self._outputs_us]
            self._send_message(SERVOS, boot_ms * 1000 % 2**32, *widths[:8], 0, *widths[8:])
        if self._claim_send_slot(BATTERY, now_ns):
            self._send_battery(now_ns)
        if self._plant.leaking and now_ns >= self._next_leak_warning_ns:
            self._next_leak_warning_ns = now_ns + LEAK_REPEAT_NS
            self._send_status_text("Leak Detected")
        self._send_sensor_streams(now_ns, boot_ms)

    def _send_sensor_streams(self, now_ns: int, boot_ms: int) -> None:
        """Pass the plant's new readings to the estimator, and send the sensor and navigation messages that are due."""
        estimator, has_new_velocity = self._estimator, False
        while reading := self._plant.take_reading(DEPTH):
            estimator.update_depth(reading.value[0])
            if self._claim_send_slot(PRESSURE, now_ns):
                self._send_message(
                    PRESSURE, boot_ms, absolute_pressure_pa(reading.value[0], self._gauge) / 100, 0, 1000, 0
                )
        while reading := self._plant.take_reading(FIX):
            if reading.valid:
                estimator.update_fix(list(reading.value[0:2]), now_ns)
        while reading := self._plant.take_reading(DVL):
            if reading.valid:
                estimator.update_velocity(list(reading.value[0:3]), now_ns)
                has_new_velocity = True
            self._send_range(round(100 * reading.value[3]) if reading.valid else None, now_ns, boot_ms)
        self._send_own_streams(now_ns, boot_ms)
        if (has_new_velocity or not estimator.has_recent_velocity(now_ns)) and self._claim_send_slot(POSITION, now_ns):
            estimator.predict(now_ns)
            if (position_m := self._local_position(now_ns)) is not None:
                self._send_message(POSITION, boot_ms, *position_m, *estimator.velocity_mps)
        while reading := self._plant.take_reading(IMU):
            if reading.valid and self._claim_send_slot(ATTITUDE, now_ns):
                w, x, y, z, *rates = reading.value[0:7]
                taken_ms = max(reading.taken_ns - self._boot_ns, 0) // 1_000_000
                self._send_message(ATTITUDE, taken_ms, *euler_from_quaternion((w, x, y, z)), *rates, is_imu=True)

    def _send_range(self, range_cm: int | None, now_ns: int, boot_ms: int) -> None:
        """Send the altitude as DISTANCE_SENSOR, if that message is due and can hold the value.

        A `range_cm` of None is sent as a reading that is flagged as invalid.
        """
        if (range_cm is None or 0 < range_cm < MAX_RANGE_CM) and self._claim_send_slot(RANGE, now_ns):
            down, invalid = dialect.MAV_SENSOR_ROTATION_PITCH_270, range_cm is None
            fields = boot_ms, 0, MAX_RANGE_CM, range_cm or INVALID_RANGE_CM, 1, 0, down, *7 * [0], invalid
            self._send_message(RANGE, *fields, component=self._settings.range_component)

    def _send_battery(self, now_ns: int) -> None:
        """Send BATTERY_STATUS, with a charge that falls linearly from the launch, or is low during a battery fault."""
        elapsed_s = (now_ns - self._plant.c.launch_ns) / 1e9 if self._plant.condition != "held" else 0
        percent = max(self._settings.battery_percent - 100 * elapsed_s / (self._settings.endurance_s or math.inf), 0)
        state = dialect.MAV_BATTERY_CHARGE_STATE_OK
        if any(fault.kind == "battery" for fault in self._faults):
            percent, state = min(percent, BATTERY_FAULT_PERCENT), dialect.MAV_BATTERY_CHARGE_STATE_LOW
        cell_voltages_mv = round(BATTERY_EMPTY_MV + (BATTERY_FULL_MV - BATTERY_EMPTY_MV) * percent / 100), *9 * [0xFFFF]
        self._send_message(BATTERY, -1, -1, 0x7FFF, *cell_voltages_mv, -1, 0, 0, 0, int(percent), 0, state, *6 * [0])

    def _claim_send_slot(self, message_type: Any, now_ns: int) -> bool:
        """Return whether a streamed message is due and, if it is, schedule the next one.

        A message may go a quarter of its interval early, because it can be sent only when the rig polls.
        """
        interval_ns, due_ns = self._intervals_ns.get(message_type.id), self._due_ns.get(message_type.id, now_ns)
        if interval_ns is None or now_ns < due_ns - interval_ns // 4:
            return False
        self._due_ns[message_type.id] = max(due_ns, now_ns - interval_ns // 2) + interval_ns
        return True

    def _handle_message_request(self, request: Any) -> bool:
        """Carry out a REQUEST_MESSAGE or SET_MESSAGE_INTERVAL command, and return whether it was accepted."""
        message_id = round(request.param1)
        if request.command == dialect.MAV_CMD_REQUEST_MESSAGE:
            return self._send_requested_message(message_id)
        if request.param2 <= 0 or not (interval_ns := self._granted_interval_ns(request.param2)):
            return False
        self._intervals_ns[message_id] = interval_ns
        self._due_ns.pop(message_id, None)
        return True

    def _send_requested_message(self, message_id: int) -> bool:
        """Send AUTOPILOT_VERSION or GPS_GLOBAL_ORIGIN once, and return whether the message was sent.

        No other message can be requested, and the origin is known only after a fix.
        """
        if message_id == dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
            version = int.from_bytes(bytes([*self._version, 255]), "big")
            self._send_message(dialect.MAVLink_autopilot_version_message, 0, 0, version, *47 * [0])
        elif message_id == ORIGIN.id and self._estimator.knows_origin:
            plant_origin = self._config.mission.geodetic_origin or Origin(
                DEFAULT_ORIGIN.latitude_deg, DEFAULT_ORIGIN.longitude_deg
            )
            origin_deg = to_global(plant_origin, *map(float, self._estimator.origin_m[:2]))
            self._send_message(ORIGIN, *(round(1e7 * angle) for angle in origin_deg), 0, 0)
        else:
            return False
        return True

    def _send_parameter(self, name: str) -> None:
        """Send a parameter's value as PARAM_VALUE, or nothing if there is no such parameter."""
        if found := self._encode_parameter(name):
            value, value_type = found
            self._send_message(
                dialect.MAVLink_param_value_message, value, len(self._parameters), 65535, name.encode(), value_type
            )

    def _acknowledge(self, request: Any, accepted: bool) -> None:
        """Send the COMMAND_ACK that accepts or denies `request`."""
        result = dialect.MAV_RESULT_ACCEPTED if accepted else dialect.MAV_RESULT_DENIED
        sender = request.get_srcSystem(), request.get_srcComponent()
        self._send_message(dialect.MAVLink_command_ack_message, request.command, result, 0, 0, *sender)

    def _send_status_text(self, text: str) -> None:
        """Send `text` as a STATUSTEXT of critical severity."""
        self._send_message(TEXT, dialect.MAV_SEVERITY_CRITICAL, text.encode(), 0, 0)

    def _command_plant(self) -> None:
        """Convert the outputs' pulse widths to an actuator command, and send it to the plant."""
        # With no pulse, a plane trails in the flow, and the propeller stops.
        outputs = zip(self._pulses.channels, self._pulses.trims_us, strict=True)
        self._plant.command(
            self._pulses.commands_from_widths([self._outputs_us[channel] or trim for channel, trim in outputs])
        )

    def _send_message(
        self, message_type: Any, *fields: Any, is_imu: bool = False, component: int | None = None
    ) -> None:
        """Pack a MAVLink message from `fields`, which are in wire order, and send it to the controller.

        It comes from `component` if that is given, and otherwise from the autopilot's own component.
        """
        self._send(
            0,
            pack_values(message_type, self._sequence, self._address[0], component or self._address[1], fields),
            is_imu,
        )
        self._sequence = (self._sequence + 1) & 0xFF
