"""Conversion of an uploaded mission or fence into a checked update for the control loop.

This is the slow part of an upload, and it has no side effects. An upload that is not safe raises `RequestRefused`.
"""

import dataclasses
import math
import re
from typing import Any, NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.mavlink_mission import WaypointMission
from ctrl_core.files.schema import Document, validate
from ctrl_core.files.toml import apply_overrides
from ctrl_core.kernel.binding import MissionTable, ffi
from ctrl_core.kernel.structs import fill
from ctrl_core.onboard.kernel_config.failsafes import supervisor_fields
from ctrl_core.onboard.kernel_config.mission import mission_table
from ctrl_core.paths.fences import boundaries, distance_to_fences_m
from ctrl_core.settings.failsafes import Failsafes, Fence
from ctrl_core.settings.limits import MIN_DEPTH_MARGIN_M, default_fence_margin_m
from ctrl_core.settings.mission import Mission
from firmware_host.ground.mission_items import RequestRefused
from firmware_host.ground.progress import ItemEnd, ItemTarget, locate_item_ends
from firmware_host.links.adjustable import MISSION_DERIVED_LIMITS

_APPROACH_CROSSES_FENCE = "the way from here to the first waypoint crosses a fence; add a waypoint nearer the vehicle"
DEPTH_TOLERANCE_M = 1e-3  # a depth that is meant to be on a limit arrives rounded to a 32-bit float
FENCE_TOLERANCE_M = 0.1  # a ground station rounds a fence that it downloads and uploads again
APPROACH_TIME_FACTOR = 3  # the run to the start of the path may take this many times longer, against a current
SAMPLES_PER_TURN_RADIUS = 2
MAX_SAMPLES = 20_000


class VehicleSnapshot(NamedTuple):
    """The vehicle's state at the time of an upload."""

    position_m: list[float]
    launch_m: list[float]  # north and east of the launch point
    under_way: bool
    under_way_s: float  # the time spent under way so far
    uncertainty_m: float  # of the position
    speed_mps: float  # the commanded speed, SPEED_MPS
    operator_limits: dict[str, float]  # the limits that an operator has set, in the kernel's names and units


class MissionUpdate(NamedTuple):
    """A checked update of the mission or the fences, ready to be sent to the loop."""

    mission: Mission  # as it will be after the update
    settings: Document  # the changed settings, by their dotted keys
    fences: bytes  # the kernel's `pm_fences` struct
    limits: dict[str, float]  # the new failsafe limits, by the kernel's names
    table: MissionTable | None  # None keeps the path
    item_ends: list[ItemEnd]
    status_texts: list[str]  # sent to the operator once the loop has accepted the update


def _first_violation(points: Array, limits: Failsafes, operator_limits: dict[str, float]) -> tuple[int, str] | None:
    """Return the index of a point that breaks a depth limit or a fence, and what is wrong; or None if none does.

    The minimum depth is checked first, then the maximum depth, then the fences. The point is the first that breaks that
    limit. A depth limit in `operator_limits` overrides the one in `limits`.
    """
    min_depth_m = max(operator_limits.get("min_depth_m", limits.min_depth_m or 0), 0)
    max_depth_m = operator_limits.get("max_depth_m", limits.max_depth_m or math.inf)
    hint = "; give a negative altitude" if (points[:, 2] < -DEPTH_TOLERANCE_M).any() else ""
    for violates, text in (
        (points[:, 2] < min_depth_m - DEPTH_TOLERANCE_M, f"shallower than {min_depth_m:g} m{hint}"),
        (points[:, 2] > max_depth_m + DEPTH_TOLERANCE_M, f"deeper than {max_depth_m:g} m"),
        (distance_to_fences_m(boundaries(limits.document()), points) < 0, "outside the fence"),
    ):
        if violates.any():
            return int(violates.argmax()), text
    return None


def check_waypoints(route: WaypointMission, mission: Mission, operator_limits: dict[str, float]) -> None:
    """Raise `RequestRefused` if an uploaded waypoint breaks a depth limit or a fence.

    This is the quick check, before the path is laid out. It uses only the limits that do not depend on the mission. The
    depth of a waypoint that is given as an altitude is not checked.
    """
    limits = mission.failsafes.model_copy(update={"min_depth_m": mission.limits.min_depth_m})
    points = np.array(
        [
            [*waypoint.position_m[:2], math.nan] if waypoint.altitude_m else waypoint.position_m
            for waypoint in route.waypoints
        ]
    )
    if violation := _first_violation(points, limits, operator_limits):
        index, text = violation
        raise RequestRefused(f"item {route.waypoints[index].number} is {text}")


