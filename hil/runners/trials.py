"""The standard manoeuvring trials: zigzags and turning circles.

They test the vehicle, so the planes follow a script and the kernel is idle.
"""

import math
from typing import Any

import numpy as np

from ctrl_core.kernel.binding import MODES
from ctrl_core.rotations import euler_from_quaternion
from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.linear import plane_mix
from ctrl_core.vehicles.scale import time_scale
from hil._native import ffi, lib
from hil.definitions.scenario import Scenario, Trial
from hil.runners.simulation import Simulation
from hil.scoring.summary import FlightMetrics, TrialMetrics

# The gains of the PD controller that holds the axis which is not on trial, in degrees of plane per unit of error.
# They are for the BB2. The depth and rate gains are Froude-scaled for other vehicles.
ANGLE_GAIN = 3  # per degree of heading or pitch
DEPTH_GAIN = 3  # per metre
YAW_RATE_GAIN = 12  # per degree a second
PITCH_RATE_GAIN = 20  # per degree a second


class TrialSimulation(Simulation):
    """A simulation in which a scripted zigzag or turn moves the planes, in place of the controller.

    An effort is a plane demand for one axis, in degrees: positive raises the nose, or turns to port. A PD controller
    holds the axis that is not on trial.
    """

    def __init__(self, scenario: Scenario, trial: Trial) -> None:
        super().__init__(scenario)
        self._trial = trial
        self._mix = plane_mix(hydrodynamics(scenario.config.mission.vehicle)) * [1, -1]
        if trial.axis == "vertical":  # with the stern planes alone
            self._mix[[plane.position_m[0] > 0 for plane in scenario.config.mission.vehicle.planes]] = 0
        self._propeller_rps = trial.propeller_share * self.plant.c.truth.propeller_rps
        self.plant.c.truth.propeller_rps = self._propeller_rps
        self._start_m = np.array(list(self.plant.c.truth.position_m))
        self._yaw = self._start_yaw = euler_from_quaternion(tuple(self.plant.c.truth.attitude))[2]
        self._effort_deg = trial.angle_deg
        self._last_angle_deg = self._last_change_deg = 0.0
        self._trial_metrics: TrialMetrics = {"peaks_deg": [], "peak_times_s": []} if trial.kind == "zigzag" else {}
        self.events.append({"kind": "mode", "mode": "follow", "reason": "trial", "mission_s": 0.0})

    def _step(self, ticks: int, truth: np.ndarray, outputs: np.ndarray) -> int:
        """Run one tick of the script, whatever `ticks` is, and return 1.

        The first row of `truth` gets the true state. That of `outputs` gets a copy of it, since the kernel is idle.
        """
        state = self.plant.c.truth
        self.plant.command([*np.radians(self._mix @ self._update_efforts(state)), self._propeller_rps])
        self.plant.advance(self.plant.c.now_ns + self._period_ns)
        truth[:1] = np.frombuffer(ffi.buffer(ffi.addressof(state)), truth.dtype)
        for name in ("time_s", "position_m", "attitude", "velocity_mps", "plane_rad", "propeller_rps"):
            outputs[name][0] = truth[name][0]
        outputs["mission_s"][0], outputs["mode"][0] = state.time_s, MODES.index("hold")
        lib.cl_score_ticks(self.score.c, ffi.addressof(state), ffi.from_buffer("pm_outputs[]", outputs), 1)
        return 1

    def _flight_metrics(self) -> FlightMetrics:
        """Return the metrics of the flight, with the trial's results added."""
        return {**super()._flight_metrics(), "trial": self._trial_metrics}

    def _update_efforts(self, state: Any) -> list[float]:
        """Advance the trial's script and measurements, and return the vertical and the horizontal effort.

        `state` is the plant's true state, an `sp_truth`.
        """
        _, pitch, yaw = euler_from_quaternion(tuple(state.attitude))
        self._yaw += math.remainder(yaw - self._yaw, math.tau)
        pitch_deg, turn_deg = math.degrees(pitch), math.degrees(self._yaw - self._start_yaw)
        scale, vertical = time_scale(self._scenario.config.mission.vehicle), self._trial.axis == "vertical"
        if self._trial.kind == "zigzag":
            self._update_zigzag(pitch_deg if vertical else turn_deg, 1 if vertical else -1, state.time_s)
        else:
            self._measure_turn(abs(turn_deg), np.array(list(state.position_m)) - self._start_m)
        if vertical:
            return [self._effort_deg, ANGLE_GAIN * turn_deg + YAW_RATE_GAIN * scale * math.degrees(state.motion[5])]
        depth_error_m = state.position_m[2] - self._start_m[2]
        return [
            DEPTH_GAIN * depth_error_m / scale**2
            - ANGLE_GAIN * pitch_deg
            - PITCH_RATE_GAIN * scale * math.degrees(state.motion[4]),
            self._effort_deg,
        ]

    def _update_zigzag(self, angle_deg: float, effort_sign: int, time_s: float) -> None:
        """Reverse the planes when the pitch or the heading change reaches the trial's angle, and record each peak.

        `effort_sign` is 1 if a positive effort increases `angle_deg`, and -1 if it decreases it.
        """
        switch_angle_deg = abs(self._trial.angle_deg)
        if effort_sign * angle_deg * math.copysign(1, self._effort_deg) >= switch_angle_deg:
            self._effort_deg = -self._effort_deg
        change_deg = angle_deg - self._last_angle_deg
        if change_deg * self._last_change_deg < 0 and abs(angle_deg) >= switch_angle_deg:
            self._trial_metrics["peaks_deg"].append(round(self._last_angle_deg, 2))
            self._trial_metrics["peak_times_s"].append(round(time_s - self._scenario.config.mission.period_s, 3))
        self._last_angle_deg, self._last_change_deg = angle_deg, change_deg

    def _measure_turn(self, turn_deg: float, displacement_m: np.ndarray) -> None:
        """Record the advance when the turn first reaches 90°, and the tactical diameter when it reaches 180°."""
        ahead = np.array([math.cos(self._start_yaw), math.sin(self._start_yaw)])
        if turn_deg >= 90:
            self._trial_metrics.setdefault("advance_m", float(displacement_m[:2] @ ahead))
        if turn_deg >= 180:
            self._trial_metrics.setdefault(
                "tactical_diameter_m", float(abs(displacement_m[1] * ahead[0] - displacement_m[0] * ahead[1]))
            )


def simulation_of(scenario: Scenario) -> Simulation:
    """Return a simulation of the scenario: a scripted one if it has a `[trial]`, and otherwise a closed-loop one."""
    return TrialSimulation(scenario, scenario.trial) if scenario.trial else Simulation(scenario)
