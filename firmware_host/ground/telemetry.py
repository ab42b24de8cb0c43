"""The MAVLink telemetry messages that report the vehicle's state, and their schedule."""

import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from ctrl_core.files.geodesy import to_global
from ctrl_core.kernel.binding import HAZARDS, MODES, REASONS, hazard_names
from ctrl_core.onboard.kernel_config.failsafes import arming_checks
from ctrl_core.rotations import euler_from_quaternion
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.devices.mavlink import dialect
from firmware_host.ground.loop_client import LoopClient
from firmware_host.ground.mission_items import UNITS_PER_DEGREE, clamp_to_int
from firmware_host.ground.modes import AVAILABLE_MODES_ID, RawMessage, available_modes_messages, custom_mode_of
from firmware_host.ground.rate_limiter import Clock

SHORTEST_INTERVAL_S = 0.05
# Without this message some QGroundControl versions fall back to MAVLink 1.
PROTOCOL_VERSION_ID = 300
_PROTOCOL_VERSION_CRC_EXTRA = 217
CAPABILITIES = (
    dialect.MAV_PROTOCOL_CAPABILITY_MISSION_INT
    | dialect.MAV_PROTOCOL_CAPABILITY_COMMAND_INT
    | dialect.MAV_PROTOCOL_CAPABILITY_MISSION_FENCE
    | dialect.MAV_PROTOCOL_CAPABILITY_MAVLINK2
)
_FLOAT_MAX = float(np.finfo(np.float32).max)
_NO_BATTERY = 0xFFFF, -1, -1  # SYS_STATUS's values for an unknown voltage, current and remaining charge
# From each health bit of SYS_STATUS to the prefixes of the names of the hazards that clear it.
_HEALTH_HAZARDS = {
    dialect.MAV_SYS_STATUS_SENSOR_3D_GYRO: ("imu",),
    dialect.MAV_SYS_STATUS_SENSOR_3D_ACCEL: ("imu",),
    dialect.MAV_SYS_STATUS_SENSOR_3D_MAG: ("imu",),
    dialect.MAV_SYS_STATUS_SENSOR_ABSOLUTE_PRESSURE: ("depth",),
    dialect.MAV_SYS_STATUS_SENSOR_OPTICAL_FLOW: ("dvl",),  # the nearest thing to a DVL
    dialect.MAV_SYS_STATUS_SENSOR_XY_POSITION_CONTROL: ("coasting", "uncertainty", "cross_track"),
    dialect.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS: ("actuator_link", "plane_jammed"),
    dialect.MAV_SYS_STATUS_GEOFENCE: ("fence", "too_deep", "too_shallow"),
    dialect.MAV_SYS_STATUS_AHRS: ("imu", "non_finite"),
}


