"""Lays a mission's steps end to end: one path, and the legs that say how each part of it is flown."""

import math
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, SerializeAsAny

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.paths.bernstein import Path, joint_distances_m
from ctrl_core.paths.manoeuvres import Limits, Pose
from ctrl_core.settings.steps.follow import Follow
from ctrl_core.settings.steps.goto import Goto
from ctrl_core.settings.steps.loiter import Loiter
from ctrl_core.settings.steps.step import LegKind, Step, StepContext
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
# These two are only for estimating a mission's duration.
TIME_TO_FIX_S = 20.0
REJOIN_RADII = 12.0  # the distance run to join the path again, in minimum turning radii


def _validate_step(table: Any) -> Any:
    """Return a `[[mission]]` table validated as the kind of step that its `do` key names."""
    if not isinstance(table, dict):
        return table
    key = next((key for key in table if str(key).lower() == "do"), "do")
    if (name := str(table.get(key)).lower()) not in STEPS:
        found = f"no step called {table[key]!r:.40}" if key in table else "missing"
        raise InputError(f"do: {found}; use one of {', '.join(STEPS)}")
    return STEPS[name].model_validate(table | {key: name})


AnyStep = Annotated[SerializeAsAny[Step], BeforeValidator(_validate_step)]


class Leg(NamedTuple):
    """A part of the mission's path that is flown in one manner, as the kernel is given it."""

    step: int  # the index of its step
    kind: LegKind
    start_m: float  # along the path
    end_m: float
    speed_mps: float | None  # None if its step has no speed of its own
    altitude_m: float | None
    safe_depth_m: float  # the depth to climb to when the altitude measurement is lost
    wait_s: float


class Layout(NamedTuple):
    """A whole mission as one path, with its legs and its estimated length and duration."""

    path: Path
    legs: list[Leg]
    notes: list[str]  # remarks for the user
    length_m: float  # as flown: with every lap of a loiter, and the climb and the dive for a fix
    duration_s: float  # in still water


def lay_out(steps: list[Step], vehicle: Vehicle, speed_mps: float, names: list[str]) -> Layout:
    """Join the steps into one path, and divide it into legs. `names` are the steps' names in messages."""
    limits = Limits(vehicle.limits.min_turn_radius_m, math.radians(vehicle.limits.max_path_pitch_deg))
    segments: list[Array] = []
    spans, notes, shallow_m = [], [], shallow_depth_m(vehicle)
    for number, step in enumerate(steps):
        pose = Pose.at_end(segments) if segments else None
        depth_m = step.depth_m or (float(pose.point[2]) if pose else shallow_m)
        context = StepContext(pose, depth_m, step.speed_mps or speed_mps, limits, None)
        next_entry = (
            next(filter(None, (later.entry(context) for later in steps[number + 1 :])), None)
            if step.do == "goto"
            else None
        )
        try:
            stretches = step.stretches(context._replace(next_entry=next_entry))
        except InputError as error:
            raise InputError(f"{names[number]}{'.' if ': ' in str(error)[:16] else ': '}{error}") from None
        for stretch in [each for each in stretches if each.segments] or stretches[-1:]:
            spans.append((number, stretch, len(segments), len(segments) + len(stretch.segments)))
            segments += stretch.segments
            notes += [f"{names[number]}: {stretch.note}"] if stretch.note else []
    path = Path(segments)
    joints, legs = joint_distances_m(path).tolist(), []
    for number, stretch, first, last in spans:
        step = steps[number]
        kind = "end" if stretch.kind == "pause" and number == len(steps) - 1 else stretch.kind
        safe_m = step.depth_m or shallow_m
        legs.append(
            Leg(number, kind, joints[first], joints[last], step.speed_mps, step.altitude_m, safe_m, stretch.wait_s)
        )
    distances_m = [_distance_flown_m(leg, path, leg.speed_mps or speed_mps, limits) for leg in legs]
    duration_s = sum(length_m / (leg.speed_mps or speed_mps) for leg, length_m in zip(legs, distances_m, strict=True))
    return Layout(path, legs, notes, sum(distances_m), duration_s)


def _distance_flown_m(leg: Leg, path: Path, speed_mps: float, limits: Limits) -> float:
    """Return an estimate of the distance run on a leg, with its laps or its trip to the surface."""
    if leg.kind in ("run", "descent", "loiter"):
        return max(leg.end_m - leg.start_m, leg.wait_s * speed_mps)
    climb_m = float(path.sample(leg.start_m)[0][0, 2]) / math.sin(limits.max_pitch_rad)
    waiting_s = min(TIME_TO_FIX_S, leg.wait_s) if leg.kind == "fix" else leg.wait_s
    return climb_m if leg.kind == "end" else 2 * climb_m + waiting_s * speed_mps + REJOIN_RADII * limits.min_radius_m