def plan_mission_update(route: WaypointMission, current: Mission, snapshot: VehicleSnapshot) -> MissionUpdate:
    """Lay out an uploaded route, and return the update that replaces the `current` mission with it.

    It raises `RequestRefused` if the path cannot be flown, or breaks a depth limit or a fence. An approach to the start
    of the path that crosses a fence is refused while the vehicle is under way, and otherwise gives a warning.
    """
    route, speed_mps = _extract_common_speed(route, snapshot.speed_mps)
    steps = route.numbered_steps()
    settings = {"mission": [_round_floats(step) for step, _ in steps], "speed_mps": speed_mps}
    document = apply_overrides({key: value for key, value in current.document().items() if key != "resume"}, settings)
    try:
        mission = current.revised(document, "upload")
    except InputError as error:
        raise RequestRefused(_reword_with_item_numbers(str(error).removeprefix("upload: "), steps)) from None
    points = _sample_path(mission)
    if violation := _first_violation(points, mission.limits, snapshot.operator_limits):
        _, text = violation
        raise RequestRefused(f"a leg or a turn would take the vehicle {text}")
    approach_blocked = _approach_crosses_fence(mission, np.array(snapshot.position_m), points[0])
    if approach_blocked and snapshot.under_way:
        raise RequestRefused(_APPROACH_CROSSES_FENCE)
    fields = supervisor_fields(mission)
    limits = _updated_limits(fields, mission, snapshot)
    if snapshot.under_way_s and mission.limits.max_mission_s and not mission.failsafes.max_mission_s:
        # The time under way goes on counting after a restart, so the extended limit must be restored too.
        settings["failsafes.max_mission_s"] = limits["max_mission_s"]
    positions = {waypoint.number: waypoint.position_m for waypoint in route.waypoints}
    targets = [
        ItemTarget(number - 1, index, positions.get(number, []))
        for index, (_, numbers) in enumerate(steps)
        for number in numbers
    ]
    status_texts = [f"mission accepted: {mission.layout.length_m:.0f} m, {mission.planned_s / 60:.0f} min"]
    status_texts += [
        *[_APPROACH_CROSSES_FENCE] * approach_blocked,
        *route.notes,
        *(_reword_with_item_numbers(note, steps) for note in mission.layout.notes),
    ]
    if snapshot.under_way_s + mission.planned_s > limits["max_mission_s"]:
        status_texts.append("it will outlast FS_MAX_TIME_S")
    return MissionUpdate(
        mission,
        settings,
        _pack_fences(fields, mission, snapshot),
        limits,
        mission_table(mission),
        locate_item_ends(mission, targets),
        status_texts,
    )


def plan_fence_update(
    uploaded: WaypointMission, configured: Failsafes, current: Mission, snapshot: VehicleSnapshot
) -> MissionUpdate:
    """Return the update that puts the uploaded fences in force, and keeps the path.

    An uploaded inclusion fence replaces the configured one, and uploaded exclusion fences add to the configured ones.
    Ground stations clear a vehicle's fences with any plan that has none, so the configured fences cannot be cleared.

    If the vehicle or its path is outside the new fences, it raises `RequestRefused` while the vehicle is under way, and
    otherwise gives a warning.
    """
    keep_out = [_round_floats(fence) for fence in uploaded.keep_out]
    kept = [
        existing.document()
        for existing in configured.keep_out
        if not any(_is_same_fence(existing, fence) for fence in keep_out)
    ]
    keep_in = _round_floats(uploaded.keep_in) if uploaded.keep_in else configured.fence and configured.fence.document()
    table = {"fence": keep_in, "keep_out": kept + keep_out}
    try:
        failsafes = validate(Failsafes, current.failsafes.document() | table, "fence")
    except InputError as error:
        raise RequestRefused(str(error).removeprefix("fence: ")) from None
    mission = current.model_copy(update={"failsafes": failsafes})
    status_texts = [f"fence accepted: {len(failsafes.fences)} in force"]
    points = np.vstack([_sample_path(mission), snapshot.position_m])
    if distance_to_fences_m(boundaries(failsafes.document()), points).min() < 0:
        if snapshot.under_way:
            raise RequestRefused("the vehicle or its mission is outside it; change the mission first")
        status_texts.append("the vehicle or its mission is outside the fence")
    settings = {f"failsafes.{key}": value for key, value in table.items()}
    return MissionUpdate(
        mission, settings, _pack_fences(supervisor_fields(mission), mission, snapshot), {}, None, [], status_texts
    )


def _extract_common_speed(route: WaypointMission, speed_mps: float) -> tuple[WaypointMission, float]:
    """Return the route without its legs' speeds, and their common speed, if every leg has the same one.

    That speed becomes the mission's own, which an operator can change. Otherwise both arguments are returned unchanged.
    The first waypoint may have no speed, because MAVSDK sets the speed after item 1.
    """
    speeds = {waypoint.speed_mps for waypoint in route.waypoints[1:]} | ({route.waypoints[0].speed_mps} - {None})
    if len(speeds) != 1 or (common_mps := speeds.pop()) is None:
        return route, speed_mps
    waypoints = [waypoint._replace(speed_mps=None) for waypoint in route.waypoints]
    return dataclasses.replace(route, waypoints=waypoints), common_mps


