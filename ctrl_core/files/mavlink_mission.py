"""Translation of MAVLink mission items into mission steps and fences.

An item that cannot be obeyed is refused with a message that names it. The items may come from a ground station's file
or from its upload, and both are treated alike.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Literal, NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin, to_local
from ctrl_core.files.transects import fit_survey_pattern

# MAVLink's MAV_CMD numbers.
WAYPOINT = 16
LOITER_TIME = 19
RETURN_TO_LAUNCH = 20
LAND = 21
TAKE_OFF = 22
SPLINE_WAYPOINT = 82
DELAY = 93
CHANGE_SPEED = 178
KEEP_IN_CORNER = 5001  # NAV_FENCE_POLYGON_VERTEX_INCLUSION
KEEP_OUT_CORNER = 5002  # NAV_FENCE_POLYGON_VERTEX_EXCLUSION
KEEP_IN_CIRCLE = 5003  # NAV_FENCE_CIRCLE_INCLUSION
KEEP_OUT_CIRCLE = 5004  # NAV_FENCE_CIRCLE_EXCLUSION
FIRST_FENCE_COMMAND = 5000  # Commands from this number up are not part of the route.
# These commands operate a camera or gimbal, or label a place in the list. They move nothing that planesman controls.
_IGNORED_COMMANDS = frozenset(
    (197, 200, 202, 203, 204, 205, 206, 214, 530, 531, 532, 600, 1000, 1001, 2000, 2001, 2500, 2501)
)

# MAVLink's MAV_FRAME numbers.
LOCAL_NED_FRAME = 1
_SEA_LEVEL_AND_HOME_FRAMES = (0, 3, 5, 6)
_TERRAIN_FRAMES = (10, 11)

# Parameter values of CHANGE_SPEED.
_SPEED_UNCHANGED = -1
_SPEED_DEFAULT = -2
_LAST_FORWARD_SPEED_TYPE = 1  # Types 0 and 1 are air and ground speed. Higher types are rates of climb and descent.

# Beyond this distance from the origin a flat map is inaccurate, and latitude and longitude are probably swapped.
MAX_RANGE_M = 500_000.0

TomlTable = dict[str, Any]
ItemField = Literal["command", "frame", "param1", "param2", "param3", "param4", "position", "depth", "sequence"]


class MissionItem(NamedTuple):
    """A MAVLink mission item. A parameter that is not given is NaN or zero."""

    number: int  # The item's number in error messages.
    command: int
    frame: int
    parameters: tuple[float, ...]  # param1 to param4.
    position: tuple[float, ...]  # Latitude, longitude and metres up; in the local frame, metres north, east and down.
    autocontinue: bool = True  # False if the vehicle is to wait for the operator afterwards.
    in_survey: bool = False  # The item is part of a ground station's survey pattern.


class ItemError(InputError):
    """An error for a mission item that cannot be obeyed. `bad_field` says which part of the item is the cause."""

    def __init__(self, item: MissionItem, bad_field: ItemField, problem: str) -> None:
        super().__init__(f"item {item.number}: {problem}")
        self.number, self.bad_field = item.number, bad_field


class Waypoint(NamedTuple):
    """A waypoint in local coordinates, with the speed on the way to it and any hold at it."""

    number: int  # The number of the mission item that it comes from.
    position_m: list[float]  # North, east and depth.
    speed_mps: float | None  # None for the mission's default speed.
    hold_s: float  # How long to loiter at it. Zero to pass through.
    survey: int | None  # The item number of the survey that it is part of, if any.
    hold_radius_m: float | None = None
    altitude_m: float | None = None  # Above the sea floor. If it is set, the depth in `position_m` is ignored.

    def speed_and_altitude_keys(self) -> TomlTable:
        """Return `speed_mps` and `altitude_m`, where they are set, as keys for a step towards or at this waypoint."""
        keys = {"speed_mps": self.speed_mps, "altitude_m": self.altitude_m}
        return {key: value for key, value in keys.items() if value}

    def loiter_steps(self) -> list[TomlTable]:
        """Return a list with the loiter step for this waypoint's hold, or an empty list if it has no hold.

        With no radius, the loiter circle passes through the waypoint, so no turn is needed to join or leave it.
        """
        circle = {"at_m": self.position_m[:2], "radius_m": self.hold_radius_m} if self.hold_radius_m else {}
        return (
            [{"do": "loiter", "for_s": self.hold_s, **circle, **self.speed_and_altitude_keys()}] if self.hold_s else []
        )


@dataclass
class WaypointMission:
    """A mission as waypoints and fences in local coordinates. Each fence is a table as `[failsafes]` takes it."""

    origin: Origin | None
    waypoints: list[Waypoint] = field(default_factory=list)
    surfacing_item_number: int | None = None  # The number of the item that ends the mission at the surface.
    keep_in: TomlTable | None = None
    keep_out: list[TomlTable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # Messages about ignored requests, which do not affect the motion.

    @property
    def is_only_waypoints(self) -> bool:
        """Whether the route is plain positions, with no speed, altitude, hold, survey or surfacing."""
        return self.surfacing_item_number is None and not any(
            waypoint.speed_and_altitude_keys() or waypoint.hold_s or waypoint.survey for waypoint in self.waypoints
        )

    def waypoint_groups(self) -> list[list[Waypoint]]:
        """Split the waypoints into consecutive groups that can each be flown without a change of settings.

        A group ends after each hold, where the speed or the altitude changes, and where a survey begins or ends.
        """
        groups: list[list[Waypoint]] = []
        for waypoint in self.waypoints:
            last = groups[-1][-1] if groups else None
            if (
                last is None
                or last.hold_s
                or (last.speed_and_altitude_keys(), last.survey)
                != (waypoint.speed_and_altitude_keys(), waypoint.survey)
            ):
                groups.append([])
            groups[-1].append(waypoint)
        return groups

    def steps(self) -> list[TomlTable]:
        """Return the mission's steps, as the tables of `[[mission]]`."""
        return [step for step, _ in self.numbered_steps()]

    def numbered_steps(self) -> list[tuple[TomlTable, list[int]]]:
        """Return each step of the mission, with the numbers of the items that it comes from."""
        steps: list[tuple[TomlTable, list[int]]] = []
        for group in self.waypoint_groups():
            steps += [(step | group[-1].speed_and_altitude_keys(), numbers) for step, numbers in _movement_steps(group)]
            steps += [(hold, [group[-1].number]) for hold in group[-1].loiter_steps()]
        return steps + (
            [] if self.surfacing_item_number is None else [({"do": "surface"}, [self.surfacing_item_number])]
        )

    def failsafes(self) -> TomlTable:
        """Return the mission's fences, if it has any, as the `fence` and `keep_out` keys of `[failsafes]`."""
        return {key: value for key, value in (("fence", self.keep_in), ("keep_out", self.keep_out)) if value}


