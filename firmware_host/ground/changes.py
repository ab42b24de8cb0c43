"""Turns an upload into a change that the loop can take, or refuses it. This is the slow part, and touches nothing."""

import dataclasses
import math
import re
from collections.abc import Iterator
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
from firmware_host.ground.progress import Mark, Stop, marks_of
from firmware_host.ground.routes import Refusal
from firmware_host.links.adjustable import MISSION_DERIVED_LIMITS

_BARRED = "the way from here to the first waypoint crosses a fence; add a waypoint nearer the vehicle"
SLACK_M = 1e-3  # for a 32-bit depth that is meant to be on a limit
SAME_FENCE_M = 0.1  # a fence comes back from a station rounded
APPROACH_ALLOWANCE = 3  # for a current against it
SAMPLES_PER_RADIUS, MAX_SAMPLES = 2, 20_000


class Situation(NamedTuple):
    """The vehicle, at the time of the upload."""

    position_m: list[float]
    launch_m: list[float]
    under_way: bool
    under_way_s: float
    uncertainty_m: float
    speed_mps: float
    chosen: dict[str, float]  # the limits that an operator has set, as the kernel has them


class Change(NamedTuple):
    mission: Mission  # as it will then stand
    settings: Document  # the dotted keys that differ
    fences: bytes  # the kernel's struct
    limits: dict[str, float]
    table: MissionTable | None  # None keeps the path
    marks: list[Mark]
    news: list[str]


def _breaches(points: Array, limits: Failsafes, chosen: dict[str, float]) -> Iterator[tuple[int, str]]:
    """For each limit that some point is beyond: the first such point, and what is wrong with it."""
    least_m = max(chosen.get("min_depth_m", limits.min_depth_m or 0), 0)
    most_m = chosen.get("max_depth_m", limits.max_depth_m or math.inf)
    hint = "; give a negative altitude" if (points[:, 2] < -SLACK_M).any() else ""
    for beyond, text in (
        (points[:, 2] < least_m - SLACK_M, f"shallower than {least_m:g} m{hint}"),
        (points[:, 2] > most_m + SLACK_M, f"deeper than {most_m:g} m"),
        (distance_to_fences_m(boundaries(limits.document()), points) < 0, "outside the fence"),
    ):
        if beyond.any():
            yield int(beyond.argmax()), text


def check_stops(route: WaypointMission, mission: Mission, chosen: dict[str, float]) -> None:
    """What can be told at once, against the limits that do not depend on the mission."""
    limits = mission.failsafes.model_copy(update={"min_depth_m": mission.limits.min_depth_m})
    points = np.array(
        [[*stop.position_m[:2], math.nan] if stop.altitude_m else stop.position_m for stop in route.waypoints]
    )
    for index, text in _breaches(points, limits, chosen):
        raise Refusal(f"item {route.waypoints[index].number} is {text}")


def route_change(route: WaypointMission, before: Mission, now: Situation) -> Change:
    route, speed_mps = _with_one_speed(route, now.speed_mps)
    steps = route.numbered_steps()
    settings = {"mission": [_rounded(step) for step, _ in steps], "speed_mps": speed_mps}
    document = apply_overrides({key: value for key, value in before.document().items() if key != "resume"}, settings)
    try:
        mission = before.revised(document, "upload")
    except InputError as error:
        raise Refusal(_by_item(str(error).removeprefix("upload: "), steps)) from None
    points = _samples(mission)
    for _, text in _breaches(points, mission.limits, now.chosen):
        raise Refusal(f"a leg or a turn would take the vehicle {text}")
    barred = _way_there_is_barred(mission, np.array(now.position_m), points[0])
    if barred and now.under_way:
        raise Refusal(_BARRED)
    fields = supervisor_fields(mission)
    limits = _limits(fields, mission, now)
    if now.under_way_s and mission.limits.max_mission_s and not mission.failsafes.max_mission_s:
        settings["failsafes.max_mission_s"] = limits["max_mission_s"]  # its clock goes on through a restart
    places = {stop.number: stop.position_m for stop in route.waypoints}
    stops = [Stop(number - 1, index, places.get(number, [])) for index, (_, own) in enumerate(steps) for number in own]
    news = [f"mission accepted: {mission.layout.length_m:.0f} m, {mission.planned_s / 60:.0f} min"]
    news += [*[_BARRED] * barred, *route.notes, *(_by_item(note, steps) for note in mission.layout.notes)]
    if now.under_way_s + mission.planned_s > limits["max_mission_s"]:
        news.append("it will outlast FS_MAX_TIME_S")
    return Change(
        mission, settings, _packed(fields, mission, now), limits, mission_table(mission), marks_of(mission, stops), news
    )


