"""MAVLink mission items as MISSION_ITEM_INT carries them, and their translation into waypoints and fences."""

import math
from typing import Any, NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.files import mavlink_mission
from ctrl_core.files.geodesy import Origin, to_global, to_local
from firmware_host.devices.mavlink import dialect

MAX_ITEMS = 500
UNITS_PER_DEGREE = 1e7  # the scale of an item's x and y in a global frame
UNITS_PER_METRE = 1e4  # the scale of an item's x and y in a local frame
NO_ORIGIN = "latitude and longitude need [origin] in the configuration"
_SEA_LEVEL_FRAMES = (dialect.MAV_FRAME_GLOBAL, dialect.MAV_FRAME_GLOBAL_INT)
# A hold up to this long is ignored. MAVSDK asks for half a second at any waypoint that is not marked fly-through.
_MAX_IGNORED_HOLD_S = 1.0
_MAX_HOME_DEPTH_M = 1.0  # a first waypoint that is deeper than this counts as under water
# From the part of an item that is wrong to a MAV_MISSION_RESULT.
_MISSION_RESULTS = {
    "command": dialect.MAV_MISSION_UNSUPPORTED,
    "frame": dialect.MAV_MISSION_UNSUPPORTED_FRAME,
    **{f"param{n}": getattr(dialect, f"MAV_MISSION_INVALID_PARAM{n}") for n in (1, 2, 3, 4)},
    "depth": dialect.MAV_MISSION_INVALID_PARAM7,
}


class RequestRefused(InputError):
    """An error for an upload or a position that is refused. `result` is the MAV_MISSION_RESULT to answer with."""

    def __init__(self, reason: str, result: int = dialect.MAV_MISSION_INVALID) -> None:
        super().__init__(reason)
        self.result = result


class MissionItemInt(NamedTuple):
    """The fields of MISSION_ITEM_INT that describe the item itself, under their MAVLink names."""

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
    def from_message(cls, message: Any) -> "MissionItemInt":
        """Return the item that a MISSION_ITEM_INT message carries."""
        return cls(*(getattr(message, field) for field in cls._fields))

    @classmethod
    def at_position(
        cls, command: int, position_m: Any, origin: Origin | None, depth_m: float = 0.0
    ) -> "MissionItemInt":
        """Return an item with this command at a position, given as metres north and east, and a depth.

        With an origin the item is in the global frame, with a negative altitude. Without one it is in the local NED
        frame.
        """
        north, east = map(float, position_m[:2])
        if origin is None:
            return cls(
                dialect.MAV_FRAME_LOCAL_NED,
                command,
                clamp_to_int(north * UNITS_PER_METRE),
                clamp_to_int(east * UNITS_PER_METRE),
                depth_m,
            )
        x, y = (clamp_to_int(angle * UNITS_PER_DEGREE) for angle in to_global(origin, north, east))
        return cls(dialect.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT, command, x, y, -depth_m)

    def to_mission_item(self, number: int) -> mavlink_mission.MissionItem:
        """Return the item with x and y in degrees or metres, as `translate_items` takes it.

        `number` names the item in error messages.
        """
        unit = UNITS_PER_METRE if self.frame == dialect.MAV_FRAME_LOCAL_NED else UNITS_PER_DEGREE
        parameters, position = (
            (self.param1, self.param2, self.param3, self.param4),
            (self.x / unit, self.y / unit, self.z),
        )
        return mavlink_mission.MissionItem(
            number, self.command, self.frame, parameters, position, bool(self.autocontinue)
        )


def clamp_to_int(value: float, bits: int = 32) -> int:
    """Return `value` rounded and clamped to fit a signed integer of `bits` bits. NaN gives 0."""
    limit = 2 ** (bits - 1) - 1
    return 0 if math.isnan(value) else round(min(max(value, -limit), limit))


