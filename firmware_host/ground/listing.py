"""A configured mission and its fences as items, for a station to download."""

import math
from collections.abc import Iterator

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.files import mavlink_mission
from ctrl_core.paths.bernstein import joint_distances_m
from ctrl_core.settings.mission import Mission
from ctrl_core.settings.steps.follow import Follow
from ctrl_core.settings.steps.layout import Leg
from ctrl_core.settings.steps.loiter import Loiter
from ctrl_core.settings.steps.step import Step
from ctrl_core.settings.steps.surfacing import Surfacing
from ctrl_core.settings.steps.survey import Survey
from firmware_host.devices.mavlink import dialect
from firmware_host.ground.progress import Stop
from firmware_host.ground.routes import MAX_ITEMS, Item

CURVE_POINTS = 20
_GROUND_SPEED, _UNCHANGED, _DEFAULT_SPEED = 1, -1, -2  # DO_CHANGE_SPEED's parameters
_PARALLEL = 1e-9  # a sine


def route_items(mission: Mission) -> tuple[list[Item], list[Stop]]:
    """The items, and which of them each step goes to."""
    listed, stops, speed_mps = list[Item](), list[Stop](), None
    own_legs = {leg.step: leg for leg in mission.layout.legs}  # the last of each; those before it lead there
    for number, step in enumerate(mission.steps):
        if step.speed_mps != speed_mps:
            speed_mps = step.speed_mps
            change = Item(
                dialect.MAV_FRAME_MISSION, mavlink_mission.CHANGE_SPEED, param1=_GROUND_SPEED, param3=_UNCHANGED
            )
            listed.append(change._replace(param2=speed_mps or _DEFAULT_SPEED))
        for point in _points(mission, step, own_legs[number]):
            stops.append(Stop(len(listed), number, point.tolist()))
            listed.append(_item(mission, step, point))
    return listed, stops


def _item(mission: Mission, step: Step, point: Array) -> Item:
    item = Item.at(mavlink_mission.WAYPOINT, point, mission.geodetic_origin, float(point[2]))._replace(param4=math.nan)
    if step.altitude_m and mission.origin:
        item = item._replace(frame=dialect.MAV_FRAME_GLOBAL_TERRAIN_ALT_INT, z=step.altitude_m)
    if isinstance(step, Loiter):
        return item._replace(command=mavlink_mission.LOITER_TIME, param1=step.for_s, param3=step.radius_m or 0)
    return item._replace(command=mavlink_mission.LAND, z=0.0) if isinstance(step, Surfacing) else item


def _points(mission: Mission, step: Step, leg: Leg) -> Array:
    def along(count: int) -> Array:
        return mission.curve.sample(np.linspace(leg.start_m, leg.end_m, count))[0]

    if isinstance(step, Follow) and step.waypoints and len(step.waypoints) <= MAX_ITEMS:
        points = np.array(step.waypoints, dtype=float)
        points[:, 2] = along(1)[0, 2] if step.depth_m or step.altitude_m else points[:, 2]
        return points
    if isinstance(step, Survey):
        return np.concatenate(list(_lines(mission, step, leg)))
    if isinstance(step, Loiter):
        return np.asarray(along(3)[:2].mean(axis=0, keepdims=True))  # half a lap apart
    return along(2)[1:] if step.do == "goto" or isinstance(step, Surfacing) else along(CURVE_POINTS)


def _lines(mission: Mission, survey: Survey, leg: Leg) -> Iterator[Array]:
    north, east = np.subtract(survey.area_m[1], survey.area_m[0]) / math.dist(*survey.area_m[:2])
    for start_m, segment in zip(joint_distances_m(mission.curve), mission.curve.segments, strict=False):
        way = segment[-1] - segment[0]
        is_line = len(segment) == 2 and abs(north * way[1] - east * way[0]) < _PARALLEL * np.linalg.norm(way)
        if is_line and leg.start_m <= start_m < leg.end_m:
            yield segment


def fence_items(mission: Mission) -> list[Item]:
    """Only those that are stated. One that is derived would stop following the mission if a station sent it back."""
    listed = []
    for fence, keeps_out in mission.failsafes.fences:
        corner, circle = (mavlink_mission.KEEP_IN_CORNER + keeps_out, mavlink_mission.KEEP_IN_CIRCLE + keeps_out)
        command, size = (circle, fence.radius_m) if fence.radius_m else (corner, len(fence.corners_m))
        listed += [Item.at(command, place, mission.geodetic_origin)._replace(param1=size) for place in fence.corners_m]
    return listed
