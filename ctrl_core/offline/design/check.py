"""The `check` command: test a mission against its vehicle's limits, its stability margins and the paper's theorems."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.offline.design import path_limits
from ctrl_core.offline.design.findings import Finding
from ctrl_core.offline.design.loops import linearised_loops
from ctrl_core.offline.design.manoeuvres import Flight
from ctrl_core.offline.design.margins import Margins, margins, required_delay_margin_s
from ctrl_core.offline.design.reference_system import vehicle_with_autopilot
from ctrl_core.offline.design.theorem1 import Theorem1, Theorem1Assumptions, theorem1
from ctrl_core.offline.design.theorem1_assumptions import measure_assumptions
from ctrl_core.offline.design.theorem2 import Theorem2, assumed_uncertainty, theorem2
from ctrl_core.offline.design.trim import NoTrim, Trim, trim
from ctrl_core.settings.mission import Mission
from ctrl_core.terrain.grid import Grid


class CheckEnvironment(NamedTuple):
    """The environment in which a mission is checked, and a function that simulates the mission in it."""

    current_mps: list[float]
    floor: Grid | float | None  # a chart, the depth of a flat floor, or none
    delay_s: float  # from a command to the planes, beyond what the vehicle file declares
    duration_s: float | None
    simulate: Callable[[], Flight]


@dataclass
class CheckResult:
    """The findings of `check`. A part that does not apply is left empty, and `skipped` says why.

    The field names are the keys of the JSON output.
    """

    path: list[Finding]
    length_m: float = 0.0  # as flown
    duration_s: float = 0.0  # in still water
    notes: list[str] = field(default_factory=list)  # on how the steps are flown
    loop: list[Finding] = field(default_factory=list)
    margins: Margins | None = None  # of the loop with the least delay margin
    premises: Theorem1Assumptions | None = None
    theorem_1: Theorem1 | None = None
    theorem_2: Theorem2 | None = None
    skipped: list[str] = field(default_factory=list)

    @property
    def groups(self) -> dict[str, list[Finding]]:
        """The findings, by group name."""
        first, second = self.theorem_1, self.theorem_2
        return {
            "path": self.path,
            "loop": self.loop,
            "theorem_1": [*first.conditions, first.printed_decay] if first else [],
            "theorem_2": second.conditions if second else [],
        }

    def holds(self, *groups: str) -> bool:
        """Return whether every finding in the named groups holds."""
        return all(finding.holds for group in groups for finding in self.groups[group])

    @property
    def passed(self) -> bool:
        """Whether every finding holds, including the theorems' conditions."""
        return self.holds(*self.groups)


def check(mission: Mission, environment: CheckEnvironment) -> CheckResult:
    """Check a mission's path, its loop's delay margin, a simulated flight and, for the paper's law, the theorems."""
    path = path_limits.sample_path(mission.curve, mission.vehicle.length_m)
    speeds = sorted(set(mission.leg_speeds_mps))
    flown_path = path_limits.apply_altitude_keeping(mission, path, environment.floor)
    by_speed = {speed: _trims_at_depth_extremes(mission, path, [speed], use_mix=False) for speed in speeds}
    water_speeds = {
        speed: min((each.speed_mps for each in at_speed), default=speed) for speed, at_speed in by_speed.items()
    }
    trims = [each for at_speed in by_speed.values() for each in at_speed] if all(by_speed.values()) else []
    result = CheckResult(
        [
            *path_limits.steering_findings(mission, path, water_speeds, environment.current_mps),
            *path_limits.position_findings(mission, flown_path, environment.floor),
            _plane_travel_finding("plane travel for level flight", trims),
        ],
        mission.layout.length_m,
        mission.layout.duration_s,
        [*mission.layout.notes, *path_limits.climb_warnings(mission, flown_path, environment.floor)],
    )
    if trims and mission.controller.preset == "paper":
        trims = _trims_at_depth_extremes(mission, path, speeds, use_mix=True)
        result.loop.append(_plane_travel_finding("plane travel for level flight, with the paper's mix", trims))
    if not trims:
        result.skipped.append("There is no level flight at this speed, so there is no loop to examine.")
        return result

    loop_margins = [margins(loop) for each in trims for loop in linearised_loops(mission, each)]
    result.margins = min(loop_margins, key=lambda each: each.delay_s)
    needed_s = max(required_delay_margin_s(mission.vehicle), environment.delay_s)
    name = "delay margin" if result.margins.stable else "delay margin (the loop is unstable)"
    result.loop.append(Finding(name, result.margins.delay_s, ">=", needed_s, "s"))
    flight = _simulate_mission(result, mission, environment)
    if mission.controller.preset == "paper":
        _add_theorems(result, mission, flight, trims, float(path.curvature.max()))
    else:
        result.skipped.append("The paper's theorems are about the paper's law, and say nothing of extended.")
    return result