def _sample_path(mission: Mission) -> Array:
    """Return evenly spaced positions along the mission's path, for checking it against limits and fences."""
    count = SAMPLES_PER_TURN_RADIUS * mission.curve.length_m / mission.vehicle.limits.min_turn_radius_m
    return mission.curve.sample(np.linspace(0, mission.curve.length_m, min(int(count) + 1000, MAX_SAMPLES)))[0]


def _approach_crosses_fence(mission: Mission, position_m: Array, start_m: Array) -> bool:
    """Return whether the straight line from the vehicle to the start of the path breaks a fence.

    A vehicle that is outside the allowed area may come in. Once it is in, it must stay in.
    """
    outside = distance_to_fences_m(boundaries(mission.failsafes.document()), np.linspace(position_m, start_m, 1000)) < 0
    return bool(outside[outside.argmin() :].any())


def _updated_limits(fields: Document, mission: Mission, snapshot: VehicleSnapshot) -> dict[str, float]:
    """Return the failsafe limits to send to the loop with a new mission.

    `fields` is the supervisor's configuration for that mission. Limits that are derived from the mission are widened
    for the vehicle's present depth, position uncertainty, time under way and distance from the start. Limits that the
    file states or an operator has set are kept.
    """
    stated, limits = mission.failsafes, {name: fields[name] for name in MISSION_DERIVED_LIMITS}
    if mission.limits.max_depth_m and not stated.max_depth_m:
        rated_m = mission.vehicle.rated_depth_m or math.inf
        limits["max_depth_m"] = max(limits["max_depth_m"], min(snapshot.position_m[2] + MIN_DEPTH_MARGIN_M, rated_m))
    if snapshot.under_way_s and not stated.max_uncertainty_m:
        limits["max_uncertainty_m"] += snapshot.uncertainty_m
    if not stated.max_mission_s:
        approach_s = math.dist(snapshot.position_m, mission.curve.segments[0][0]) / mission.slowest_mps
        limits["max_mission_s"] += snapshot.under_way_s + APPROACH_TIME_FACTOR * approach_s
    return limits | {name: value for name, value in snapshot.operator_limits.items() if name in limits}


def _pack_fences(fields: Document, mission: Mission, snapshot: VehicleSnapshot) -> bytes:
    """Return the fences in the supervisor's configuration `fields` as the bytes of the kernel's `pm_fences`.

    After the launch, a derived circular fence is enlarged to hold the vehicle and the launch point, with a margin.
    """
    fences = ffi.new("pm_fences *")
    fill(fences, fields["fences"])
    if fences.launch_room_m and snapshot.under_way_s:  # before the launch, the kernel enlarges the fence itself
        reach_m = max(
            math.dist(point[:2], list(fences.corner_m[0])) for point in (snapshot.position_m, snapshot.launch_m)
        )
        fences.fence[0].radius_m = max(fences.fence[0].radius_m, reach_m + default_fence_margin_m(mission.vehicle))
    return bytes(ffi.buffer(fences))


def _round_floats(value: Any) -> Any:
    """Return `value` with every float in it rounded to four decimals (0.1 mm), which keeps the settings short."""
    if isinstance(value, dict):
        return {key: _round_floats(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_round_floats, value))
    return round(value, 4) if type(value) is float else value


def _is_same_fence(configured: Fence, table: Document) -> bool:
    """Return whether a configured fence and an uploaded fence's table are the same, to within `FENCE_TOLERANCE_M`."""
    corners, radius_m = table.get("polygon_m") or [table["centre_m"]], table.get("radius_m", 0)
    same_size = (
        len(corners) == len(configured.corners_m) and abs(radius_m - (configured.radius_m or 0)) < FENCE_TOLERANCE_M
    )
    return same_size and bool(np.allclose(corners, configured.corners_m, rtol=0, atol=FENCE_TOLERANCE_M))


def _reword_with_item_numbers(text: str, steps: list[tuple[Document, list[int]]]) -> str:
    """Reword a message about a step or its waypoints so that it names the mission items that they came from."""
    if not (parsed := re.match(r"mission\.(\d+)[\w.]*: (.*)", text)):
        return text
    numbers = steps[int(parsed[1])][1]

    def name_items(waypoints: re.Match[str]) -> str:
        return f"item{waypoints[1]} " + ", ".join(str(numbers[int(index) - 1]) for index in waypoints[2].split(", "))

    reworded = re.sub(r"waypoint(s?) (\d+(?:, \d+)*)", name_items, parsed[2])
    return reworded if reworded != parsed[2] else f"item {numbers[0]}: {reworded}"
