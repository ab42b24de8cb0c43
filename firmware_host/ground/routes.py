"""Mission items as they come over the wire, and what they ask for."""

import math
from typing import Any, NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.files import mavlink_mission
from ctrl_core.files.geodesy import Origin, to_global, to_local
from firmware_host.devices.mavlink import dialect

MAX_ITEMS = 500
DEGREE, METRE = 1e7, 1e4  # the units of an item's x and y, in a global frame and a local one
NO_ORIGIN = "latitude and longitude need [origin] in the configuration"
_ABOVE_SEA = (dialect.MAV_FRAME_GLOBAL, dialect.MAV_FRAME_GLOBAL_INT)
_LONGEST_PAUSE_S = 1.0  # MAVSDK asks for half a second at any waypoint that is not marked fly-through
_DEEPEST_HOME_M = 1.0
_RESULTS = {
    "command": dialect.MAV_MISSION_UNSUPPORTED,
    "frame": dialect.MAV_MISSION_UNSUPPORTED_FRAME,
    **{f"param{n}": getattr(dialect, f"MAV_MISSION_INVALID_PARAM{n}") for n in (1, 2, 3, 4)},
    "depth": dialect.MAV_MISSION_INVALID_PARAM7,
}


class Refusal(InputError):
    def __init__(self, reason: str, result: int = dialect.MAV_MISSION_INVALID) -> None:
        super().__init__(reason)
        self.result = result


class Item(NamedTuple):
    """A mission item's own fields, by their MAVLink names."""

    frame: int
    command: int
    x: int = 0
    y: int = 0
    z: float = 0.0
    param1: float = 0.0
    param2: float = 0.0
    param3: float = 0.0
    param4: float = 0.0
    autocontinue: int = 1

    @classmethod
    def of(cls, message: Any) -> "Item":
        return cls(*(getattr(message, field) for field in cls._fields))

    @classmethod
    def at(cls, command: int, place_m: Any, origin: Origin | None, depth_m: float = 0.0) -> "Item":
        north, east = map(float, place_m[:2])
        if origin is None:
            return cls(dialect.MAV_FRAME_LOCAL_NED, command, saturated(north * METRE), saturated(east * METRE), depth_m)
        x, y = (saturated(angle * DEGREE) for angle in to_global(origin, north, east))
        return cls(dialect.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT, command, x, y, -depth_m)

    def numbered(self, number: int) -> mavlink_mission.MissionItem:
        unit = METRE if self.frame == dialect.MAV_FRAME_LOCAL_NED else DEGREE
        parameters, position = (
            (self.param1, self.param2, self.param3, self.param4),
            (self.x / unit, self.y / unit, self.z),
        )
        return mavlink_mission.MissionItem(
            number, self.command, self.frame, parameters, position, bool(self.autocontinue)
        )


def saturated(value: float, bits: int = 32) -> int:
    most = 2 ** (bits - 1) - 1
    return 0 if math.isnan(value) else round(min(max(value, -most), most))


def place_of(origin: Origin | None, latitude: int, longitude: int) -> tuple[float, float]:
    if origin is None:
        raise Refusal(NO_ORIGIN, dialect.MAV_MISSION_UNSUPPORTED_FRAME)
    if abs(latitude) > 90 * DEGREE or abs(longitude) > 180 * DEGREE:
        raise Refusal("latitude or longitude is out of range")
    return to_local(origin, latitude / DEGREE, longitude / DEGREE)


def begins_with_home(listed: list[Item]) -> bool:
    """Stations made for ArduPilot send the home position first, as a waypoint above sea level.

    It is told from one that is meant to be flown by not being under water, or by being alone in its frame.
    """
    first, *others = listed
    frames = {item.frame for item in others if item.command == dialect.MAV_CMD_NAV_WAYPOINT}
    if first.command != dialect.MAV_CMD_NAV_WAYPOINT or first.frame not in _ABOVE_SEA or not others:
        return False
    return not first.z < -_DEEPEST_HOME_M or bool(frames and frames.isdisjoint(_ABOVE_SEA))


def _translate(
    numbered: list[mavlink_mission.MissionItem], origin: Origin | None, **options: Any
) -> mavlink_mission.WaypointMission:
    try:
        found = mavlink_mission.translate_items(numbered, origin, shortest_hold_s=_LONGEST_PAUSE_S, **options)
    except mavlink_mission.ItemError as error:
        raise Refusal(str(error), _RESULTS.get(error.bad_field, dialect.MAV_MISSION_INVALID)) from None
    if found.origin != origin:
        raise Refusal(NO_ORIGIN, dialect.MAV_MISSION_UNSUPPORTED_FRAME)
    return found


def read_route(listed: list[Item], origin: Origin | None, launch_m: list[float]) -> mavlink_mission.WaypointMission:
    """Items are numbered from 1."""
    home = begins_with_home(listed)
    numbered = [item.numbered(number) for number, item in enumerate(listed, 1)][home:]
    for item in (item for item in numbered if item.command >= mavlink_mission.FIRST_FENCE_COMMAND):
        raise Refusal(f"item {item.number} is no part of a mission; remove it", dialect.MAV_MISSION_UNSUPPORTED)
    found = _translate(numbered, origin, launch_m=launch_m)
    if not found.waypoints:
        raise Refusal("there is no waypoint to go to")
    found.notes[:0] = ["item 1 is taken as the home position, and is not flown"] * home
    return found


def read_fences(listed: list[Item], origin: Origin | None) -> mavlink_mission.WaypointMission:
    """A fence's return point is passed over: a vehicle that meets a fence holds where it is."""
    numbered = [item.numbered(number) for number, item in enumerate(listed, 1)]
    for item in (item for item in numbered if item.command < mavlink_mission.FIRST_FENCE_COMMAND):
        raise Refusal(f"item {item.number} is no part of a fence; remove it", dialect.MAV_MISSION_UNSUPPORTED)
    return _translate([item for item in numbered if item.command != dialect.MAV_CMD_NAV_FENCE_RETURN_POINT], origin)