def _movement_steps(group: list[Waypoint]) -> list[tuple[TomlTable, list[int]]]:
    """Return the steps that fly a group of waypoints, each with the numbers of its items.

    A regular survey pattern becomes one `survey` step, and several waypoints at given depths one `follow` step.
    Otherwise each waypoint becomes a `goto` step.
    """
    positions, numbers = [waypoint.position_m for waypoint in group], [waypoint.number for waypoint in group]
    altitude_m, depths_m = group[0].altitude_m, {position[2] for position in positions}
    if (
        group[0].survey
        and len(depths_m) == 1
        and (altitude_m or min(depths_m) > 0)
        and (keys := fit_survey_pattern(positions))
    ):
        return [({"do": "survey", **keys, **({} if altitude_m else {"depth_m": min(depths_m)})}, numbers)]
    if len(group) > 1 and not altitude_m:
        return [({"do": "follow", "waypoints": positions}, numbers)]
    return [
        ({"do": "goto", "to_m": waypoint.position_m[: 2 if altitude_m else 3]}, [waypoint.number]) for waypoint in group
    ]


def translate_items(
    items: Iterable[MissionItem],
    origin: Origin | None,
    *,
    shortest_hold_s: float = 0.0,
    launch_m: list[float] | None = None,
) -> WaypointMission:
    """Translate MAVLink mission items into waypoints, holds, speeds and fences in local coordinates.

    Args:
        items: The items in order. Fence items may be among them.
        origin: Where north and east are zero. It defaults to the first position given in degrees.
        shortest_hold_s: A hold no longer than this is dropped, and the vehicle passes through the waypoint.
        launch_m: North and east of the launch point, if the vehicle is in the water. Only then is a return to launch
            obeyed, and a take-off at the start treated as already done.

    Raises:
        ItemError: An item asks for something that the vehicle would not do.
    """
    translator = _Translator(origin, shortest_hold_s, launch_m)
    for command, group in groupby(items, lambda item: item.command):
        if command in (KEEP_IN_CORNER, KEEP_OUT_CORNER):
            translator.add_polygon_fences(list(group))
        else:
            for item in group:
                translator.add_item(item)
    return translator.finish()


