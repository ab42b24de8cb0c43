"""Turning a planned route into a mission that runs without edits: its steps, loiter circles and failsafe limits.

A hold is a waypoint at which the vehicle waits, by circling.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.mavlink_mission import WaypointMission
from ctrl_core.files.schema import FORMAT, Document, validate
from ctrl_core.offline.climb import find_climb_collision
from ctrl_core.offline.planning.proof import Route, clearance_tolerance, prove
from ctrl_core.offline.planning.request import Blocked, Request, format_position
from ctrl_core.paths.fences import distance_to_fences_m
from ctrl_core.paths.manoeuvres import Pose
from ctrl_core.settings.failsafes import Failsafes
from ctrl_core.settings.mission import Mission
from ctrl_core.settings.steps.loiter import Loiter
from ctrl_core.settings.steps.step import StepContext
from ctrl_core.vehicles.description import Vehicle

# The changes of heading that are tried to make a hold's circle fit, the smallest first.
_HEADING_CHANGES_RAD = np.radians([0, *(side * angle for angle in range(15, 181, 15) for side in (1, -1))])
_ROUNDING_M = 1e-6
_SAMPLES_PER_VEHICLE_LENGTH = 2  # where the route is compared with the failsafe limits
_MAX_SAMPLES = 200_000
# A failsafe limit that the route itself would trigger is set to this fraction of the route's own worst value.
_RELAXED_FRACTION = 0.5
_MIN_LOOKAHEAD_FRACTION = 0.1  # the look-ahead time is never cut below this fraction of its default


class PlannedMission(NamedTuple):
    """A planned route, the scenario keys that make a vehicle follow it, and notes for the user."""

    route: Route  # includes the circles of holds
    keys: Document
    notes: list[str]


def plan_mission(
    request: Request,
    waypoint_mission: WaypointMission,
    vehicle: Vehicle,
    speed_mps: float,
    plan: Callable[[Request], Route],
) -> PlannedMission:
    """Plan a route through the mission's waypoints, which are the request's points, and return it as a mission.

    `plan` is the route planner. It is called again if a hold's circle fits only on another heading. Raises Blocked if
    there is no route, no room for a hold, or no safe ascent where the mission asks to surface.
    """
    validate(Failsafes, waypoint_mission.failsafes(), "the fences")
    holds = [index for index, waypoint in enumerate(waypoint_mission.waypoints) if waypoint.hold_s]
    request = replace(request, level_points=frozenset(holds))
    route = plan(request)
    if headings := _headings_for_holds(route, waypoint_mission, speed_mps, vehicle):
        route = plan(replace(request, fixed_headings=headings))
    keys = {"speed_mps": speed_mps, "failsafes": waypoint_mission.failsafes()} | _route_keys(route, waypoint_mission)
    settings = {"vehicle": vehicle, **keys}
    if holds:
        route = _prove_with_holds(route, validate(Mission, settings, "the planned mission"))
    try:
        mission = validate(Mission, settings | {"format": FORMAT}, "the scenario will be refused")
    except InputError as error:
        return PlannedMission(route, keys, [str(error)])
    relaxed = _relaxed_failsafe_limits(route, mission)
    notes = [
        f"failsafes.{key} is set to {value:g}, for the route leaves the default no room"
        for key, value in relaxed.items()
    ]
    ending = {}
    grid, end = route.request.grid, Pose.at_end(list(route.path.segments))
    if grid and (collision := find_climb_collision(grid, end, vehicle)) is not None:
        danger = f"the climb to the surface from the goal could strike the floor near {format_position(collision)}"
        if waypoint_mission.surfacing_item_number is not None:
            raise Blocked("clearance", collision, f"{danger}: end the route shallower, or in more open water")
        notes.append(f'{danger}, so failsafes.at_end is "stop": to surface, end shallower or in more open water')
        ending = {"at_end": "stop"}
    return PlannedMission(route, keys | {"failsafes": ending | relaxed | waypoint_mission.failsafes()}, notes)


def _route_keys(route: Route, waypoint_mission: WaypointMission) -> Document:
    """Return the route as the scenario key `path` or, if it holds, changes speed or surfaces, as `mission` steps."""
    steps: list[Document] = []
    first, count = 0, 0
    for run in waypoint_mission.waypoint_groups():
        count += len(run)
        last, waypoint = route.waypoint_joints[count - 1], run[-1]
        if segments := [points.tolist() for points in route.path.segments[first:last]]:
            steps.append({"do": "follow", **waypoint.speed_and_altitude_keys(), "segments": segments})
        elif waypoint.hold_s:
            steps.append(
                {"do": "goto", **waypoint.speed_and_altitude_keys(), "to_m": route.path.segments[0][0].tolist()}
            )
        steps += waypoint.loiter_steps()
        first = last
    if waypoint_mission.surfacing_item_number is not None:
        steps.append({"do": "surface"})
    if len(steps) > 1:
        return {"mission": steps}
    return {**waypoint_mission.waypoints[-1].speed_and_altitude_keys(), "path": {"segments": steps[0]["segments"]}}


def _headings_for_holds(
    route: Route, waypoint_mission: WaypointMission, speed_mps: float, vehicle: Vehicle
) -> dict[int, float]:
    """Return a new heading, by point index, for each hold whose circle to starboard does not fit on the route's.

    It is the nearest heading on which the circle keeps its distance from the floor and the fences.
    """
    request, segments = route.request, list(route.path.segments)
    found: dict[int, float] = {}
    limits = request.limits._replace(min_radius_m=vehicle.limits.min_turn_radius_m)
    for index, (waypoint, joint) in enumerate(zip(waypoint_mission.waypoints, route.waypoint_joints, strict=True)):
        if not waypoint.hold_s or waypoint.hold_radius_m or index in request.headings:
            continue
        pose = Pose.at_end(segments[:joint]) if joint else Pose.at_start(segments)
        context = StepContext(pose, pose.point[2], waypoint.speed_mps or speed_mps, limits, None)
        circle = Loiter(do="loiter", for_s=waypoint.hold_s).stretches(context)[-1].segments
        # The control points enclose the circle.
        offsets = (np.vstack(circle)[:, :2] - pose.point[:2]) @ [1, 1j]
        for turn_rad in _HEADING_CHANGES_RAD:
            positions = pose.north_east + offsets * np.exp(1j * turn_rad)
            if _keeps_clear(
                np.column_stack([positions.real, positions.imag, np.full(len(positions), pose.point[2])]), request
            ):
                found |= {index: pose.heading_rad + turn_rad} if turn_rad else {}
                break
    return found


def _keeps_clear(points: Array, request: Request) -> bool:
    """Return whether all the points keep the request's clearance from the floor and its margin from the fences."""
    if request.grid and request.grid.conservative_clearance(points).min() < request.clearance_m:
        return False
    return bool(distance_to_fences_m(request.fences, points).min() >= request.fence_margin_m)


