"""What the vehicle says of itself, as MAVLink messages, and when."""

import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from ctrl_core.files.geodesy import to_global
from ctrl_core.kernel.binding import HAZARDS, MODES, REASONS, hazard_names
from ctrl_core.onboard.kernel_config.failsafes import supervisor_fields
from ctrl_core.rotations import euler_from_quaternion
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.devices.mavlink import dialect
from firmware_host.ground.budget import Clock
from firmware_host.ground.helm import Helm
from firmware_host.ground.modes import AVAILABLE_MODES, Packed, available_modes, shown_as
from firmware_host.ground.routes import DEGREE, saturated

SHORTEST_INTERVAL_S = 0.05
# Without this message some QGroundControl versions fall back to MAVLink 1.
PROTOCOL_VERSION, _PROTOCOL_VERSION_CRC = 300, 217
CAPABILITIES = (
    dialect.MAV_PROTOCOL_CAPABILITY_MISSION_INT
    | dialect.MAV_PROTOCOL_CAPABILITY_COMMAND_INT
    | dialect.MAV_PROTOCOL_CAPABILITY_MISSION_FENCE
    | dialect.MAV_PROTOCOL_CAPABILITY_MAVLINK2
)
_FLOAT_MAX = float(np.finfo(np.float32).max)
_NO_BATTERY = 0xFFFF, -1, -1  # millivolts, current and per cent
# Each health bit, and how the names of the hazards that clear it begin.
_HEALTH = {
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
    def __init__(self, config: VehicleConfig, helm: Helm, progress: Callable[[], list[Any]], clock: Clock) -> None:
        mission, station = config.mission, config.host.ground_station
        self._helm, self._clock, self._origin = helm, clock, mission.geodetic_origin
        self._numbers = station.mode_numbers if station else "px4"
        self._max_rps = mission.vehicle.propeller.max_rps
        self._battery = _NO_BATTERY
        self._arming_checks = supervisor_fields(mission)["arming_checks"]
        self._streams: dict[int, tuple[float, Callable[[], list[Any]]]] = {
            dialect.MAVLINK_MSG_ID_HEARTBEAT: (1.0, self._heartbeat),
            dialect.MAVLINK_MSG_ID_SYS_STATUS: (1.0, self._health),
            dialect.MAVLINK_MSG_ID_ATTITUDE: (0.1, self._attitude),
            dialect.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: (0.5, self._quaternion),
            dialect.MAVLINK_MSG_ID_LOCAL_POSITION_NED: (0.2, self._local_position),
            dialect.MAVLINK_MSG_ID_MISSION_CURRENT: (1.0, progress),
            dialect.MAVLINK_MSG_ID_VFR_HUD: (0.5, self._instruments),
            dialect.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: (1.0, self._under_way),
            dialect.MAVLINK_MSG_ID_NAMED_VALUE_FLOAT: (0.5, self._named_values),
            dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION: (math.inf, _version),
            PROTOCOL_VERSION: (math.inf, _protocol),
        }
        if self._origin:
            self._streams[dialect.MAVLINK_MSG_ID_GLOBAL_POSITION_INT] = (0.2, self._global_position)
            self._streams[dialect.MAVLINK_MSG_ID_HOME_POSITION] = (2.0, self._home)
        self._intervals_s = {number: interval for number, (interval, _) in self._streams.items()}
        self._sent_s = dict.fromkeys(self._streams, -1e9)
        self._announced: tuple[int, bool] | None = None

    def due(self) -> list[Any]:
        now_s, messages = self._clock(), []
        if (state := (self._helm.outputs["mode"], self._helm.fresh)) != self._announced:
            self._announced, self._sent_s[dialect.MAVLINK_MSG_ID_HEARTBEAT] = state, -1e9
        for number, interval_s in self._intervals_s.items():
            if (waited_s := now_s - self._sent_s[number]) >= interval_s:
                self._sent_s[number] = now_s - waited_s % interval_s if waited_s < 2 * interval_s else now_s
                messages += self.messages(number)
        return messages

    def hear_battery(self, volts: float, percent: int) -> None:
        self._battery = min(round(1000 * volts), _NO_BATTERY[0]), -1, percent

    def messages(self, number: float, index: float = 0) -> list[Any]:
        """None for a message that we do not have. Old measurements are never passed off as new."""
        if number == AVAILABLE_MODES:
            return available_modes(self._numbers, index)
        if number not in self._streams:
            return []
        interval_s, build = self._streams[int(number)]
        timeless = number == dialect.MAVLINK_MSG_ID_HEARTBEAT or interval_s == math.inf
        return build() if timeless or self._helm.fresh else []

    def set_interval(self, number: float, interval_us: float) -> bool:
        """0 is the default, and a negative interval is never. The heartbeat cannot be changed."""
        if number not in self._streams or number == dialect.MAVLINK_MSG_ID_HEARTBEAT or math.isnan(interval_us):
            return False
        asked_s = max(interval_us / 1e6, SHORTEST_INTERVAL_S) if interval_us > 0 else math.inf
        self._intervals_s[int(number)] = asked_s if interval_us else self._streams[int(number)][0]
        return True

    def _ms(self) -> int:
        return int(self._helm.outputs["time_s"] * 1000) % 2**32

    def _floats(self, *names: str) -> list[float]:
        """Too large a number would not pack, so it becomes infinite."""
        with np.errstate(over="ignore"):
            values = np.hstack([self._helm.outputs[name] for name in names]).astype(np.float32)
        return list(map(float, values))

    def _heartbeat(self) -> list[Any]:
        outputs = self._helm.outputs
        mode, flags = MODES[outputs["mode"]], dialect.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        state = dialect.MAV_STATE_STANDBY
        if mode != "disarmed":
            flags |= dialect.MAV_MODE_FLAG_SAFETY_ARMED | dialect.MAV_MODE_FLAG_AUTO_ENABLED
            state = dialect.MAV_STATE_CRITICAL if REASONS[outputs["reason"]] in HAZARDS else dialect.MAV_STATE_ACTIVE
        if not self._helm.fresh:
            state = dialect.MAV_STATE_EMERGENCY if outputs["reason"] or outputs["time_s"] else dialect.MAV_STATE_BOOT
        custom = shown_as(mode, self._numbers)
        kind = (dialect.MAV_TYPE_SUBMARINE, dialect.MAV_AUTOPILOT_GENERIC)
        return [dialect.MAVLink_heartbeat_message(*kind, flags, custom, state, 3)]

    def _health(self) -> list[Any]:
        hazards = int(self._helm.outputs["hazards"])
        names = hazard_names(hazards)
        healthy = sum(bit for bit, causes in _HEALTH.items() if not any(n.startswith(causes) for n in names))
        if not hazards & self._arming_checks:
            healthy |= dialect.MAV_SYS_STATUS_PREARM_CHECK
        present = sum(_HEALTH) | dialect.MAV_SYS_STATUS_PREARM_CHECK
        return [dialect.MAVLink_sys_status_message(present, present, healthy, 0, *self._battery, *[0] * 6)]

    def _attitude(self) -> list[Any]:
        angles = euler_from_quaternion(self._helm.outputs["attitude"])
        return [dialect.MAVLink_attitude_message(self._ms(), *angles, *self._floats("rate_radps"))]

    def _quaternion(self) -> list[Any]:
        return [dialect.MAVLink_attitude_quaternion_message(self._ms(), *self._floats("attitude", "rate_radps"))]

    def _local_position(self) -> list[Any]:
        motion = self._floats("position_m", "velocity_mps")
        return [dialect.MAVLink_local_position_ned_message(self._ms(), *motion)]

    def _global_position(self) -> list[Any]:
        assert self._origin
        north, east, depth, *velocity = self._floats("position_m", "velocity_mps")
        place = (saturated(angle * DEGREE) for angle in to_global(self._origin, north, east))
        altitude_mm = saturated(-1000 * depth)
        speeds = (saturated(100 * part, 16) for part in velocity)
        heading = saturated(100 * math.degrees(euler_from_quaternion(self._helm.outputs["attitude"])[2])) % 36_000
        return [
            dialect.MAVLink_global_position_int_message(self._ms(), *place, altitude_mm, altitude_mm, *speeds, heading)
        ]

    def _home(self) -> list[Any]:
        assert self._origin
        place = (saturated(angle * DEGREE) for angle in self._origin)
        return [dialect.MAVLink_home_position_message(*place, 0, 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)]

    def _instruments(self) -> list[Any]:
        north, east, down, _, _, depth, rps = self._floats("velocity_mps", "position_m", "propeller_rps")
        heading = saturated(math.degrees(euler_from_quaternion(self._helm.outputs["attitude"])[2])) % 360
        speed, throttle = min(math.hypot(north, east), _FLOAT_MAX), min(abs(saturated(100 * rps / self._max_rps)), 100)
        return [dialect.MAVLink_vfr_hud_message(speed, speed, heading, throttle, -depth, -down)]

    def _under_way(self) -> list[Any]:
        resting = MODES[self._helm.outputs["mode"]] in ("disarmed", "ready")
        state = dialect.MAV_LANDED_STATE_ON_GROUND if resting else dialect.MAV_LANDED_STATE_IN_AIR
        return [dialect.MAVLink_extended_sys_state_message(dialect.MAV_VTOL_STATE_UNDEFINED, state)]

    def _named_values(self) -> list[Any]:
        names = (b"L1_PITCH", b"L1_YAW", b"XTRACK_Y", b"XTRACK_Z", b"PROGRESS")
        values = self._floats("l1_estimate", "cross_track_m", "progress_m")
        return [
            dialect.MAVLink_named_value_float_message(self._ms(), name, value)
            for name, value in zip(names, values, strict=True)
        ]


def _protocol() -> list[Any]:
    return [Packed(PROTOCOL_VERSION, _PROTOCOL_VERSION_CRC, struct.pack("<3H16x", 200, 100, 200))]


def _version() -> list[Any]:
    return [dialect.MAVLink_autopilot_version_message(CAPABILITIES, 0, 0, 0, 0, *[[0] * 8] * 3, 0, 0, 0)]
