"""From a route to a mission that flies as it is written: its steps, the circles of its holds, and its failsafes."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.items import Itinerary
from ctrl_core.files.schema import FORMAT, Document, validate
from ctrl_core.offline.climb import struck_in_climbing
from ctrl_core.offline.planning.proof import Route, clearance_tolerance, prove
from ctrl_core.offline.planning.request import Blocked, Request, place
from ctrl_core.paths.fences import room_m
from ctrl_core.paths.turns import Pose
from ctrl_core.settings.failsafes import Failsafes
from ctrl_core.settings.mission import Mission
from ctrl_core.settings.steps.loiter import Loiter
from ctrl_core.settings.steps.step import Situation
from ctrl_core.vehicles.description import Vehicle

_TURNS_RAD = np.radians([0, *(side * angle for angle in range(15, 181, 15) for side in (1, -1))])
_ROUNDING_M = 1e-6
_STATIONS_PER_LENGTH, _MAX_STATIONS = 2, 200_000
# A limit that the route itself would trip is set to this share of what the route leaves.
_SHARE_OF_ROOM = 0.5
_LEAST_LOOKAHEAD_SHARE = 0.1


class Flight(NamedTuple):
    route: Route  # all that is flown, with the circles of holds
    keys: Document  # of the scenario
    notes: list[str]


def plan_flight(
    request: Request, itinerary: Itinerary, vehicle: Vehicle, speed_mps: float, plan: Callable[[Request], Route]
) -> Flight:
    """Plans the request, whose points are the itinerary's stops."""
    validate(Failsafes, itinerary.failsafes(), "the fences")
    holds = [index for index, stop in enumerate(itinerary.stops) if stop.hold_s]
    request = replace(request, level_at=frozenset(holds))
    route = plan(request)
    if turned := _headings_with_room(route, itinerary, speed_mps, vehicle):
        route = plan(replace(request, set_headings=turned))
    keys = {"speed_mps": speed_mps, "failsafes": itinerary.failsafes()} | _steps(route, itinerary)
    settings = {"vehicle": vehicle, **keys}
    if holds:
        route = _with_holds(route, validate(Mission, settings, "the planned mission"))
    try:
        mission = validate(Mission, settings | {"format": FORMAT}, "the scenario will be refused")
    except InputError as error:
        return Flight(route, keys, [str(error)])
    eased = _eased_limits(route, mission)
    notes = [
        f"failsafes.{key} is set to {value:g}, for the route leaves the default no room" for key, value in eased.items()
    ]
    ending = {}
    grid, end = route.request.grid, Pose.at_end(list(route.path.segments))
    if grid and (struck := struck_in_climbing(grid, end, vehicle)) is not None:
        danger = f"the climb to the surface from the goal could strike the floor near {place(struck)}"
        if itinerary.surfaces_at is not None:
            raise Blocked("clearance", struck, f"{danger}: end the route shallower, or in more open water")
        notes.append(f'{danger}, so failsafes.at_end is "stop": to surface, end shallower or in more open water')
        ending = {"at_end": "stop"}
    return Flight(route, keys | {"failsafes": ending | eased | itinerary.failsafes()}, notes)


def _steps(route: Route, itinerary: Itinerary) -> Document:
    """The route as `path` or, where it holds or changes speed, as the steps of `mission`."""
    steps: list[Document] = []
    first, count = 0, 0
    for run in itinerary.runs():
        count += len(run)
        last, stop = route.passes[count - 1], run[-1]
        if segments := [points.tolist() for points in route.path.segments[first:last]]:
            steps.append({"do": "follow", **stop.pace(), "segments": segments})
        elif stop.hold_s:
            steps.append({"do": "goto", **stop.pace(), "to_m": route.path.segments[0][0].tolist()})
        steps += stop.hold()
        first = last
    if itinerary.surfaces_at is not None:
        steps.append({"do": "surface"})
    if len(steps) > 1:
        return {"mission": steps}
    return {**itinerary.stops[-1].pace(), "path": {"segments": steps[0]["segments"]}}


def _headings_with_room(route: Route, itinerary: Itinerary, speed_mps: float, vehicle: Vehicle) -> dict[int, float]:
    """A hold circles to starboard. Where there is no room for that, the nearest heading that leaves some."""
    request, segments = route.request, list(route.path.segments)
    found: dict[int, float] = {}
    limits = request.limits._replace(min_radius_m=vehicle.limits.min_turn_radius_m)
    for index, (stop, joint) in enumerate(zip(itinerary.stops, route.passes, strict=True)):
        if not stop.hold_s or stop.hold_radius_m or index in request.headings:
            continue
        pose = Pose.at_end(segments[:joint]) if joint else Pose.at_start(segments)
        situation = Situation(pose, pose.point[2], stop.speed_mps or speed_mps, limits, None)
        lap = Loiter(do="loiter", for_s=stop.hold_s).stretches(situation)[-1].segments
        # The control points enclose the circle.
        offsets = (np.vstack(lap)[:, :2] - pose.point[:2]) @ [1, 1j]
        for turn_rad in _TURNS_RAD:
            places = pose.place + offsets * np.exp(1j * turn_rad)
            if _has_room(np.column_stack([places.real, places.imag, np.full(len(places), pose.point[2])]), request):
                found |= {index: pose.heading_rad + turn_rad} if turn_rad else {}
                break
    return found


def _has_room(points: Array, request: Request) -> bool:
    if request.grid and request.grid.sure_clearance(points).min() < request.clearance_m:
        return False
    return bool(room_m(request.fences, points).min() >= request.fence_margin_m)


def _with_holds(route: Route, mission: Mission) -> Route:
    request = route.request
    top_m, bottom_m = request.min_depth_m - _ROUNDING_M, request.max_depth_m + _ROUNDING_M
    whole = replace(request, points=request.points[:0], min_depth_m=top_m, max_depth_m=bottom_m)
    try:
        flown = prove(list(mission.curve.segments), whole, clearance_tolerance(request, mission.curve.length_m))
    except Blocked as blocked:
        raise Blocked(blocked.limit, blocked.position, f"there is no room to circle for a hold: {blocked}") from None
    return replace(flown, request=request)


def _eased_limits(route: Route, mission: Mission) -> dict[str, float]:
    """The supervisor judges depth and altitude ahead by their present rates, and knows nothing of the proof."""
    limits, eased = mission.limits, {}
    count = min(math.ceil(_STATIONS_PER_LENGTH * route.path.length_m / mission.vehicle.length_m), _MAX_STATIONS) + 1
    distance_m = np.linspace(0, route.path.length_m, count)
    north, east, depth = route.path.sample(distance_m)[0].T
    rooms = [depth - (limits.min_depth_m or 0)]
    if (grid := route.request.grid) and (least_m := limits.min_altitude_m):
        altitude = grid.floor_at(north, east) - depth
        if _SHARE_OF_ROOM * altitude.min() < least_m:
            eased["min_altitude_m"] = least_m = float(f"{_SHARE_OF_ROOM * altitude.min():.2g}")
        rooms.append(altitude - least_m)
    room = np.array(rooms)
    closing_mps = -np.diff(room) / distance_m[1] * max(mission.leg_speeds_mps)
    is_closing = (closing_mps > 0) & (room[:, 1:] > 0)
    soonest_s = _SHARE_OF_ROOM * (room[:, 1:][is_closing] / closing_mps[is_closing]).min(initial=math.inf)
    if limits.lookahead_s and soonest_s < limits.lookahead_s:
        eased["lookahead_s"] = float(f"{max(soonest_s, _LEAST_LOOKAHEAD_SHARE * limits.lookahead_s):.2g}")
    return eased
