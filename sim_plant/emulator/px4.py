"""PX4, armed, with its quirks. An operator is imagined who selects Offboard once rate targets are streaming."""

import math
from typing import Any, ClassVar

import numpy as np

from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.linear import plane_mix
from firmware_host.devices.mavlink import dialect
from firmware_host.mavlink.link import ATTITUDE, POSITION, RANGE, SERVOS
from firmware_host.mavlink.profiles import PX4_DISARM, PX4_OFFBOARD
from sim_plant.emulator.autopilot import NEUTRAL_US, Autopilot
from sim_plant.emulator.peer import Send
from sim_plant.plant import Plant
from sim_plant.world.whole import World

MANUAL = 1


class Px4(Autopilot):
    """Its rate loop is the paper's PI law, with the scenario's gains, standing in for one that has been tuned."""

    KIND, VERSION = dialect.MAV_AUTOPILOT_PX4, (1, 17, 0)
    DEFAULT_HZ: ClassVar = {ATTITUDE.id: 100, POSITION.id: 30, RANGE.id: 10, SERVOS.id: 10}
    command_bytes = 48

    def __init__(self, world: World, plant: Plant, send: Send) -> None:
        super().__init__(world, plant, send, {"COM_OF_LOSS_T": 1.0, "COM_OBL_RC_ACT": PX4_DISARM})
        self.timeout_s = self._parameters["COM_OF_LOSS_T"]
        gains = world.controller.autopilot
        self._proportional, self._integral_gain = np.radians([gains.kp_deg_per_radps, gains.ki_deg_per_rad])
        self._mix = plane_mix(hydrodynamics(world.vehicle))
        self._travel = np.radians([plane.limit_deg for plane in world.vehicle.planes])
        self._integral = np.zeros(2)
        self._target: Any = None
        self._target_ns = self._stepped_ns = 0
        self._offboard = False

    def _mode(self) -> tuple[int, int]:
        armed = 0 if self.timed_out else dialect.MAV_MODE_FLAG_SAFETY_ARMED
        return dialect.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | armed, (PX4_OFFBOARD if self._offboard else MANUAL) << 16

    def _obey(self, message: Any, now_ns: int) -> bool:
        if isinstance(message, dialect.MAVLink_set_attitude_target_message) and not self.timed_out:
            self._offboard |= self._target is None
            self._target, self._target_ns = message, now_ns
            self._watch(now_ns)
            return self._offboard
        if getattr(message, "command", None) != dialect.MAV_CMD_DO_SET_ACTUATOR:
            return False
        self._acknowledge(message.command, True)  # whether or not anything moves
        if message.param7 != 0:
            return False
        for output in range(6):
            if math.isfinite(value := getattr(message, f"param{output + 1}")):
                self._outputs_us[output] = NEUTRAL_US + 500 * max(-1, min(value, 1))
        self._drive()
        return True

    def _watch(self, now_ns: int) -> None:
        """DO_SET_ACTUATOR has no time-out. Only Offboard has."""
        elapsed_s, self._stepped_ns = (now_ns - self._stepped_ns) / 1e9, now_ns
        if self._target is None or self.timed_out:
            return
        if self._offboard and now_ns - self._target_ns >= self.timeout_s * 1e9:
            self._offboard, self.timed_out = False, self._parameters["COM_OBL_RC_ACT"] == PX4_DISARM
        if self.timed_out:
            self._plant.command([0.0] * (len(self._travel) + 1))
            return
        wanted = np.array([self._target.body_pitch_rate, self._target.body_yaw_rate]) * self._offboard
        error = wanted - list(self._plant.c.truth.motion[4:6])
        planes = self._mix @ (self._proportional * error + self._integral)
        if self._plant.condition == "running" and np.all(np.abs(planes) < self._travel):
            self._integral += self._integral_gain * error * elapsed_s
        self._plant.command([*planes, self._target.thrust * self._pulses.max_rps])