def local_position(origin: Origin | None, latitude: int, longitude: int) -> tuple[float, float]:
    """Return the metres north and east of the origin for a latitude and a longitude in units of 1e-7 degree.

    It raises `RequestRefused` if there is no origin, or if an angle is out of range.
    """
    if origin is None:
        raise RequestRefused(NO_ORIGIN, dialect.MAV_MISSION_UNSUPPORTED_FRAME)
    if abs(latitude) > 90 * UNITS_PER_DEGREE or abs(longitude) > 180 * UNITS_PER_DEGREE:
        raise RequestRefused("latitude or longitude is out of range")
    return to_local(origin, latitude / UNITS_PER_DEGREE, longitude / UNITS_PER_DEGREE)


def begins_with_home(items: list[MissionItemInt]) -> bool:
    """Return whether the first item is a home position, and not a waypoint to be flown.

    Ground stations made for ArduPilot send the home position first, as a waypoint with an altitude above sea level.
    Such a waypoint is taken as home if it is not under water, or if the other waypoints all use other frames.
    """
    first, *others = items
    frames = {item.frame for item in others if item.command == dialect.MAV_CMD_NAV_WAYPOINT}
    if first.command != dialect.MAV_CMD_NAV_WAYPOINT or first.frame not in _SEA_LEVEL_FRAMES or not others:
        return False
    return not first.z < -_MAX_HOME_DEPTH_M or bool(frames and frames.isdisjoint(_SEA_LEVEL_FRAMES))


def _translate(
    numbered: list[mavlink_mission.MissionItem], origin: Origin | None, **options: Any
) -> mavlink_mission.WaypointMission:
    """Translate items into waypoints and fences in local coordinates, or raise `RequestRefused`.

    Items with a latitude and a longitude are refused if there is no origin. `options` go to `translate_items`.
    """
    try:
        translated = mavlink_mission.translate_items(numbered, origin, shortest_hold_s=_MAX_IGNORED_HOLD_S, **options)
    except mavlink_mission.ItemError as error:
        raise RequestRefused(str(error), _MISSION_RESULTS.get(error.bad_field, dialect.MAV_MISSION_INVALID)) from None
    if translated.origin != origin:
        raise RequestRefused(NO_ORIGIN, dialect.MAV_MISSION_UNSUPPORTED_FRAME)
    return translated


def translate_mission(
    items: list[MissionItemInt], origin: Origin | None, launch_m: list[float]
) -> mavlink_mission.WaypointMission:
    """Translate an uploaded mission's items into waypoints, leaving out a home position at the start.

    It raises `RequestRefused` if an item cannot be obeyed, or if there is no waypoint. Messages number the items from
    1.
    """
    has_home = begins_with_home(items)
    numbered = [item.to_mission_item(number) for number, item in enumerate(items, 1)][has_home:]
    if misplaced := [item.number for item in numbered if item.command >= mavlink_mission.FIRST_FENCE_COMMAND]:
        raise RequestRefused(f"item {misplaced[0]} is no part of a mission; remove it", dialect.MAV_MISSION_UNSUPPORTED)
    route = _translate(numbered, origin, launch_m=launch_m)
    if not route.waypoints:
        raise RequestRefused("there is no waypoint to go to")
    route.notes[:0] = ["item 1 is taken as the home position, and is not flown"] * has_home
    return route


def translate_fences(items: list[MissionItemInt], origin: Origin | None) -> mavlink_mission.WaypointMission:
    """Translate uploaded fence items into inclusion and exclusion fences, or raise `RequestRefused`.

    A fence's return point is ignored, because a vehicle that meets a fence holds where it is.
    """
    numbered = [item.to_mission_item(number) for number, item in enumerate(items, 1)]
    if misplaced := [item.number for item in numbered if item.command < mavlink_mission.FIRST_FENCE_COMMAND]:
        raise RequestRefused(f"item {misplaced[0]} is no part of a fence; remove it", dialect.MAV_MISSION_UNSUPPORTED)
    return _translate([item for item in numbered if item.command != dialect.MAV_CMD_NAV_FENCE_RETURN_POINT], origin)