def _prove_with_holds(route: Route, mission: Mission) -> Route:
    """Return the route proved again along the mission's whole path, which includes the circles of its holds."""
    request = route.request
    top_m, bottom_m = request.min_depth_m - _ROUNDING_M, request.max_depth_m + _ROUNDING_M
    whole = replace(request, points=request.points[:0], min_depth_m=top_m, max_depth_m=bottom_m)
    try:
        flown = prove(list(mission.curve.segments), whole, clearance_tolerance(request, mission.curve.length_m))
    except Blocked as blocked:
        raise Blocked(blocked.limit, blocked.position, f"there is no room to circle for a hold: {blocked}") from None
    return replace(flown, request=request)


def _relaxed_failsafe_limits(route: Route, mission: Mission) -> dict[str, float]:
    """Return lower values for `min_altitude_m` and `lookahead_s`, where the route would trigger their defaults.

    The supervisor predicts depth and altitude from their present rates. It does not know that the path is proved safe.
    """
    limits, relaxed = mission.limits, {}
    count = (
        min(math.ceil(_SAMPLES_PER_VEHICLE_LENGTH * route.path.length_m / mission.vehicle.length_m), _MAX_SAMPLES) + 1
    )
    distance_m = np.linspace(0, route.path.length_m, count)
    north, east, depth = route.path.sample(distance_m)[0].T
    margins = [depth - (limits.min_depth_m or 0)]
    if (grid := route.request.grid) and (min_altitude_m := limits.min_altitude_m):
        altitude = grid.floor_at(north, east) - depth
        if _RELAXED_FRACTION * altitude.min() < min_altitude_m:
            relaxed["min_altitude_m"] = min_altitude_m = float(f"{_RELAXED_FRACTION * altitude.min():.2g}")
        margins.append(altitude - min_altitude_m)
    margin = np.array(margins)
    closing_mps = -np.diff(margin) / distance_m[1] * max(mission.leg_speeds_mps)
    is_closing = (closing_mps > 0) & (margin[:, 1:] > 0)
    soonest_s = _RELAXED_FRACTION * (margin[:, 1:][is_closing] / closing_mps[is_closing]).min(initial=math.inf)
    if limits.lookahead_s and soonest_s < limits.lookahead_s:
        relaxed["lookahead_s"] = float(f"{max(soonest_s, _MIN_LOOKAHEAD_FRACTION * limits.lookahead_s):.2g}")
    return relaxed
