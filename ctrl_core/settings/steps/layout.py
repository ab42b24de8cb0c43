"""Lays a mission's steps end to end: one path, and the legs that say how each part of it is flown."""

import math
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, SerializeAsAny

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.paths.bernstein import Path, joints_m
from ctrl_core.paths.turns import Limits, Pose
from ctrl_core.settings.steps.follow import Follow
from ctrl_core.settings.steps.goto import Goto
from ctrl_core.settings.steps.loiter import Loiter
from ctrl_core.settings.steps.step import Kind, Situation, Step
from ctrl_core.settings.steps.surfacing import Fix, Surface
from ctrl_core.settings.steps.survey import Survey
from ctrl_core.settings.steps.weave import Weave
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import shallow_depth_m

STEPS: dict[str, type[Step]] = {
    "goto": Goto,
    "follow": Follow,
    "survey": Survey,
    "loiter": Loiter,
    "weave": Weave,
    "fix": Fix,
    "surface": Surface,
}
MAX_STEPS = 1000
# For the estimate of a mission's duration: a fix comes this soon, and joining the path takes this many turning radii.
FIX_S, JOIN_RADII = 20.0, 12.0


def _step(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    key = next((key for key in table if str(key).lower() == "do"), "do")
    if (name := str(table.get(key)).lower()) not in STEPS:
        found = f"no step called {table[key]!r:.40}" if key in table else "missing"
        raise InputError(f"do: {found}; use one of {', '.join(STEPS)}")
    return STEPS[name].model_validate(table | {key: name})


AnyStep = Annotated[SerializeAsAny[Step], BeforeValidator(_step)]


class Leg(NamedTuple):
    step: int
    kind: Kind
    start_m: float
    end_m: float
    speed_mps: float | None  # the step's own
    altitude_m: float | None
    safe_depth_m: float  # to climb to when the range is lost
    wait_s: float


class Layout(NamedTuple):
    path: Path
    legs: list[Leg]
    notes: list[str]
    length_m: float  # as flown: with every lap of a loiter, and the way up and down for a fix
    duration_s: float  # in still water


def lay_out(steps: list[Step], vehicle: Vehicle, speed_mps: float, names: list[str]) -> Layout:
    """`names` are what messages call the steps."""
    limits = Limits(vehicle.limits.min_turn_radius_m, math.radians(vehicle.limits.max_path_pitch_deg))
    segments: list[Array] = []
    spans, notes, shallow_m = [], [], shallow_depth_m(vehicle)
    for number, step in enumerate(steps):
        pose = Pose.at_end(segments) if segments else None
        depth_m = step.depth_m or (float(pose.point[2]) if pose else shallow_m)
        situation = Situation(pose, depth_m, step.speed_mps or speed_mps, limits, None)
        then = (
            next(filter(None, (later.entry(situation) for later in steps[number + 1 :])), None)
            if step.do == "goto"
            else None
        )
        try:
            stretches = step.stretches(situation._replace(then=then))
        except InputError as error:
            raise InputError(f"{names[number]}{'.' if ': ' in str(error)[:16] else ': '}{error}") from None
        for stretch in [each for each in stretches if each.segments] or stretches[-1:]:
            spans.append((number, stretch, len(segments), len(segments) + len(stretch.segments)))
            segments += stretch.segments
            notes += [f"{names[number]}: {stretch.note}"] if stretch.note else []
    path = Path(segments)
    joints, legs = joints_m(path).tolist(), []
    for number, stretch, first, last in spans:
        step = steps[number]
        kind = "end" if stretch.kind == "pause" and number == len(steps) - 1 else stretch.kind
        safe_m = step.depth_m or shallow_m
        legs.append(
            Leg(number, kind, joints[first], joints[last], step.speed_mps, step.altitude_m, safe_m, stretch.wait_s)
        )
    flown = [_flown_m(leg, path, leg.speed_mps or speed_mps, limits) for leg in legs]
    duration_s = sum(length_m / (leg.speed_mps or speed_mps) for leg, length_m in zip(legs, flown, strict=True))
    return Layout(path, legs, notes, sum(flown), duration_s)


def _flown_m(leg: Leg, path: Path, speed_mps: float, limits: Limits) -> float:
    if leg.kind in ("run", "descent", "loiter"):
        return max(leg.end_m - leg.start_m, leg.wait_s * speed_mps)
    climb_m = float(path.sample(leg.start_m)[0][0, 2]) / math.sin(limits.max_pitch_rad)
    waiting_s = min(FIX_S, leg.wait_s) if leg.kind == "fix" else leg.wait_s
    return climb_m if leg.kind == "end" else 2 * climb_m + waiting_s * speed_mps + JOIN_RADII * limits.min_radius_m
