"""Conversion of a configured mission and its fences into MAVLink mission items, for a ground station to download."""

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
from firmware_host.ground.mission_items import MAX_ITEMS, MissionItemInt
from firmware_host.ground.progress import ItemTarget

CURVE_POINTS = 20  # the number of waypoints that represent a curved step
# Parameter values of DO_CHANGE_SPEED.
_GROUND_SPEED = 1
_UNCHANGED = -1
_DEFAULT_SPEED = -2
_PARALLEL_TOLERANCE = 1e-9  # two directions are parallel if the sine of the angle between them is less than this


def steps_as_items(mission: Mission) -> tuple[list[MissionItemInt], list[ItemTarget]]:
    """Return the mission items that describe the mission's steps, and the target of each item that has a position.

    A DO_CHANGE_SPEED item is added wherever the speed changes.
    """
    items, targets, speed_mps = list[MissionItemInt](), list[ItemTarget](), None
    # A step's last leg is the step itself. Any legs before it are the transit to its start.
    last_legs = {leg.step: leg for leg in mission.layout.legs}
    for step_index, step in enumerate(mission.steps):
        if step.speed_mps != speed_mps:
            speed_mps = step.speed_mps
            speed_item = MissionItemInt(
                dialect.MAV_FRAME_MISSION, mavlink_mission.CHANGE_SPEED, param1=_GROUND_SPEED, param3=_UNCHANGED
            )
            items.append(speed_item._replace(param2=speed_mps or _DEFAULT_SPEED))
        for point in _step_points(mission, step, last_legs[step_index]):
            targets.append(ItemTarget(len(items), step_index, point.tolist()))
            items.append(_step_item(mission, step, point))
    return items, targets


def _step_item(mission: Mission, step: Step, point: Array) -> MissionItemInt:
    """Return the mission item for one point of a step: NAV_LOITER_TIME, NAV_LAND to surface, or else NAV_WAYPOINT."""
    item = MissionItemInt.at_position(mavlink_mission.WAYPOINT, point, mission.geodetic_origin, float(point[2]))
    item = item._replace(param4=math.nan)  # no yaw angle is specified
    if step.altitude_m and mission.origin:
        item = item._replace(frame=dialect.MAV_FRAME_GLOBAL_TERRAIN_ALT_INT, z=step.altitude_m)
    if isinstance(step, Loiter):
        return item._replace(command=mavlink_mission.LOITER_TIME, param1=step.for_s, param3=step.radius_m or 0)
    return item._replace(command=mavlink_mission.LAND, z=0.0) if isinstance(step, Surfacing) else item


def _step_points(mission: Mission, step: Step, leg: Leg) -> Array:
    """Return the positions that represent a step on a ground station's map.

    They are a `follow` step's waypoints, the ends of a survey's lines, the centre of a loiter, or the end of a `goto`
    or a surfacing step. Any other step gives `CURVE_POINTS` points along its path.
    """

    def sample_leg(count: int) -> Array:
        return mission.curve.sample(np.linspace(leg.start_m, leg.end_m, count))[0]

    if isinstance(step, Follow) and step.waypoints and len(step.waypoints) <= MAX_ITEMS:
        points = np.array(step.waypoints, dtype=float)
        points[:, 2] = sample_leg(1)[0, 2] if step.depth_m or step.altitude_m else points[:, 2]
        return points
    if isinstance(step, Survey):
        return np.concatenate(list(_survey_lines(mission, step, leg)))
    if isinstance(step, Loiter):
        return np.asarray(sample_leg(3)[:2].mean(axis=0, keepdims=True))  # midway between points half a lap apart
    return sample_leg(2)[1:] if step.do == "goto" or isinstance(step, Surfacing) else sample_leg(CURVE_POINTS)


def _survey_lines(mission: Mission, survey: Survey, leg: Leg) -> Iterator[Array]:
    """Yield the start and end of each survey line: the leg's straight segments parallel to the area's first edge."""
    north, east = np.subtract(survey.area_m[1], survey.area_m[0]) / math.dist(*survey.area_m[:2])
    for start_m, segment in zip(joint_distances_m(mission.curve), mission.curve.segments, strict=False):
        chord = segment[-1] - segment[0]
        is_parallel = abs(north * chord[1] - east * chord[0]) < _PARALLEL_TOLERANCE * np.linalg.norm(chord)
        if len(segment) == 2 and is_parallel and leg.start_m <= start_m < leg.end_m:
            yield segment


def fences_as_items(mission: Mission) -> list[MissionItemInt]:
    """Return the mission items that describe the explicitly stated fences.

    A fence that is derived from the mission is left out. If a ground station uploaded it again, it would stop following
    the mission.
    """
    items = []
    for fence, keeps_out in mission.failsafes.fences:
        # Each exclusion command's number is one more than its inclusion command's.
        corner_command = mavlink_mission.KEEP_IN_CORNER + keeps_out
        circle_command = mavlink_mission.KEEP_IN_CIRCLE + keeps_out
        command, size = (circle_command, fence.radius_m) if fence.radius_m else (corner_command, len(fence.corners_m))
        items += [
            MissionItemInt.at_position(command, position, mission.geodetic_origin)._replace(param1=size)
            for position in fence.corners_m
        ]
    return items
