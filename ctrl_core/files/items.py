"""What MAVLink mission items ask for, as steps and fences. An item is obeyed or refused by name.

The items may come from a ground station's file or from its upload. Nothing here knows which.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Literal, NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin, to_local
from ctrl_core.files.transects import survey_keys

# MAVLink's MAV_CMD numbers.
WAYPOINT, LOITER_TIME, SPLINE_WAYPOINT, DELAY, CHANGE_SPEED = 16, 19, 82, 93, 178
RETURN, LAND, TAKE_OFF = 20, 21, 22
KEEP_IN_CORNER, KEEP_OUT_CORNER, KEEP_IN_CIRCLE, KEEP_OUT_CIRCLE = 5001, 5002, 5003, 5004
FIRST_FENCE_COMMAND = 5000
# These work a camera or mark a place in the list. They move nothing that planesman controls.
_PASSIVE = frozenset((197, 200, 202, 203, 204, 205, 206, 214, 530, 531, 532, 600, 1000, 1001, 2000, 2001, 2500, 2501))
# And its MAV_FRAME numbers.
LOCAL_NED_FRAME = 1
_SEA_LEVEL_AND_HOME_FRAMES = (0, 3, 5, 6)
_TERRAIN_FRAMES = (10, 11)
_UNCHANGED, _DEFAULT_SPEED = -1, -2
_LAST_FORWARD_SPEED_TYPE = 1  # Past air and ground speed come the rates of climb and descent.

# Farther than this from the origin, a flat plane is no map; more likely, latitude and longitude are swapped.
MAX_RANGE_M = 500_000.0

Table = dict[str, Any]
Fault = Literal["command", "frame", "param1", "param2", "param3", "param4", "position", "depth", "sequence"]


class Item(NamedTuple):
    """A mission item. A parameter that is not given is NaN or zero."""

    number: int  # what messages call it
    command: int
    frame: int
    parameters: tuple[float, ...]  # the first four
    position: tuple[float, ...]  # degrees and metres up; or in the local frame, metres north, east and down
    continues: bool = True
    in_survey: bool = False


class ItemError(InputError):
    """An item that cannot be obeyed. `fault` says which part of it."""

    def __init__(self, item: Item, fault: Fault, problem: str) -> None:
        super().__init__(f"item {item.number}: {problem}")
        self.number, self.fault = item.number, fault


class Stop(NamedTuple):
    """A waypoint, and what is asked on the way to it and at it."""

    number: int
    position_m: list[float]
    speed_mps: float | None
    hold_s: float
    survey: int | None
    hold_radius_m: float | None = None
    altitude_m: float | None = None  # Above the floor. The position's depth then means nothing.

    def pace(self) -> Table:
        """The keys that any step towards it or at it has."""
        keys = {"speed_mps": self.speed_mps, "altitude_m": self.altitude_m}
        return {key: value for key, value in keys.items() if value}

    def hold(self) -> list[Table]:
        """With no radius, the circle passes through the waypoint, and so needs no turn to join or leave it."""
        circle = {"at_m": self.position_m[:2], "radius_m": self.hold_radius_m} if self.hold_radius_m else {}
        return [{"do": "loiter", "for_s": self.hold_s, **circle, **self.pace()}] if self.hold_s else []


@dataclass
class Itinerary:
    """A mission in metres. Fences are tables, as `[failsafes]` takes them."""

    origin: Origin | None
    stops: list[Stop] = field(default_factory=list)
    surfaces_at: int | None = None  # The number of the item that ends the mission at the surface.
    keep_in: Table | None = None
    keep_out: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what is asked that has no bearing on how the vehicle moves

    @property
    def is_only_waypoints(self) -> bool:
        return self.surfaces_at is None and not any(stop.pace() or stop.hold_s or stop.survey for stop in self.stops)

    def runs(self) -> list[list[Stop]]:
        """The stops, parted after each hold, and wherever the speed or altitude changes or a survey begins or ends."""
        runs: list[list[Stop]] = []
        for stop in self.stops:
            last = runs[-1][-1] if runs else None
            if last is None or last.hold_s or (last.pace(), last.survey) != (stop.pace(), stop.survey):
                runs.append([])
            runs[-1].append(stop)
        return runs

    def steps(self) -> list[Table]:
        """The tables of `[[mission]]`."""
        return [step for step, _ in self.numbered_steps()]

    def numbered_steps(self) -> list[tuple[Table, list[int]]]:
        """Each step, with the numbers of the items that it stands for."""
        steps: list[tuple[Table, list[int]]] = []
        for run in self.runs():
            steps += [(step | run[-1].pace(), numbers) for step, numbers in _moves(run)]
            steps += [(hold, [run[-1].number]) for hold in run[-1].hold()]
        return steps + ([] if self.surfaces_at is None else [({"do": "surface"}, [self.surfaces_at])])

    def failsafes(self) -> Table:
        return {key: value for key, value in (("fence", self.keep_in), ("keep_out", self.keep_out)) if value}


def _moves(run: list[Stop]) -> list[tuple[Table, list[int]]]:
    places, numbers = [stop.position_m for stop in run], [stop.number for stop in run]
    altitude_m, depths_m = run[0].altitude_m, {place[2] for place in places}
    if run[0].survey and len(depths_m) == 1 and (altitude_m or min(depths_m) > 0) and (keys := survey_keys(places)):
        return [({"do": "survey", **keys, **({} if altitude_m else {"depth_m": min(depths_m)})}, numbers)]
    if len(run) > 1 and not altitude_m:
        return [({"do": "follow", "waypoints": places}, numbers)]
    return [({"do": "goto", "to_m": stop.position_m[: 2 if altitude_m else 3]}, [stop.number]) for stop in run]


def translate(
    items: Iterable[Item], origin: Origin | None, *, shortest_hold_s: float = 0.0, launch_m: list[float] | None = None
) -> Itinerary:
    """The waypoints, holds, speeds and fences of some items.

    Args:
        items: In order. Those of fences may be among them.
        origin: Where north and east are zero. It defaults to the first place given in degrees.
        shortest_hold_s: A hold no longer than this only means to pass through the waypoint.
        launch_m: North and east of the launch, if the vehicle is in the water. Only then is a return obeyed, and a
            take-off at the start taken as done.

    Raises:
        ItemError: An item asks for something that would not be done.
    """
    reader = _Reader(origin, shortest_hold_s, launch_m)
    for command, run in groupby(items, lambda item: item.command):
        if command in (KEEP_IN_CORNER, KEEP_OUT_CORNER):
            reader.polygons(list(run))
        else:
            for item in run:
                reader.read(item)
    return reader.finished()


def command_name(command: int) -> str:
    from pymavlink.dialects.v20.ardupilotmega import enums  # Slow to import, and only needed for a message.

    entry = enums["MAV_CMD"].get(command)
    return f"command {command}" + (f" ({entry.name.removeprefix('MAV_CMD_')})" if entry else "")


class _Reader:
    def __init__(self, origin: Origin | None, shortest_hold_s: float, launch_m: list[float] | None) -> None:
        self._found, self._shortest_hold_s, self._launch_m = Itinerary(origin), shortest_hold_s, launch_m
        self._speed_mps: float | None = None
        self._passive: set[int] = set()
        self._has_acceptance_radii = False

    def read(self, item: Item) -> None:
        if not item.continues:
            raise ItemError(item, "sequence", "it waits for the operator to go on: turn its autocontinue on")
        if self._found.surfaces_at is not None and item.command in (
            WAYPOINT,
            SPLINE_WAYPOINT,
            LOITER_TIME,
            DELAY,
            LAND,
            RETURN,
        ):
            raise ItemError(item, "sequence", "the mission has ended at the surface by then: remove it")
        if item.command in (WAYPOINT, SPLINE_WAYPOINT, LOITER_TIME):
            self._waypoint(item)
        elif item.command == LAND or (item.command == RETURN and self._launch_m):
            self._surface(item)
        elif item.command == TAKE_OFF and self._launch_m and not self._found.stops:
            self._found.notes.append(f"item {item.number}: the vehicle is launched already, and does not take off")
        elif item.command == DELAY:
            self._hold_at_last(item)
        elif item.command == CHANGE_SPEED:
            self._change_speed(item)
        elif item.command in (KEEP_IN_CIRCLE, KEEP_OUT_CIRCLE):
            if not 0 < item.parameters[0] < math.inf:
                raise ItemError(item, "param1", "the fence's circle has no radius: give it one")
            self._fence(item, {"centre_m": self._place(item), "radius_m": item.parameters[0]})
        elif item.command in _PASSIVE:
            self._passive.add(item.command)
        else:
            problem = "cannot be obeyed: remove it, or replace it with waypoints, holds and speeds"
            raise ItemError(item, "command", f"{command_name(item.command)} {problem}")

    def polygons(self, corners: list[Item]) -> None:
        """Each corner states how many its polygon has."""
        while corners:
            count = corners[0].parameters[0]
            polygon = corners[: int(count)] if 3 <= count <= len(corners) else []
            if not polygon or any(corner.parameters[0] != len(polygon) for corner in polygon):
                raise ItemError(corners[0], "param1", "the fence's polygon lacks corners: it needs at least 3")
            self._fence(polygon[0], {"polygon_m": [self._place(corner) for corner in polygon]})
            corners = corners[len(polygon) :]

    def finished(self) -> Itinerary:
        if self._passive:
            names = ", ".join(map(command_name, sorted(self._passive)))
            self._found.notes.append(f"there is no camera or gimbal to work, so nothing is done for {names}")
        if self._has_acceptance_radii:
            self._found.notes.append("acceptance radii are not used: the vehicle follows a path past each waypoint")
        return self._found

    def _waypoint(self, item: Item) -> None:
        _, second, radius_m, yaw = (value if math.isfinite(value) else 0 for value in item.parameters)
        is_loiter, stops = item.command == LOITER_TIME, self._found.stops
        if radius_m < 0 or (radius_m and not is_loiter):
            kind = "an anticlockwise loiter" if is_loiter else f"a pass radius of {radius_m:g} m"
            raise ItemError(item, "param3", f"{kind} cannot be obeyed: set the radius to 0")
        if yaw and not is_loiter:
            raise ItemError(item, "param4", f"a yaw of {yaw:g}° cannot be obeyed, for fins follow the path: clear it")
        if is_loiter and not (_has_place(item) or item.frame == LOCAL_NED_FRAME):
            self._hold_at_last(item)
        else:
            place, (depth_m, altitude_m) = self._place(item), _height(item)
            survey = item.number if item.in_survey else None
            stop = Stop(item.number, [*place, depth_m], self._speed_mps, self._hold_s(item), survey, None, altitude_m)
            if stops and (stops[-1].position_m, stops[-1].altitude_m) == (stop.position_m, altitude_m):
                self._hold_at_last(item)
            else:
                stops.append(stop)
        if radius_m:
            stops[-1] = stops[-1]._replace(hold_radius_m=radius_m)
        self._has_acceptance_radii |= item.command == WAYPOINT and second > 0

    def _surface(self, item: Item) -> None:
        """It goes to the item's place, if there is one, at the depth that it has."""
        stops = self._found.stops
        if not stops:
            raise ItemError(item, "sequence", f"{command_name(item.command)} has nothing before it: add a waypoint")
        place = self._launch_m if item.command == RETURN else self._place(item) if _has_place(item) else None
        if place and place != stops[-1].position_m[:2]:
            stops.append(
                Stop(
                    item.number,
                    [*place, stops[-1].position_m[2]],
                    self._speed_mps,
                    0.0,
                    None,
                    None,
                    stops[-1].altitude_m,
                )
            )
        self._found.surfaces_at = item.number

    def _hold_s(self, item: Item) -> float:
        hold_s = item.parameters[0]
        if hold_s < 0 or hold_s == math.inf:
            raise ItemError(item, "param1", f"a hold of {hold_s:g} s cannot be obeyed: give its length in seconds")
        return hold_s if hold_s > self._shortest_hold_s else 0.0

    def _hold_at_last(self, item: Item) -> None:
        stops = self._found.stops
        if not stops:
            raise ItemError(item, "sequence", f"{command_name(item.command)} has nowhere to wait: put a waypoint first")
        has_height = item.command == LOITER_TIME and item.position[2] and math.isfinite(item.position[2])
        if has_height and _height(item) != (stops[-1].position_m[2], stops[-1].altitude_m):
            raise ItemError(item, "depth", "the loiter changes depth on the spot: give it a position")
        stops[-1] = stops[-1]._replace(hold_s=stops[-1].hold_s + self._hold_s(item))

    def _change_speed(self, item: Item) -> None:
        kind, speed_mps, throttle, _ = item.parameters
        if kind > _LAST_FORWARD_SPEED_TYPE:
            raise ItemError(item, "param1", "a speed of climb or descent cannot be obeyed: remove it")
        if throttle > 0:
            raise ItemError(item, "param3", "a throttle setting cannot be obeyed: give only a speed")
        if 0 < speed_mps < math.inf:
            self._speed_mps = speed_mps
        elif speed_mps == _DEFAULT_SPEED:
            self._speed_mps = None
        elif speed_mps != _UNCHANGED:
            raise ItemError(item, "param2", f"a speed of {speed_mps:g} m/s cannot be obeyed: give one above 0")

    def _fence(self, item: Item, fence: Table) -> None:
        if item.command in (KEEP_OUT_CORNER, KEEP_OUT_CIRCLE):
            self._found.keep_out.append(fence)
        elif self._found.keep_in is None:
            self._found.keep_in = fence
        else:
            raise ItemError(item, "sequence", "a second inclusion fence cannot be obeyed: draw the two as one")

    def _place(self, item: Item) -> list[float]:
        first, second = item.position[:2]
        if item.frame not in (LOCAL_NED_FRAME, *_SEA_LEVEL_AND_HOME_FRAMES, *_TERRAIN_FRAMES):
            raise ItemError(item, "frame", f"frame {item.frame} gives no place: use a global frame or local NED")
        if not math.isfinite(first + second) or (first == second == 0 and item.frame != LOCAL_NED_FRAME):
            raise ItemError(item, "position", "it has no position: give it one, or remove it")
        if item.frame == LOCAL_NED_FRAME:
            return [first, second]
        if abs(first) > 90 or abs(second) > 360:
            raise ItemError(item, "position", "its latitude or longitude is out of range: give decimal degrees")
        self._found.origin = self._found.origin or Origin(first, second)
        place = to_local(self._found.origin, first, second)
        if (range_m := math.hypot(*place)) > MAX_RANGE_M:
            raise ItemError(item, "position", too_far("it", range_m))
        return list(place)


def _has_place(item: Item) -> bool:
    return any(value and math.isfinite(value) for value in item.position[:2])


def _height(item: Item) -> tuple[float, float | None]:
    """The depth; or zero, and the altitude above the floor."""
    height_m = item.position[2]
    if not math.isfinite(height_m):
        raise ItemError(item, "depth", "it has no depth: give it a negative altitude")
    if item.frame not in _TERRAIN_FRAMES:
        return height_m if item.frame == LOCAL_NED_FRAME else 0.0 - height_m, None
    if height_m <= 0:
        raise ItemError(item, "depth", f"in frame {item.frame}, above terrain, the altitude must be positive")
    return 0.0, height_m


def too_far(what: str, range_m: float) -> str:
    return (
        f"{what} is {range_m / 1000:,.0f} km from the origin, over the limit of {MAX_RANGE_M / 1000:g} km: "
        "check its signs, and the origin"
    )
