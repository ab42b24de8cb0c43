"""Simulates each of the paper's manoeuvres under each control law."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.files.schema import Document
from ctrl_core.vehicles.description import AXES
from ctrl_core.vehicles.hydrodynamics import FACTORS, hydrodynamics, transform_to_point
from hil.definitions.scenario import Scenario, load_scenario
from hil.runners.simulation import Simulation
from hil.scoring.summary import Summary

# The control laws that are compared, and the overrides that select each.
ADAPTATION_OFF = "adaptation off"
ADAPTATION_ON = "adaptation on"
EXTENDED = "extended"
LAWS: dict[str, Document] = {
    ADAPTATION_OFF: {"controller.preset": "paper", "controller.adaptation": False},
    ADAPTATION_ON: {"controller.preset": "paper", "controller.adaptation": True},
    EXTENDED: {"controller.preset": "extended", "controller.adaptation": True},
}
# The manoeuvres, and the built-in scenario and overrides of each.
SLOW_DEPTH_CHANGE = "slow"
FAST_DEPTH_CHANGE = "fast"
FINE_SAMPLING = "fine"  # the slow depth change, with a shorter sampling period
LANE_CHANGE = "lane"
CANYON = "canyon"
MANOEUVRES: dict[str, tuple[str, Document]] = {
    SLOW_DEPTH_CHANGE: ("depth-change", {}),
    FAST_DEPTH_CHANGE: ("depth-change", {"speed_mps": 5.0}),
    FINE_SAMPLING: ("depth-change", {"controller.period_s": 0.005}),
    LANE_CHANGE: ("lane-change", {}),
    CANYON: ("canyon", {}),
}
PUBLISHED_OVERSHOOT_M = {
    SLOW_DEPTH_CHANGE: {ADAPTATION_OFF: 0.35, ADAPTATION_ON: 0.02},
    FAST_DEPTH_CHANGE: {ADAPTATION_OFF: 0.02, ADAPTATION_ON: 0.02},
    LANE_CHANGE: {ADAPTATION_OFF: 3.02, ADAPTATION_ON: 0.61},
}
# Two more flights with adaptation on, which test the explanations of what does not reproduce.
NO_INTEGRAL, FASTER_FILTER = "no integral", "faster filter"
# The L1 filter, with its pitch poles four times as fast as the paper's.
_FASTER_PITCH_FILTER = {"numerators": [[6.4], [1e-6]], "denominators": [[1, 8.4, 19.2, 6.4], [1, 0.03, 3e-4, 1e-6]]}
# Each flight's manoeuvre, the name of its law, and the law's overrides.
_FLIGHTS = [
    *((manoeuvre, law, settings) for manoeuvre in MANOEUVRES for law, settings in LAWS.items()),
    (LANE_CHANGE, NO_INTEGRAL, LAWS[ADAPTATION_ON] | {"controller.autopilot.ki_deg_per_rad": [0, 0]}),
    (SLOW_DEPTH_CHANGE, FASTER_FILTER, LAWS[ADAPTATION_ON] | {"controller.l1.filter": _FASTER_PITCH_FILTER}),
]
FLIGHT_COUNT = len(_FLIGHTS)
SAIL_PLANES = 4  # the index of the sail planes among the BB2's planes
HEAVE = AXES.index("z")


@dataclass(frozen=True)
class Flight:
    """The result of one simulated manoeuvre. Each array has a row for each tick in which the path was followed."""

    scenario: Scenario
    summary: Summary
    time_s: Array
    position_m: Array
    motion: Array  # the body velocities and rates: u, v, w, p, q, r
    sail_deg: Array  # the angle of the sail planes
    progress_m: Array  # the guidance target's distance along the path
    desired_radps: Array  # the desired pitch and yaw rates; the paper's y_m

    @property
    def overshoot_m(self) -> float:
        """The overshoot that the flight's summary reports."""
        return self.summary["tracking"]["overshoot_m"]

    @property
    def pitch_rate_error_radps(self) -> Array:
        """The desired pitch rate minus the true one; the paper's q_m − q."""
        return self.desired_radps[:, 0] - self.motion[:, 4]

    @cached_property
    def position_error_m(self) -> Array:
        """The distance from the vehicle to the guidance target, including the along-track part; the paper's |p_T|."""
        target_m = np.append(0, self.progress_m[:-1])  # each tick records the target after advancing it
        return np.asarray(
            np.linalg.norm(self.position_m - self.scenario.config.mission.curve.sample(target_m)[0], axis=1)
        )

    def lift_n(self, suction_only: bool) -> Array:
        """Return the hydrodynamic force on the hull at each tick, upwards in body axes.

        With `suction_only`, return just the surface suction, which is the part due to forward speed alone.
        """
        model = hydrodynamics(self.scenario.config.mission.vehicle)
        motion = self.motion @ transform_to_point(model.vehicle.hull.reference_m).T
        factors, force_n = np.hstack([motion, np.abs(motion)]), np.zeros(len(motion))
        for axis, pair, values in zip(model.term_axes, model.term_factors, model.term_values.T, strict=True):
            if axis == HEAVE and not (suction_only and any(pair != FACTORS.index("u"))):
                force_n -= np.interp(self.position_m[:, 2], model.depths_m, values) * factors[:, pair].prod(axis=1)
        return force_n


Flights = dict[str, dict[str, Flight]]  # by manoeuvre, then by law


def _simulate_flight(name: str, overrides: Document) -> Flight:
    """Simulate the built-in scenario `name` with these overrides."""
    scenario, blocks = load_scenario(name, overrides=overrides), []

    def keep_block(truth: np.ndarray, outputs: np.ndarray) -> None:
        """Keep the columns that a `Flight` needs, for the ticks in which the path was followed."""
        states = truth["time_s"], truth["position_m"], truth["motion"], np.degrees(truth["plane_rad"][:, SAIL_PLANES])
        on_path = outputs["on_path"] != 0
        blocks.append([column[on_path] for column in (*states, outputs["progress_m"], outputs["rate_desired_radps"])])

    summary = Simulation(scenario).run(name, keep_block)
    return Flight(scenario, summary, *map(np.concatenate, zip(*blocks, strict=True)))


def fly_all(progress: Callable[[float], None] = lambda _: None) -> Flights:
    """Simulate all `FLIGHT_COUNT` flights. After each, `progress` is called with the number that are done."""
    flights: Flights = {manoeuvre: {} for manoeuvre in MANOEUVRES}
    for done, (manoeuvre, law, law_overrides) in enumerate(_FLIGHTS, 1):
        name, manoeuvre_overrides = MANOEUVRES[manoeuvre]
        flights[manoeuvre][law] = _simulate_flight(name, manoeuvre_overrides | law_overrides)
        progress(done)
    return flights