def _add_theorems(
    result: CheckResult, mission: Mission, flight: Flight | None, trims: list[Trim], max_curvature: float
) -> None:
    """Evaluate Theorem 1 and the worst case of Theorem 2, and store them in `result`, or note why they are skipped."""
    law = mission.controller
    max_rate_radps = path_limits.max_rate_radps(mission, min(each.speed_mps for each in trims))
    if flight:
        result.premises = measure_assumptions(mission.curve, flight, max_curvature, max_rate_radps)
        result.theorem_1 = theorem1(law.guidance, result.premises)
    else:
        result.skipped.append("Theorem 1 takes δω from a simulated flight of the whole run, and has none.")
    if law.adaptation:
        assumed = assumed_uncertainty(max_rate_radps)
        cases = [theorem2(vehicle_with_autopilot(each, law.autopilot), law.l1, assumed) for each in trims]
        result.theorem_2 = max(cases, key=lambda case: (not case.guaranteed, case.rho_r_radps))
    else:
        result.skipped.append("Lemma 1 and Theorem 2 are about the adaptation, which is off.")


def _plane_travel_finding(name: str, trims: list[Trim]) -> Finding:
    """Return the finding that no trim needs more than the planes' full travel. It fails if there are no trims."""
    return Finding(name, max((100 * each.travel_fraction for each in trims), default=math.inf), "<=", 100, "%")


def _trims_at_depth_extremes(
    mission: Mission, path: path_limits.SampledPath, speeds_mps: list[float], *, use_mix: bool
) -> list[Trim]:
    """Return the trims at each speed, at the path's shallowest and deepest points; none if any of them fails."""
    depths_m = path.position_m[:, 2]
    try:
        extreme_depths_m = sorted({round(float(depths_m.min()), 3), round(float(depths_m.max()), 3)})
        speed_loop = mission.controller.preset == "extended"
        return [
            trim(mission.vehicle, speed, depth_m, use_mix=use_mix, speed_loop=speed_loop)
            for speed in speeds_mps
            for depth_m in extreme_depths_m
        ]
    except NoTrim:
        return []


def _simulate_mission(result: CheckResult, mission: Mission, environment: CheckEnvironment) -> Flight | None:
    """Simulate the mission, and return the flight if it reaches its end, or else None.

    A flight that fails on the way adds a failed finding to `result`. One that is too long to simulate adds a note.
    """
    try:
        flight = environment.simulate()
    except InputError:
        if result.holds("path"):
            raise
        return None  # it starts in the air or in the floor, which the path's findings already report
    outcome, flown_s = flight.summary.outcome, flight.summary.sim_time_s
    if flight.cut_short:
        result.skipped.append(f"The run is long, and only its first {flown_s:.0f} s were simulated.")
        return None
    if outcome == "completed" or (outcome == "duration" and environment.duration_s):
        return flight if len(flight.truth) > 1 else None
    remaining_m = mission.curve.length_m - float(flight.outputs["progress_m"].max(initial=0))
    result.loop.append(Finding(f"path left when a simulated flight ended as {outcome}", remaining_m, "<=", 0, "m"))
    return None
