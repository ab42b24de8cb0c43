"""An emulated PX4 autopilot, with the real firmware's peculiarities."""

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
from sim_plant.emulator.device_interface import SendPacket
from sim_plant.plant import Plant
from sim_plant.world.autopilot import EmulatedAutopilot

ESTIMATOR_STATUS = dialect.MAVLink_estimator_status_message
MANUAL_MODE = 1  # PX4's main mode, in the heartbeat
ACTUATORS = 6  # the number of outputs that DO_SET_ACTUATOR sets
FINNED_AIRFRAME = 9  # CA_AIRFRAME
WATER_TO_AIR_DENSITY = 830  # the barometric formula overstates a small depth by this factor
_FLOAT_PARAMETERS = ("COM_OF_LOSS_T", "UUV_THRUST_SAT")


def _recommended_parameters(config: VehicleConfig) -> dict[str, float]:
    """Return the PX4 parameters that the manual recommends for this vehicle's outputs."""
    values: dict[str, float] = {"COM_OF_LOSS_T": 1, "COM_OBL_RC_ACT": px4.LOSS_DISARMS, "UUV_THRUST_SAT": 1}
    values |= {"EKF2_HGT_REF": px4.HEIGHT_FROM_VISION, "EKF2_EV_CTRL": 15, "CA_AIRFRAME": FINNED_AIRFRAME}
    for channel, neutral_us in zip(config.pulses.channels, config.pulses.trims_us, strict=True):
        output = {"FUNC": px4.ACTUATOR_SET + channel, "MIN": px4.MIN_US, "MAX": px4.MAX_US}
        output |= {"DIS": round(neutral_us), "FAIL": px4.SAME_AS_DISARMED}
        values |= {f"PWM_MAIN_{key}{channel + 1}": value for key, value in output.items()}
    return values


