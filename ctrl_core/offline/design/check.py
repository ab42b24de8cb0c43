"""`check`: a mission against its vehicle, its loop's margins and the paper's theorems."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.offline.design import path_limits
from ctrl_core.offline.design.findings import Finding
from ctrl_core.offline.design.loops import loops_of
from ctrl_core.offline.design.manoeuvres import Flight
from ctrl_core.offline.design.margins import Margins, margins, needed_delay_margin_s
from ctrl_core.offline.design.premises import premises
from ctrl_core.offline.design.reference import piloted_vehicle
from ctrl_core.offline.design.theorem1 import Premises, Theorem1, theorem1
from ctrl_core.offline.design.theorem2 import Theorem2, assumed_uncertainty, theorem2
from ctrl_core.offline.design.trim import NoTrim, Trim, trim
from ctrl_core.settings.mission import Mission
from ctrl_core.terrain.grid import Grid


class Setting(NamedTuple):
    """The water that a mission is to be flown in, and a way to try it there."""

    current_mps: list[float]
    floor: Grid | float | None
    delay_s: float  # from a command to the planes
    duration_s: float | None
    rehearse: Callable[[], Flight]


@dataclass
class Checked:
    """A part that does not apply is left empty, and `skipped` says why."""

    path: list[Finding]
    length_m: float = 0.0  # as flown
    duration_s: float = 0.0  # in still water
    notes: list[str] = field(default_factory=list)  # on how the steps are flown
    loop: list[Finding] = field(default_factory=list)
    margins: Margins | None = None  # of the loop with the least delay margin
    premises: Premises | None = None
    theorem_1: Theorem1 | None = None
    theorem_2: Theorem2 | None = None
    skipped: list[str] = field(default_factory=list)

    @property
    def groups(self) -> dict[str, list[Finding]]:
        first, second = self.theorem_1, self.theorem_2
        return {
            "path": self.path,
            "loop": self.loop,
            "theorem_1": [*first.conditions, first.printed_decay] if first else [],
            "theorem_2": second.conditions if second else [],
        }

    def holds(self, *groups: str) -> bool:
        return all(finding.holds for group in groups for finding in self.groups[group])

    @property
    def passed(self) -> bool:
        return self.holds(*self.groups)


def check(mission: Mission, setting: Setting) -> Checked:
    path = path_limits.survey(mission.curve, mission.vehicle.length_m)
    speeds = sorted(set(mission.leg_speeds_mps))
    flown = path_limits.as_flown(mission, path, setting.floor)
    by_speed = {speed: _trims(mission, path, [speed], mixed=False) for speed in speeds}
    made_good = {speed: min((each.speed_mps for each in found), default=speed) for speed, found in by_speed.items()}
    trims = [each for found in by_speed.values() for each in found] if all(by_speed.values()) else []
    result = Checked(
        [
            *path_limits.steering_limits(mission, path, made_good, setting.current_mps),
            *path_limits.room_limits(mission, flown, setting.floor),
            _travel("plane travel for level flight", trims),
        ],
        mission.layout.length_m,
        mission.layout.duration_s,
        [*mission.layout.notes, *path_limits.blind_climbs(mission, flown, setting.floor)],
    )
    if trims and mission.controller.preset == "paper":
        trims = _trims(mission, path, speeds, mixed=True)
        result.loop.append(_travel("plane travel for level flight, with the paper's mix", trims))
    if not trims:
        result.skipped.append("There is no level flight at this speed, so there is no loop to examine.")
        return result

    found = [margins(loop) for each in trims for loop in loops_of(mission, each)]
    result.margins = min(found, key=lambda each: each.delay_s)
    needed_s = max(needed_delay_margin_s(mission.vehicle), setting.delay_s)
    name = "delay margin" if result.margins.stable else "delay margin (the loop is unstable)"
    result.loop.append(Finding(name, result.margins.delay_s, ">=", needed_s, "s"))
    flight = _rehearsed(result, mission, setting)
    if mission.controller.preset == "paper":
        _add_theorems(result, mission, flight, trims, float(path.curvature.max()))
    else:
        result.skipped.append("The paper's theorems are about the paper's law, and say nothing of extended.")
    return result


def _add_theorems(
    result: Checked, mission: Mission, flight: Flight | None, trims: list[Trim], max_curvature: float
) -> None:
    law = mission.controller
    max_rate_radps = path_limits.max_rate_radps(mission, min(each.speed_mps for each in trims))
    if flight:
        result.premises = premises(mission.curve, flight, max_curvature, max_rate_radps)
        result.theorem_1 = theorem1(law.guidance, result.premises)
    else:
        result.skipped.append("Theorem 1 takes δω from a simulated flight of the whole run, and has none.")
    if law.adaptation:
        assumed = assumed_uncertainty(max_rate_radps)
        cases = [theorem2(piloted_vehicle(each, law.autopilot), law.l1, assumed) for each in trims]
        result.theorem_2 = max(cases, key=lambda case: (not case.guaranteed, case.rho_r_radps))
    else:
        result.skipped.append("Lemma 1 and Theorem 2 are about the adaptation, which is off.")


def _travel(name: str, trims: list[Trim]) -> Finding:
    return Finding(name, max((100 * each.travel_used for each in trims), default=math.inf), "<=", 100, "%")


def _trims(mission: Mission, path: path_limits.Survey, speeds_mps: list[float], *, mixed: bool) -> list[Trim]:
    """At the shallowest and the deepest point of the path. There are none if any fails."""
    depths_m = path.position_m[:, 2]
    try:
        ends = sorted({round(float(depths_m.min()), 3), round(float(depths_m.max()), 3)})
        regulated = mission.controller.preset == "extended"
        return [
            trim(mission.vehicle, speed, depth_m, mixed=mixed, regulated=regulated)
            for speed in speeds_mps
            for depth_m in ends
        ]
    except NoTrim:
        return []


def _rehearsed(result: Checked, mission: Mission, setting: Setting) -> Flight | None:
    """The flight, if it gets to its end. One that is lost on the way is added to the findings."""
    try:
        flight = setting.rehearse()
    except InputError:
        if result.holds("path"):
            raise
        return None  # it starts in the air or in the floor, which the path's findings have said
    outcome, flown_s = flight.summary["outcome"], flight.summary["sim_time_s"]
    if flight.cut_short:
        result.skipped.append(f"The run is long, and only its first {flown_s:.0f} s were simulated.")
        return None
    if outcome == "completed" or (outcome == "duration" and setting.duration_s):
        return flight if len(flight.truth) > 1 else None
    left_m = mission.curve.length_m - float(flight.outputs["progress_m"].max(initial=0))
    result.loop.append(Finding(f"path left when a simulated flight ended as {outcome}", left_m, "<=", 0, "m"))
    return None
