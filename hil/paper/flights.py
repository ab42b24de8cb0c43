"""Each of the paper's manoeuvres, flown under each law."""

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

OFF, ON, EXTENDED = "adaptation off", "adaptation on", "extended"
LAWS: dict[str, Document] = {
    OFF: {"controller.preset": "paper", "controller.adaptation": False},
    ON: {"controller.preset": "paper", "controller.adaptation": True},
    EXTENDED: {"controller.preset": "extended", "controller.adaptation": True},
}
SLOW, FAST, FINE, LANE, CANYON = "slow", "fast", "fine", "lane", "canyon"
MANOEUVRES: dict[str, tuple[str, Document]] = {
    SLOW: ("depth-change", {}),
    FAST: ("depth-change", {"speed_mps": 5.0}),
    FINE: ("depth-change", {"controller.period_s": 0.005}),
    LANE: ("lane-change", {}),
    CANYON: ("canyon", {}),
}
PUBLISHED_OVERSHOOT_M = {SLOW: {OFF: 0.35, ON: 0.02}, FAST: {OFF: 0.02, ON: 0.02}, LANE: {OFF: 3.02, ON: 0.61}}
# Two more flights with adaptation on, which test the explanations of what does not reproduce.
NO_INTEGRAL, FASTER_FILTER = "no integral", "faster filter"
_PITCH_POLES_FOURFOLD = {"numerators": [[6.4], [1e-6]], "denominators": [[1, 8.4, 19.2, 6.4], [1, 0.03, 3e-4, 1e-6]]}
_FLIGHTS = [
    *((manoeuvre, law, settings) for manoeuvre in MANOEUVRES for law, settings in LAWS.items()),
    (LANE, NO_INTEGRAL, LAWS[ON] | {"controller.autopilot.ki_deg_per_rad": [0, 0]}),
    (SLOW, FASTER_FILTER, LAWS[ON] | {"controller.l1.filter": _PITCH_POLES_FOURFOLD}),
]
COUNT = len(_FLIGHTS)
SAIL = 4  # among the BB2's planes
HEAVE = AXES.index("z")


@dataclass(frozen=True)
class Flight:
    """A row for each tick under way."""

    scenario: Scenario
    summary: Summary
    time_s: Array
    position_m: Array
    motion: Array
    sail_deg: Array
    progress_m: Array
    desired_radps: Array  # y_m

    @property
    def overshoot_m(self) -> float:
        return self.summary["tracking"]["overshoot_m"]

    @property
    def pitch_rate_error_radps(self) -> Array:
        """q_m − q"""
        return self.desired_radps[:, 0] - self.motion[:, 4]

    @cached_property
    def position_error_m(self) -> Array:
        """|p_T|, which counts the distance along the path to the target too."""
        target_m = np.append(0, self.progress_m[:-1])  # a tick moves the target on once it has used it
        return np.asarray(
            np.linalg.norm(self.position_m - self.scenario.config.mission.curve.sample(target_m)[0], axis=1)
        )

    def lift_n(self, suction_only: bool) -> Array:
        """The water's force on the hull, upwards in its own axes. The suction is the part due to speed alone."""
        model = hydrodynamics(self.scenario.config.mission.vehicle)
        motion = self.motion @ transform_to_point(model.vehicle.hull.reference_m).T
        factors, force_n = np.hstack([motion, np.abs(motion)]), np.zeros(len(motion))
        for axis, pair, values in zip(model.term_axes, model.term_factors, model.term_values.T, strict=True):
            if axis == HEAVE and not (suction_only and any(pair != FACTORS.index("u"))):
                force_n -= np.interp(self.position_m[:, 2], model.depths_m, values) * factors[:, pair].prod(axis=1)
        return force_n


Flights = dict[str, dict[str, Flight]]  # by manoeuvre, then by law


def _fly(name: str, changes: Document) -> Flight:
    scenario, blocks = load_scenario(name, overrides=changes), []

    def keep(truth: np.ndarray, outputs: np.ndarray) -> None:
        states = truth["time_s"], truth["position_m"], truth["motion"], np.degrees(truth["plane_rad"][:, SAIL])
        under_way = outputs["on_path"] != 0
        blocks.append([column[under_way] for column in (*states, outputs["progress_m"], outputs["rate_desired_radps"])])

    summary = Simulation(scenario).run(name, keep)
    return Flight(scenario, summary, *map(np.concatenate, zip(*blocks, strict=True)))


def fly_all(progress: Callable[[float], None] = lambda _: None) -> Flights:
    """`progress` is told how many of `COUNT` are done."""
    flights: Flights = {manoeuvre: {} for manoeuvre in MANOEUVRES}
    for done, (manoeuvre, law, settings) in enumerate(_FLIGHTS, 1):
        name, changes = MANOEUVRES[manoeuvre]
        flights[manoeuvre][law] = _fly(name, changes | settings)
        progress(done)
    return flights
