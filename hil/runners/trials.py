"""Standard manoeuvring trials. They test the vehicle, so the planes follow a script and the kernel is idle."""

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

# The helmsman who holds the axis that is not on trial, in degrees of plane. On the BB2; scaled for other vehicles.
PER_DEGREE, PER_METRE = 3, 3
PER_YAW_DEGPS, PER_PITCH_DEGPS = 12, 20


class TrialSimulation(Simulation):
    """Efforts are in degrees: positive raises the nose, or turns to port. The axis not on trial is held."""

    def __init__(self, scenario: Scenario, trial: Trial) -> None:
        super().__init__(scenario)
        self._trial = trial
        self._mix = plane_mix(hydrodynamics(scenario.config.mission.vehicle)) * [1, -1]
        if trial.axis == "vertical":  # with the stern planes alone
            self._mix[[plane.position_m[0] > 0 for plane in scenario.config.mission.vehicle.planes]] = 0
        self._rps = trial.propeller_share * self.plant.c.truth.propeller_rps
        self.plant.c.truth.propeller_rps = self._rps
        self._start_m = np.array(list(self.plant.c.truth.position_m))
        self._yaw = self._first_yaw = euler_from_quaternion(tuple(self.plant.c.truth.attitude))[2]
        self._effort_deg = trial.angle_deg
        self._last_deg = self._last_change = 0.0
        self._found: TrialMetrics = {"peaks_deg": [], "peak_times_s": []} if trial.kind == "zigzag" else {}
        self.events.append({"kind": "mode", "mode": "follow", "reason": "trial", "mission_s": 0.0})

    def _step(self, ticks: int, truth: np.ndarray, outputs: np.ndarray) -> int:
        state = self.plant.c.truth
        self.plant.command([*np.radians(self._mix @ self._efforts(state)), self._rps])
        self.plant.advance(self.plant.c.now_ns + self._period_ns)
        truth[:1] = np.frombuffer(ffi.buffer(ffi.addressof(state)), truth.dtype)
        for name in ("time_s", "position_m", "attitude", "velocity_mps", "plane_rad", "propeller_rps"):
            outputs[name][0] = truth[name][0]
        outputs["mission_s"][0], outputs["mode"][0] = state.time_s, MODES.index("hold")
        lib.cl_score_ticks(self.score.c, ffi.addressof(state), ffi.from_buffer("pm_outputs[]", outputs), 1)
        return 1

    def _flight_metrics(self) -> FlightMetrics:
        return {**super()._flight_metrics(), "trial": self._found}

    def _efforts(self, state: Any) -> list[float]:
        _, pitch, yaw = euler_from_quaternion(tuple(state.attitude))
        self._yaw += math.remainder(yaw - self._yaw, math.tau)
        pitch_deg, turn_deg = math.degrees(pitch), math.degrees(self._yaw - self._first_yaw)
        scale, vertical = time_scale(self._scenario.config.mission.vehicle), self._trial.axis == "vertical"
        if self._trial.kind == "zigzag":
            self._zigzag(pitch_deg if vertical else turn_deg, 1 if vertical else -1, state.time_s)
        else:
            self._turn(abs(turn_deg), np.array(list(state.position_m)) - self._start_m)
        if vertical:
            return [self._effort_deg, PER_DEGREE * turn_deg + PER_YAW_DEGPS * scale * math.degrees(state.motion[5])]
        sunk_m = state.position_m[2] - self._start_m[2]
        return [
            PER_METRE * sunk_m / scale**2
            - PER_DEGREE * pitch_deg
            - PER_PITCH_DEGPS * scale * math.degrees(state.motion[4]),
            self._effort_deg,
        ]

    def _zigzag(self, angle_deg: float, sense: int, time_s: float) -> None:
        """Reverses the planes when the angle reaches theirs. `sense` is the way that a positive effort moves it."""
        size = abs(self._trial.angle_deg)
        if sense * angle_deg * math.copysign(1, self._effort_deg) >= size:
            self._effort_deg = -self._effort_deg
        change = angle_deg - self._last_deg
        if change * self._last_change < 0 and abs(angle_deg) >= size:
            self._found["peaks_deg"].append(round(self._last_deg, 2))
            self._found["peak_times_s"].append(round(time_s - self._scenario.config.mission.period_s, 3))
        self._last_deg, self._last_change = angle_deg, change

    def _turn(self, turn_deg: float, moved_m: np.ndarray) -> None:
        ahead = np.array([math.cos(self._first_yaw), math.sin(self._first_yaw)])
        if turn_deg >= 90:
            self._found.setdefault("advance_m", float(moved_m[:2] @ ahead))
        if turn_deg >= 180:
            self._found.setdefault("tactical_diameter_m", float(abs(moved_m[1] * ahead[0] - moved_m[0] * ahead[1])))


def simulation_of(scenario: Scenario) -> Simulation:
    return TrialSimulation(scenario, scenario.trial) if scenario.trial else Simulation(scenario)