def command_name(command: int) -> str:
    """Return a MAV_CMD number with its name, for messages, such as "command 16 (NAV_WAYPOINT)"."""
    from pymavlink.dialects.v20.ardupilotmega import enums  # Slow to import, and only needed for a message.

    entry = enums["MAV_CMD"].get(command)
    return f"command {command}" + (f" ({entry.name.removeprefix('MAV_CMD_')})" if entry else "")


class _Translator:
    """A builder that turns mission items, added in order, into a WaypointMission. See `translate_items`."""

    def __init__(self, origin: Origin | None, shortest_hold_s: float, launch_m: list[float] | None) -> None:
        self._mission, self._shortest_hold_s, self._launch_m = WaypointMission(origin), shortest_hold_s, launch_m
        self._speed_mps: float | None = None
        self._ignored_commands: set[int] = set()
        self._has_acceptance_radii = False

    def add_item(self, item: MissionItem) -> None:
        """Add one item to the mission, or raise ItemError if it cannot be obeyed.

        The corners of polygon fences go to `add_polygon_fences` instead.
        """
        if not item.autocontinue:
            raise ItemError(item, "sequence", "it waits for the operator to go on: turn its autocontinue on")
        if self._mission.surfacing_item_number is not None and item.command in (
            WAYPOINT,
            SPLINE_WAYPOINT,
            LOITER_TIME,
            DELAY,
            LAND,
            RETURN_TO_LAUNCH,
        ):
            raise ItemError(item, "sequence", "the mission has ended at the surface by then: remove it")
        if item.command in (WAYPOINT, SPLINE_WAYPOINT, LOITER_TIME):
            self._add_waypoint(item)
        elif item.command == LAND or (item.command == RETURN_TO_LAUNCH and self._launch_m):
            self._add_surfacing(item)
        elif item.command == TAKE_OFF and self._launch_m and not self._mission.waypoints:
            self._mission.notes.append(f"item {item.number}: the vehicle is launched already, and does not take off")
        elif item.command == DELAY:
            self._extend_last_hold(item)
        elif item.command == CHANGE_SPEED:
            self._change_speed(item)
        elif item.command in (KEEP_IN_CIRCLE, KEEP_OUT_CIRCLE):
            if not 0 < item.parameters[0] < math.inf:
                raise ItemError(item, "param1", "the fence's circle has no radius: give it one")
            self._add_fence(item, {"centre_m": self._local_position(item), "radius_m": item.parameters[0]})
        elif item.command in _IGNORED_COMMANDS:
            self._ignored_commands.add(item.command)
        else:
            problem = "cannot be obeyed: remove it, or replace it with waypoints, holds and speeds"
            raise ItemError(item, "command", f"{command_name(item.command)} {problem}")

    def add_polygon_fences(self, corners: list[MissionItem]) -> None:
        """Add the polygon fences that consecutive corner items describe.

        The first parameter of each corner is the number of corners in its polygon.
        """
        while corners:
            count = corners[0].parameters[0]
            polygon = corners[: int(count)] if 3 <= count <= len(corners) else []
            if not polygon or any(corner.parameters[0] != len(polygon) for corner in polygon):
                raise ItemError(corners[0], "param1", "the fence's polygon lacks corners: it needs at least 3")
            self._add_fence(polygon[0], {"polygon_m": [self._local_position(corner) for corner in polygon]})
            corners = corners[len(polygon) :]

    def finish(self) -> WaypointMission:
        """Return the mission, after adding notes about the commands and acceptance radii that were ignored."""
        if self._ignored_commands:
            names = ", ".join(map(command_name, sorted(self._ignored_commands)))
            self._mission.notes.append(f"there is no camera or gimbal to work, so nothing is done for {names}")
        if self._has_acceptance_radii:
            self._mission.notes.append("acceptance radii are not used: the vehicle follows a path past each waypoint")
        return self._mission

    def _add_waypoint(self, item: MissionItem) -> None:
        """Add a waypoint item or a timed loiter item to the mission.

        An item at the same position as the last waypoint, or a loiter with no position, extends the hold there.
        """
        _, acceptance_radius_m, radius_m, yaw = (value if math.isfinite(value) else 0 for value in item.parameters)
        is_loiter, waypoints = item.command == LOITER_TIME, self._mission.waypoints
        if radius_m < 0 or (radius_m and not is_loiter):
            kind = "an anticlockwise loiter" if is_loiter else f"a pass radius of {radius_m:g} m"
            raise ItemError(item, "param3", f"{kind} cannot be obeyed: set the radius to 0")
        if yaw and not is_loiter:
            raise ItemError(item, "param4", f"a yaw of {yaw:g}° cannot be obeyed, for fins follow the path: clear it")
        if is_loiter and not (_has_position(item) or item.frame == LOCAL_NED_FRAME):
            self._extend_last_hold(item)
        else:
            position, (depth_m, altitude_m) = self._local_position(item), _depth_and_altitude(item)
            survey = item.number if item.in_survey else None
            waypoint = Waypoint(
                item.number, [*position, depth_m], self._speed_mps, self._hold_time_s(item), survey, None, altitude_m
            )
            if waypoints and (waypoints[-1].position_m, waypoints[-1].altitude_m) == (waypoint.position_m, altitude_m):
                self._extend_last_hold(item)
            else:
                waypoints.append(waypoint)
        if radius_m:
            waypoints[-1] = waypoints[-1]._replace(hold_radius_m=radius_m)
        self._has_acceptance_radii |= item.command == WAYPOINT and acceptance_radius_m > 0

    def _add_surfacing(self, item: MissionItem) -> None:
        """End the mission at the surface, for a land or return-to-launch item.

        The vehicle first goes to the launch point or the item's position, if any, at the last waypoint's depth.
        """
        waypoints = self._mission.waypoints
        if not waypoints:
            raise ItemError(item, "sequence", f"{command_name(item.command)} has nothing before it: add a waypoint")
        position = (
            self._launch_m
            if item.command == RETURN_TO_LAUNCH
            else self._local_position(item)
            if _has_position(item)
            else None
        )
        if position and position != waypoints[-1].position_m[:2]:
            waypoints.append(
                Waypoint(
                    item.number,
                    [*position, waypoints[-1].position_m[2]],
                    self._speed_mps,
                    0.0,
                    None,
                    None,
                    waypoints[-1].altitude_m,
                )
            )
        self._mission.surfacing_item_number = item.number

    def _hold_time_s(self, item: MissionItem) -> float:
        """Return the item's hold time, or zero if it is no longer than the shortest hold."""
        hold_s = item.parameters[0]
        if hold_s < 0 or hold_s == math.inf:
            raise ItemError(item, "param1", f"a hold of {hold_s:g} s cannot be obeyed: give its length in seconds")
        return hold_s if hold_s > self._shortest_hold_s else 0.0

    def _extend_last_hold(self, item: MissionItem) -> None:
        """Add the item's hold time to the hold at the last waypoint."""
        waypoints = self._mission.waypoints
        if not waypoints:
            raise ItemError(item, "sequence", f"{command_name(item.command)} has nowhere to wait: put a waypoint first")
        has_height = item.command == LOITER_TIME and item.position[2] and math.isfinite(item.position[2])
        if has_height and _depth_and_altitude(item) != (waypoints[-1].position_m[2], waypoints[-1].altitude_m):
            raise ItemError(item, "depth", "the loiter changes depth on the spot: give it a position")
        waypoints[-1] = waypoints[-1]._replace(hold_s=waypoints[-1].hold_s + self._hold_time_s(item))

    def _change_speed(self, item: MissionItem) -> None:
        """Apply a CHANGE_SPEED item, which sets the speed towards the waypoints after it."""
        speed_type, speed_mps, throttle, _ = item.parameters
        if speed_type > _LAST_FORWARD_SPEED_TYPE:
            raise ItemError(item, "param1", "a speed of climb or descent cannot be obeyed: remove it")
        if throttle > 0:
            raise ItemError(item, "param3", "a throttle setting cannot be obeyed: give only a speed")
        if 0 < speed_mps < math.inf:
            self._speed_mps = speed_mps
        elif speed_mps == _SPEED_DEFAULT:
            self._speed_mps = None
        elif speed_mps != _SPEED_UNCHANGED:
            raise ItemError(item, "param2", f"a speed of {speed_mps:g} m/s cannot be obeyed: give one above 0")

    def _add_fence(self, item: MissionItem, fence: TomlTable) -> None:
        """Add a keep-out zone, or set the one inclusion fence, according to the item's command."""
        if item.command in (KEEP_OUT_CORNER, KEEP_OUT_CIRCLE):
            self._mission.keep_out.append(fence)
        elif self._mission.keep_in is None:
            self._mission.keep_in = fence
        else:
            raise ItemError(item, "sequence", "a second inclusion fence cannot be obeyed: draw the two as one")

    def _local_position(self, item: MissionItem) -> list[float]:
        """Return the item's position in metres north and east of the origin.

        If there is no origin yet, a position in degrees becomes the origin.
        """
        first, second = item.position[:2]
        if item.frame not in (LOCAL_NED_FRAME, *_SEA_LEVEL_AND_HOME_FRAMES, *_TERRAIN_FRAMES):
            raise ItemError(item, "frame", f"frame {item.frame} gives no place: use a global frame or local NED")
        if not math.isfinite(first + second) or (first == second == 0 and item.frame != LOCAL_NED_FRAME):
            raise ItemError(item, "position", "it has no position: give it one, or remove it")
        if item.frame == LOCAL_NED_FRAME:
            return [first, second]
        if abs(first) > 90 or abs(second) > 360:
            raise ItemError(item, "position", "its latitude or longitude is out of range: give decimal degrees")
        self._mission.origin = self._mission.origin or Origin(first, second)
        position = to_local(self._mission.origin, first, second)
        if (range_m := math.hypot(*position)) > MAX_RANGE_M:
            raise ItemError(item, "position", too_far_message("it", range_m))
        return list(position)


def _has_position(item: MissionItem) -> bool:
    """Return whether the item gives a horizontal position. Zeros and NaN mean that it does not."""
    return any(value and math.isfinite(value) for value in item.position[:2])


def _depth_and_altitude(item: MissionItem) -> tuple[float, float | None]:
    """Return the item's depth and None or, in a terrain frame, zero and its altitude above the sea floor."""
    height_m = item.position[2]
    if not math.isfinite(height_m):
        raise ItemError(item, "depth", "it has no depth: give it a negative altitude")
    if item.frame not in _TERRAIN_FRAMES:
        return height_m if item.frame == LOCAL_NED_FRAME else 0.0 - height_m, None
    if height_m <= 0:
        raise ItemError(item, "depth", f"in frame {item.frame}, above terrain, the altitude must be positive")
    return 0.0, height_m


def too_far_message(point_name: str, range_m: float) -> str:
    """Return the error message for a point, called `point_name`, that is beyond MAX_RANGE_M from the origin."""
    return (
        f"{point_name} is {range_m / 1000:,.0f} km from the origin, over the limit of {MAX_RANGE_M / 1000:g} km: "
        "check its signs, and the origin"
    )