def fence_change(drawn: WaypointMission, configured: Failsafes, before: Mission, now: Situation) -> Change:
    """Stations clear a vehicle's fences with any plan that has none, so the configured ones cannot be cleared."""
    keep_out = [_rounded(fence) for fence in drawn.keep_out]
    kept = [own.document() for own in configured.keep_out if not any(_is_same(own, fence) for fence in keep_out)]
    keep_in = _rounded(drawn.keep_in) if drawn.keep_in else configured.fence and configured.fence.document()
    table = {"fence": keep_in, "keep_out": kept + keep_out}
    try:
        failsafes = validate(Failsafes, before.failsafes.document() | table, "fence")
    except InputError as error:
        raise Refusal(str(error).removeprefix("fence: ")) from None
    mission = before.model_copy(update={"failsafes": failsafes})
    news = [f"fence accepted: {len(failsafes.fences)} in force"]
    points = np.vstack([_samples(mission), now.position_m])
    if distance_to_fences_m(boundaries(failsafes.document()), points).min() < 0:
        if now.under_way:
            raise Refusal("the vehicle or its mission is outside it; change the mission first")
        news.append("the vehicle or its mission is outside the fence")
    settings = {f"failsafes.{key}": value for key, value in table.items()}
    return Change(mission, settings, _packed(supervisor_fields(mission), mission, now), {}, None, [], news)


def _with_one_speed(route: WaypointMission, speed_mps: float) -> tuple[WaypointMission, float]:
    """A speed that every leg has is the mission's own, which an operator can change. MAVSDK sets it after item 1."""
    speeds = {stop.speed_mps for stop in route.waypoints[1:]} | ({route.waypoints[0].speed_mps} - {None})
    if len(speeds) != 1 or (only := speeds.pop()) is None:
        return route, speed_mps
    return dataclasses.replace(route, waypoints=[stop._replace(speed_mps=None) for stop in route.waypoints]), only


def _samples(mission: Mission) -> Array:
    wanted = SAMPLES_PER_RADIUS * mission.curve.length_m / mission.vehicle.limits.min_turn_radius_m
    return mission.curve.sample(np.linspace(0, mission.curve.length_m, min(int(wanted) + 1000, MAX_SAMPLES)))[0]


def _way_there_is_barred(mission: Mission, position_m: Array, start_m: Array) -> bool:
    """A vehicle that is outside a fence may come in. Once in, it must stay in."""
    outside = distance_to_fences_m(boundaries(mission.failsafes.document()), np.linspace(position_m, start_m, 1000)) < 0
    return bool(outside[outside.argmin() :].any())


def _limits(fields: Document, mission: Mission, now: Situation) -> dict[str, float]:
    """Those that are derived follow the mission, and leave room for where the vehicle is and what it has done."""
    stated, limits = mission.failsafes, {name: fields[name] for name in MISSION_DERIVED_LIMITS}
    if mission.limits.max_depth_m and not stated.max_depth_m:
        rated_m = mission.vehicle.rated_depth_m or math.inf
        limits["max_depth_m"] = max(limits["max_depth_m"], min(now.position_m[2] + MIN_DEPTH_MARGIN_M, rated_m))
    if now.under_way_s and not stated.max_uncertainty_m:
        limits["max_uncertainty_m"] += now.uncertainty_m
    if not stated.max_mission_s:
        approach_s = math.dist(now.position_m, mission.curve.segments[0][0]) / mission.slowest_mps
        limits["max_mission_s"] += now.under_way_s + APPROACH_ALLOWANCE * approach_s
    return limits | {name: value for name, value in now.chosen.items() if name in limits}


def _packed(fields: Document, mission: Mission, now: Situation) -> bytes:
    fences = ffi.new("pm_fences *")
    fill(fences, fields["fences"])
    if fences.launch_room_m and now.under_way_s:  # before the launch, the kernel sees to this
        reach_m = max(math.dist(place[:2], list(fences.corner_m[0])) for place in (now.position_m, now.launch_m))
        fences.fence[0].radius_m = max(fences.fence[0].radius_m, reach_m + default_fence_margin_m(mission.vehicle))
    return bytes(ffi.buffer(fences))


def _rounded(value: Any) -> Any:
    """To a tenth of a millimetre, which keeps the settings short."""
    if isinstance(value, dict):
        return {key: _rounded(entry) for key, entry in value.items()}
    return list(map(_rounded, value)) if isinstance(value, list) else round(value, 4) if type(value) is float else value


def _is_same(own: Fence, table: Document) -> bool:
    corners, radius_m = table.get("polygon_m") or [table["centre_m"]], table.get("radius_m", 0)
    alike = len(corners) == len(own.corners_m) and abs(radius_m - (own.radius_m or 0)) < SAME_FENCE_M
    return alike and bool(np.allclose(corners, own.corners_m, rtol=0, atol=SAME_FENCE_M))


def _by_item(text: str, steps: list[tuple[Document, list[int]]]) -> str:
    """A message about a step and its waypoints, in terms of the items that they came from."""
    if not (found := re.match(r"mission\.(\d+)[\w.]*: (.*)", text)):
        return text
    numbers = steps[int(found[1])][1]

    def items(named: re.Match[str]) -> str:
        return f"item{named[1]} " + ", ".join(str(numbers[int(index) - 1]) for index in named[2].split(", "))

    renamed = re.sub(r"waypoint(s?) (\d+(?:, \d+)*)", items, found[2])
    return renamed if renamed != found[2] else f"item {numbers[0]}: {renamed}"
