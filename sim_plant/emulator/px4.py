"""PX4, armed, with its quirks. An operator is imagined who selects Offboard once rate targets are streaming."""

import math
import struct
from typing import Any, ClassVar

import numpy as np

from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.linear import plane_mix
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.devices.mavlink import dialect
from firmware_host.mavlink import px4
from firmware_host.mavlink.link import ATTITUDE, BATTERY, POSITION, RANGE, SERVOS
from sim_plant.emulator.autopilot import Autopilot
from sim_plant.emulator.peer import Send
from sim_plant.plant import Plant
from sim_plant.world.autopilot import EmulatedAutopilot

SOLUTION = dialect.MAVLink_estimator_status_message
MANUAL = 1
ACTUATORS = 6
FINNED_AIRFRAME = 9
WATER_TO_AIR = 830  # in density, which is how much a barometer's formula overstates a small depth
_REAL = ("COM_OF_LOSS_T", "UUV_THRUST_SAT")


def _as_the_manual_asks(config: VehicleConfig) -> dict[str, float]:
    values: dict[str, float] = {"COM_OF_LOSS_T": 1, "COM_OBL_RC_ACT": px4.LOSS_DISARMS, "UUV_THRUST_SAT": 1}
    values |= {"EKF2_HGT_REF": px4.HEIGHT_FROM_VISION, "EKF2_EV_CTRL": 15, "CA_AIRFRAME": FINNED_AIRFRAME}
    for channel, neutral_us in zip(config.pulses.channels, config.pulses.trims_us, strict=True):
        output = {"FUNC": px4.ACTUATOR_SET + channel, "MIN": px4.MIN_US, "MAX": px4.MAX_US}
        output |= {"DIS": round(neutral_us), "FAIL": px4.SAME_AS_DISARMED}
        values |= {f"PWM_MAIN_{key}{channel + 1}": value for key, value in output.items()}
    return values


class Px4(Autopilot):
    """Its rate loop is the paper's PI law, with the scenario's gains, standing in for one that has been tuned."""

    KIND, VERSION = dialect.MAV_AUTOPILOT_PX4, (1, 17, 0)
    DEFAULT_HZ: ClassVar = {ATTITUDE.id: 100, POSITION.id: 30, RANGE.id: 10, SERVOS.id: 10}
    DEFAULT_HZ |= {SOLUTION.id: 1, BATTERY.id: 0.5}
    command_bytes = 48

    def __init__(self, config: VehicleConfig, settings: EmulatedAutopilot, plant: Plant, send: Send) -> None:
        super().__init__(config, settings, plant, send, _as_the_manual_asks(config))
        self.timeout_s = self._parameters["COM_OF_LOSS_T"]
        gains = config.mission.controller.autopilot
        self._proportional, self._integral_gain = np.radians([gains.kp_deg_per_radps, gains.ki_deg_per_rad])
        self._mix = plane_mix(hydrodynamics(config.mission.vehicle))
        self._travel = np.radians([plane.limit_deg for plane in config.mission.vehicle.planes])
        self._integral = np.zeros(2)
        self._target_ns = self._stepped_ns = 0

    def _boot(self, now_ns: int) -> None:
        super()._boot(now_ns)
        self._actuators = ACTUATORS * [math.nan]
        self._target: Any = None
        self._offboard = False

    def _mode(self) -> tuple[int, int, int]:
        main_mode = px4.OFFBOARD if self._offboard else MANUAL
        return dialect.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, main_mode << 16, dialect.MAV_STATE_ACTIVE

    def _parameter(self, name: str) -> tuple[float, int] | None:
        if (value := self._parameters.get(name)) is None:
            return None
        if name in _REAL:
            return value, dialect.MAV_PARAM_TYPE_REAL32
        return struct.unpack("<f", struct.pack("<i", int(value)))[0], dialect.MAV_PARAM_TYPE_INT32

    def _local_position(self, now_ns: int) -> Any:
        """Always sent, whatever it is worth."""
        supplied = self._parameters["EKF2_HGT_REF"] == px4.HEIGHT_FROM_VISION
        return self._estimator.local_m * [1, 1, 1 if supplied else WATER_TO_AIR]

    def _stream(self, now_ns: int, boot_ms: int) -> None:
        if self._is_due(SOLUTION, now_ns):
            self._write(SOLUTION, 1000 * boot_ms, *8 * [0], self._estimator.flags(now_ns))

    def _obey(self, message: Any, now_ns: int) -> bool:
        if isinstance(message, dialect.MAVLink_set_attitude_target_message) and self._armed:
            self._offboard |= self._target is None
            self._target, self._target_ns = message, now_ns
            self._watch(now_ns)
            return self._offboard
        if getattr(message, "command", None) != dialect.MAV_CMD_DO_SET_ACTUATOR:
            return False
        self._acknowledge(message, True)  # whether or not anything moves
        if message.param7 != 0 or not self._armed:
            return False
        for output in range(ACTUATORS):
            if math.isfinite(value := getattr(message, f"param{output + 1}")):
                self._actuators[output] = max(-1, min(value, 1))
        self._set_outputs()
        return True

    def _set_outputs(self) -> None:
        """While disarmed, and until its first command, an output has its disarmed pulse."""
        for channel in self._pulses.channels:
            least, most, disarmed = (self._parameters[f"PWM_MAIN_{key}{channel + 1}"] for key in ("MIN", "MAX", "DIS"))
            value = self._actuators[channel] if self._armed else math.nan
            self._outputs_us[channel] = disarmed if math.isnan(value) else least + (most - least) * (value + 1) / 2
        self._drive()

    def _watch(self, now_ns: int) -> None:
        """DO_SET_ACTUATOR has no time-out. Only Offboard has."""
        elapsed_s, self._stepped_ns = (now_ns - self._stepped_ns) / 1e9, now_ns
        if self._config.host.mavlink.command == "planes":
            if not (self._armed and any(self._outputs_us)):
                self._set_outputs()
            return
        if self._target is None:
            return
        if self._offboard and now_ns - self._target_ns >= self.timeout_s * 1e9:
            self._offboard, self.timed_out = False, self._parameters["COM_OBL_RC_ACT"] == px4.LOSS_DISARMS
            self._armed &= not self.timed_out
        if not self._armed:
            self._drive()
            return
        wanted = np.array([self._target.body_pitch_rate, self._target.body_yaw_rate]) * self._offboard
        error = wanted - list(self._plant.c.truth.motion[4:6])
        planes = self._mix @ (self._proportional * error + self._integral)
        if self._plant.condition == "running" and np.all(np.abs(planes) < self._travel):
            self._integral += self._integral_gain * error * elapsed_s
        thrust = min(self._target.thrust, self._parameters["UUV_THRUST_SAT"])
        self._plant.command([*planes, thrust * self._pulses.max_rps])