class Px4(Autopilot):
    """An emulated PX4 autopilot, which accepts either actuator commands or body-rate targets.

    It starts armed by default. It enters Offboard mode when rate targets begin to arrive, as if an operator had
    selected that mode. Its rate controller is the paper's PI law with the scenario's gains, which stands in for a tuned
    PX4 controller.
    """

    AUTOPILOT_TYPE, DEFAULT_VERSION = dialect.MAV_AUTOPILOT_PX4, (1, 17, 0)
    DEFAULT_HZ: ClassVar = {ATTITUDE.id: 100, POSITION.id: 30, RANGE.id: 10, SERVOS.id: 10}
    DEFAULT_HZ |= {ESTIMATOR_STATUS.id: 1, BATTERY.id: 0.5}
    command_bytes = 48

    def __init__(self, config: VehicleConfig, settings: EmulatedAutopilot, plant: Plant, send: SendPacket) -> None:
        super().__init__(config, settings, plant, send, _recommended_parameters(config))
        self.timeout_s = self._parameters["COM_OF_LOSS_T"]
        gains = config.mission.controller.autopilot
        self._proportional_gain, self._integral_gain = np.radians([gains.kp_deg_per_radps, gains.ki_deg_per_rad])
        self._mix = plane_mix(hydrodynamics(config.mission.vehicle))
        self._limits_rad = np.radians([plane.limit_deg for plane in config.mission.vehicle.planes])
        self._integral = np.zeros(2)
        self._target_ns = self._updated_ns = 0

    def _boot(self, now_ns: int) -> None:
        """Clear the actuator commands and the rate target too, and leave Offboard mode."""
        super()._boot(now_ns)
        self._actuators = ACTUATORS * [math.nan]
        self._target: Any = None
        self._offboard = False

    def _heartbeat_fields(self) -> tuple[int, int, int]:
        """Return the heartbeat's base mode, custom mode (Offboard or Manual) and system status."""
        main_mode = px4.OFFBOARD if self._offboard else MANUAL_MODE
        return dialect.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, main_mode << 16, dialect.MAV_STATE_ACTIVE

    def _encode_parameter(self, name: str) -> tuple[float, int] | None:
        """Return a parameter's value and MAVLink type, or None if there is no such parameter.

        PX4 sends an integer as the float that has the same bytes.
        """
        if (value := self._parameters.get(name)) is None:
            return None
        if name in _FLOAT_PARAMETERS:
            return value, dialect.MAV_PARAM_TYPE_REAL32
        return struct.unpack("<f", struct.pack("<i", int(value)))[0], dialect.MAV_PARAM_TYPE_INT32

    def _local_position(self, now_ns: int) -> Any:
        """Return the estimated north, east and down, which PX4 sends even when the estimate is not valid.

        Unless its height comes from external vision, PX4 converts pressure as if in air, and so overstates the depth.
        """
        has_external_height = self._parameters["EKF2_HGT_REF"] == px4.HEIGHT_FROM_VISION
        return self._estimator.local_position_m * [1, 1, 1 if has_external_height else WATER_TO_AIR_DENSITY]

    def _send_own_streams(self, now_ns: int, boot_ms: int) -> None:
        """Send ESTIMATOR_STATUS if it is due."""
        if self._claim_send_slot(ESTIMATOR_STATUS, now_ns):
            self._send_message(ESTIMATOR_STATUS, 1000 * boot_ms, *8 * [0], self._estimator.status_flags(now_ns))

    def _handle_command(self, message: Any, now_ns: int) -> bool:
        """Act on a SET_ATTITUDE_TARGET or a DO_SET_ACTUATOR, and return whether the message was an accepted command."""
        if isinstance(message, dialect.MAVLink_set_attitude_target_message) and self._armed:
            self._offboard |= self._target is None
            self._target, self._target_ns = message, now_ns
            self._update_control(now_ns)
            return self._offboard
        if getattr(message, "command", None) != dialect.MAV_CMD_DO_SET_ACTUATOR:
            return False
        self._acknowledge(message, True)  # whether or not anything moves
        if message.param7 != 0 or not self._armed:
            return False
        for output in range(ACTUATORS):
            if math.isfinite(value := getattr(message, f"param{output + 1}")):
                self._actuators[output] = max(-1, min(value, 1))
        self._update_outputs()
        return True

    def _update_outputs(self) -> None:
        """Compute the outputs' pulse widths from the actuator commands, and pass them to the plant.

        An output has its disarmed pulse width while PX4 is disarmed, and until its first command.
        """
        for channel in self._pulses.channels:
            min_us, max_us, disarmed_us = (
                self._parameters[f"PWM_MAIN_{key}{channel + 1}"] for key in ("MIN", "MAX", "DIS")
            )
            value = self._actuators[channel] if self._armed else math.nan
            self._outputs_us[channel] = (
                disarmed_us if math.isnan(value) else min_us + (max_us - min_us) * (value + 1) / 2
            )
        self._command_plant()

    def _update_control(self, now_ns: int) -> None:
        """Check the Offboard time-out, and run one step of the pitch-rate and yaw-rate controller.

        If the controller commands the planes directly, this only applies the disarmed pulse widths when they are
        needed, because DO_SET_ACTUATOR has no time-out.
        """
        elapsed_s, self._updated_ns = (now_ns - self._updated_ns) / 1e9, now_ns
        if self._config.host.mavlink.command == "planes":
            if not (self._armed and any(self._outputs_us)):
                self._update_outputs()
            return
        if self._target is None:
            return
        if self._offboard and now_ns - self._target_ns >= self.timeout_s * 1e9:
            self._offboard, self.timed_out = False, self._parameters["COM_OBL_RC_ACT"] == px4.LOSS_DISARMS
            self._armed &= not self.timed_out
        if not self._armed:
            self._command_plant()
            return
        target_radps = np.array([self._target.body_pitch_rate, self._target.body_yaw_rate]) * self._offboard
        error = target_radps - list(self._plant.c.truth.motion[4:6])
        planes = self._mix @ (self._proportional_gain * error + self._integral)
        if self._plant.condition == "running" and np.all(np.abs(planes) < self._limits_rad):
            self._integral += self._integral_gain * error * elapsed_s
        thrust = min(self._target.thrust, self._parameters["UUV_THRUST_SAT"])
        self._plant.command([*planes, thrust * self._pulses.max_rps])
