"""From mission items to a path that the vehicle can and may follow, and from its configured path to items."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin, to_global, to_local
from ctrl_core.paths.bernstein import Path
from ctrl_core.paths.fences import boundaries, room_m
from ctrl_core.paths.waypoints import Limits, smooth_waypoints
from ctrl_core.settings.failsafes import Failsafes
from ctrl_core.settings.mission import Mission
from firmware_host.devices.mavlink import dialect

MAX_ITEMS = 500
DEGREE, METRE = 1e7, 1e4  # the units of an item's x and y, in a global frame and a local one
NO_ORIGIN = "latitude and longitude need [origin] in the configuration"
_GLOBAL_FRAMES = (
    *(dialect.MAV_FRAME_GLOBAL, dialect.MAV_FRAME_GLOBAL_RELATIVE_ALT),
    *(dialect.MAV_FRAME_GLOBAL_INT, dialect.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT),
)
_LONGEST_PAUSE_S = 1.0  # MAVSDK asks for half a second at any waypoint that is not marked fly-through
_CURVE_POINTS = 20
_SLACK_M = 1e-3  # for a 32-bit depth that is meant to be on a limit


class Refusal(InputError):
    def __init__(self, reason: str, result: int = dialect.MAV_MISSION_INVALID) -> None:
        super().__init__(reason)
        self.result = result


class Item(NamedTuple):
    """A mission item's own fields, by their MAVLink names."""

    frame: int
    command: int
    x: int
    y: int
    z: float
    param1: float = 0.0
    param2: float = 0.0
    param3: float = 0.0
    param4: float = math.nan
    autocontinue: int = 1

    @classmethod
    def of(cls, message: Any) -> "Item":
        return cls(*(getattr(message, field) for field in cls._fields))


class Waters(NamedTuple):
    """Where the vehicle may go."""

    min_depth_m: float
    max_depth_m: float
    fences: Failsafes

    def breaches(self, points: Array) -> dict[str, Any]:
        """For each limit, which points are beyond it."""
        depth = points[:, 2]
        return {
            f"shallower than {self.min_depth_m:g} m": depth < self.min_depth_m - _SLACK_M,
            f"deeper than {self.max_depth_m:g} m": depth > self.max_depth_m + _SLACK_M,
            "outside the fence": room_m(boundaries(self.fences.document()), points) < 0,
        }


def saturated(value: float, bits: int = 32) -> int:
    most = 2 ** (bits - 1) - 1
    return 0 if math.isnan(value) else round(min(max(value, -most), most))


def place_of(origin: Origin | None, latitude: int, longitude: int) -> tuple[float, float]:
    if origin is None:
        raise Refusal(NO_ORIGIN, dialect.MAV_MISSION_UNSUPPORTED_FRAME)
    if abs(latitude) > 90 * DEGREE or abs(longitude) > 180 * DEGREE:
        raise Refusal("latitude or longitude is out of range")
    return to_local(origin, latitude / DEGREE, longitude / DEGREE)


def configured_items(mission: Mission) -> list[Item]:
    """The configured waypoints or, where the path is a curve, points along it."""
    points, origin = mission.path.waypoints if mission.path else None, mission.geodetic_origin
    if points is None or len(points) > MAX_ITEMS:
        points = mission.curve.sample(np.linspace(0, mission.curve.length_m, _CURVE_POINTS))[0].tolist()
    items = []
    for north, east, depth in points:
        if origin:
            x, y = (saturated(angle * DEGREE) for angle in to_global(origin, north, east))
            frame, z = dialect.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT, -depth
        else:
            frame, x, y, z = (
                dialect.MAV_FRAME_LOCAL_NED,
                saturated(north * METRE),
                saturated(east * METRE),
                depth,
            )
        items.append(Item(frame, dialect.MAV_CMD_NAV_WAYPOINT, x, y, z))
    return items


def read_items(items: list[Item], origin: Origin | None) -> tuple[dict[int, Array], float | None]:
    """The waypoints by item number, from 1, and the speed if the mission names one."""
    waypoints, speeds = {}, set()
    for number, item in enumerate(items, 1):
        if item.command == dialect.MAV_CMD_NAV_WAYPOINT:
            waypoints[number] = _waypoint(number, item, origin)
        elif item.command != dialect.MAV_CMD_DO_CHANGE_SPEED:
            reason = f"item {number} is command {item.command}; use only waypoints and a speed"
            raise Refusal(reason, dialect.MAV_MISSION_UNSUPPORTED)
        elif item.param2 != -1:  # "no change"
            speeds.add(item.param2)
    if len(speeds) > 1:
        raise Refusal("a mission has one speed; remove the others", dialect.MAV_MISSION_UNSUPPORTED)
    return waypoints, next(iter(speeds), None)


def _waypoint(number: int, item: Item, origin: Origin | None) -> Array:
    if item.param1 > _LONGEST_PAUSE_S:
        raise Refusal(f"item {number} asks for a pause, and fins cannot hover", dialect.MAV_MISSION_INVALID_PARAM1)
    if not math.isfinite(item.z):
        raise Refusal(f"item {number} has no depth", dialect.MAV_MISSION_INVALID_PARAM7)
    if item.frame == dialect.MAV_FRAME_LOCAL_NED:
        return np.array([item.x / METRE, item.y / METRE, item.z])
    if item.frame not in _GLOBAL_FRAMES:
        reason = f"item {number} is in frame {item.frame}; use a global frame or local NED"
        raise Refusal(reason, dialect.MAV_MISSION_UNSUPPORTED_FRAME)
    return np.array([*place_of(origin, item.x, item.y), -item.z])


def plan_route(
    waypoints: dict[int, Array], position: Array, direction: Array, mission: Mission, waters: Waters
) -> Path:
    """A path that leaves `position` along `direction`. Raises Refusal, naming the item at fault."""
    for number, point in waypoints.items():
        for limit, beyond in waters.breaches(point[None]).items():
            if beyond[0]:
                raise Refusal(f"item {number} is {limit}")
    numbers, vehicle = list(waypoints), mission.vehicle
    if numbers and np.linalg.norm(waypoints[numbers[0]] - position) < vehicle.length_m:
        del numbers[0]  # already there; going to it exactly would take a full circle
    if not numbers:
        raise Refusal("there is no waypoint to go to")
    limits = Limits(vehicle.limits.min_turn_radius_m, math.radians(vehicle.limits.max_path_pitch_deg))
    try:
        path = smooth_waypoints([position, *(waypoints[number] for number in numbers)], limits, direction)
    except InputError as error:
        names = ["the start", *(f"item {number}" for number in numbers)]
        raise Refusal(re.sub(r"waypoint (\d+)", lambda found: names[int(found[1]) - 1], str(error))) from None
    _check_turns(path, limits, waters)
    return path


def _check_turns(path: Path, limits: Limits, waters: Waters) -> None:
    """A vehicle may start beyond a limit, as it does at the surface. Once within it, it must stay within."""
    count = min(max(int(20 * path.length_m / limits.min_radius_m), 1000), 100_000)
    points = path.sample(np.linspace(0, path.length_m, count))[0]
    for limit, beyond in waters.breaches(points).items():
        if beyond[beyond.argmin() :].any():
            raise Refusal(f"a turn would take the vehicle {limit}")