class Telemetry:
    """The telemetry streams, which are built from the loop's latest outputs, each at its own interval.

    Each stream is a method that returns a list of messages. `mission_current` is the one for MISSION_CURRENT.
    """

    def __init__(
        self, config: VehicleConfig, loop: LoopClient, mission_current: Callable[[], list[Any]], clock: Clock
    ) -> None:
        mission, settings = config.mission, config.host.ground_station
        self._loop, self._clock, self._origin = loop, clock, mission.geodetic_origin
        self._mode_numbering = settings.mode_numbers if settings else "px4"
        self._max_rps = mission.vehicle.propeller.max_rps
        self._battery = _NO_BATTERY
        self._arming_checks = arming_checks(mission)
        # From each message id to its default interval in seconds, and the function that builds it.
        self._streams: dict[int, tuple[float, Callable[[], list[Any]]]] = {
            dialect.MAVLINK_MSG_ID_HEARTBEAT: (1.0, self._heartbeat),
            dialect.MAVLINK_MSG_ID_SYS_STATUS: (1.0, self._sys_status),
            dialect.MAVLINK_MSG_ID_ATTITUDE: (0.1, self._attitude),
            dialect.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: (0.5, self._attitude_quaternion),
            dialect.MAVLINK_MSG_ID_LOCAL_POSITION_NED: (0.2, self._local_position),
            dialect.MAVLINK_MSG_ID_MISSION_CURRENT: (1.0, mission_current),
            dialect.MAVLINK_MSG_ID_VFR_HUD: (0.5, self._vfr_hud),
            dialect.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: (1.0, self._extended_sys_state),
            dialect.MAVLINK_MSG_ID_NAMED_VALUE_FLOAT: (0.5, self._named_values),
            dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION: (math.inf, _autopilot_version),
            PROTOCOL_VERSION_ID: (math.inf, _protocol_version),
        }
        if self._origin:
            self._streams[dialect.MAVLINK_MSG_ID_GLOBAL_POSITION_INT] = (0.2, self._global_position)
            self._streams[dialect.MAVLINK_MSG_ID_HOME_POSITION] = (2.0, self._home_position)
        self._intervals_s = {message_id: interval for message_id, (interval, _) in self._streams.items()}
        self._sent_s = dict.fromkeys(self._streams, -1e9)
        self._last_heartbeat_state: tuple[int, bool] | None = None  # the mode, and whether the outputs were fresh

    def take_due_messages(self) -> list[Any]:
        """Return the messages that are due to be sent, and schedule the next of each.

        A heartbeat is due at once when the mode changes, or when the loop's outputs become stale or fresh.
        """
        now_s, messages = self._clock(), []
        if (state := (self._loop.outputs["mode"], self._loop.has_fresh_outputs)) != self._last_heartbeat_state:
            self._last_heartbeat_state, self._sent_s[dialect.MAVLINK_MSG_ID_HEARTBEAT] = state, -1e9
        for message_id, interval_s in self._intervals_s.items():
            if (waited_s := now_s - self._sent_s[message_id]) >= interval_s:
                self._sent_s[message_id] = now_s - waited_s % interval_s if waited_s < 2 * interval_s else now_s
                messages += self.build_messages(message_id)
        return messages

    def set_battery(self, volts: float, percent: int) -> None:
        """Store the battery's voltage and remaining charge, for SYS_STATUS to report."""
        self._battery = min(round(1000 * volts), _NO_BATTERY[0]), -1, percent

    def build_messages(self, message_id: float, index: float = 0) -> list[Any]:
        """Return the messages with this id, or an empty list if the id is not supported.

        Messages that carry measurements are withheld while the loop's outputs are stale. `index` selects the mode for
        AVAILABLE_MODES.
        """
        if message_id == AVAILABLE_MODES_ID:
            return available_modes_messages(self._mode_numbering, index)
        if message_id not in self._streams:
            return []
        interval_s, build = self._streams[int(message_id)]
        always_valid = message_id == dialect.MAVLINK_MSG_ID_HEARTBEAT or interval_s == math.inf
        return build() if always_valid or self._loop.has_fresh_outputs else []

    def set_interval(self, message_id: float, interval_us: float) -> bool:
        """Set the interval of the message with this id, and return whether it could be set.

        An interval of 0 restores the default, and a negative one stops the message. The heartbeat's cannot be changed.
        """
        if message_id not in self._streams or message_id == dialect.MAVLINK_MSG_ID_HEARTBEAT or math.isnan(interval_us):
            return False
        requested_s = max(interval_us / 1e6, SHORTEST_INTERVAL_S) if interval_us > 0 else math.inf
        self._intervals_s[int(message_id)] = requested_s if interval_us else self._streams[int(message_id)][0]
        return True

    def _time_boot_ms(self) -> int:
        """Return the loop's time as MAVLink's `time_boot_ms`, which wraps at 32 bits."""
        return int(self._loop.outputs["time_s"] * 1000) % 2**32

    def _output_floats(self, *names: str) -> list[float]:
        """Return the named fields of the loop's outputs as one flat list, rounded to 32-bit floats.

        A number that is too large could not be packed, so it becomes infinite.
        """
        with np.errstate(over="ignore"):
            values = np.hstack([self._loop.outputs[name] for name in names]).astype(np.float32)
        return list(map(float, values))

    def _heartbeat(self) -> list[Any]:
        """Return HEARTBEAT, with the mode, the arming flags and the system state.

        The state is critical after a failsafe. With stale outputs it is emergency, or boot if the loop has not reported
        yet.
        """
        outputs = self._loop.outputs
        mode, flags = MODES[outputs["mode"]], dialect.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        state = dialect.MAV_STATE_STANDBY
        if mode != "disarmed":
            flags |= dialect.MAV_MODE_FLAG_SAFETY_ARMED | dialect.MAV_MODE_FLAG_AUTO_ENABLED
            state = dialect.MAV_STATE_CRITICAL if REASONS[outputs["reason"]] in HAZARDS else dialect.MAV_STATE_ACTIVE
        if not self._loop.has_fresh_outputs:
            state = dialect.MAV_STATE_EMERGENCY if outputs["reason"] or outputs["time_s"] else dialect.MAV_STATE_BOOT
        custom_mode = custom_mode_of(mode, self._mode_numbering)
        identity = (dialect.MAV_TYPE_SUBMARINE, dialect.MAV_AUTOPILOT_GENERIC)
        return [dialect.MAVLink_heartbeat_message(*identity, flags, custom_mode, state, 3)]

    def _sys_status(self) -> list[Any]:
        """Return SYS_STATUS, with the sensors' health, the result of the arming checks, and the battery."""
        hazards = int(self._loop.outputs["hazards"])
        names = hazard_names(hazards)
        healthy = sum(
            bit for bit, prefixes in _HEALTH_HAZARDS.items() if not any(n.startswith(prefixes) for n in names)
        )
        if not hazards & self._arming_checks:
            healthy |= dialect.MAV_SYS_STATUS_PREARM_CHECK
        present = sum(_HEALTH_HAZARDS) | dialect.MAV_SYS_STATUS_PREARM_CHECK
        return [dialect.MAVLink_sys_status_message(present, present, healthy, 0, *self._battery, *[0] * 6)]

    def _attitude(self) -> list[Any]:
        """Return ATTITUDE, with the Euler angles and the body rates."""
        angles = euler_from_quaternion(self._loop.outputs["attitude"])
        return [dialect.MAVLink_attitude_message(self._time_boot_ms(), *angles, *self._output_floats("rate_radps"))]

    def _attitude_quaternion(self) -> list[Any]:
        """Return ATTITUDE_QUATERNION, with the attitude and the body rates."""
        return [
            dialect.MAVLink_attitude_quaternion_message(
                self._time_boot_ms(), *self._output_floats("attitude", "rate_radps")
            )
        ]

    def _local_position(self) -> list[Any]:
        """Return LOCAL_POSITION_NED, with the position and the velocity."""
        motion = self._output_floats("position_m", "velocity_mps")
        return [dialect.MAVLink_local_position_ned_message(self._time_boot_ms(), *motion)]

    def _global_position(self) -> list[Any]:
        """Return GLOBAL_POSITION_INT, in which the altitude is minus the depth."""
        assert self._origin
        north, east, depth, *velocity = self._output_floats("position_m", "velocity_mps")
        coordinates = (clamp_to_int(angle * UNITS_PER_DEGREE) for angle in to_global(self._origin, north, east))
        altitude_mm = clamp_to_int(-1000 * depth)
        speeds = (clamp_to_int(100 * part, 16) for part in velocity)
        heading = clamp_to_int(100 * math.degrees(euler_from_quaternion(self._loop.outputs["attitude"])[2])) % 36_000
        return [
            dialect.MAVLink_global_position_int_message(
                self._time_boot_ms(), *coordinates, altitude_mm, altitude_mm, *speeds, heading
            )
        ]

    def _home_position(self) -> list[Any]:
        """Return HOME_POSITION, which is the origin at sea level."""
        assert self._origin
        coordinates = (clamp_to_int(angle * UNITS_PER_DEGREE) for angle in self._origin)
        return [dialect.MAVLink_home_position_message(*coordinates, 0, 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)]

    def _vfr_hud(self) -> list[Any]:
        """Return VFR_HUD, with the speed over ground, the heading, the throttle, the altitude and the climb rate."""
        north, east, down, _, _, depth, rps = self._output_floats("velocity_mps", "position_m", "propeller_rps")
        heading = clamp_to_int(math.degrees(euler_from_quaternion(self._loop.outputs["attitude"])[2])) % 360
        speed, throttle = (
            min(math.hypot(north, east), _FLOAT_MAX),
            min(abs(clamp_to_int(100 * rps / self._max_rps)), 100),
        )
        return [dialect.MAVLink_vfr_hud_message(speed, speed, heading, throttle, -depth, -down)]

    def _extended_sys_state(self) -> list[Any]:
        """Return EXTENDED_SYS_STATE, which is "on ground" while disarmed or ready, and otherwise "in air"."""
        resting = MODES[self._loop.outputs["mode"]] in ("disarmed", "ready")
        state = dialect.MAV_LANDED_STATE_ON_GROUND if resting else dialect.MAV_LANDED_STATE_IN_AIR
        return [dialect.MAVLink_extended_sys_state_message(dialect.MAV_VTOL_STATE_UNDEFINED, state)]

    def _named_values(self) -> list[Any]:
        """Return a NAMED_VALUE_FLOAT for each L1 estimate, each cross-track error, and the progress along the path."""
        names = (b"L1_PITCH", b"L1_YAW", b"XTRACK_Y", b"XTRACK_Z", b"PROGRESS")
        values = self._output_floats("l1_estimate", "cross_track_m", "progress_m")
        return [
            dialect.MAVLink_named_value_float_message(self._time_boot_ms(), name, value)
            for name, value in zip(names, values, strict=True)
        ]


def _protocol_version() -> list[Any]:
    """Return PROTOCOL_VERSION, which says that MAVLink 2 is in use, and that versions 1 to 2 are supported."""
    return [RawMessage(PROTOCOL_VERSION_ID, _PROTOCOL_VERSION_CRC_EXTRA, struct.pack("<3H16x", 200, 100, 200))]


def _autopilot_version() -> list[Any]:
    """Return AUTOPILOT_VERSION, with the protocol capabilities. Its version numbers and ids are zero."""
    return [dialect.MAVLink_autopilot_version_message(CAPABILITIES, 0, 0, 0, 0, *[[0] * 8] * 3, 0, 0, 0)]
