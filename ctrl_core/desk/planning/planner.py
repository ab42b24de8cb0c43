"""The planner: search for a route, smooth it, and accept it only once every limit is proved."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.desk.planning.chart import UNKNOWN_M, Chart
from ctrl_core.desk.planning.clearance import CLEARANCE_TOLERANCE_M, nearest
from ctrl_core.desk.planning.refine import refine
from ctrl_core.desk.planning.request import Blocked, Request, place
from ctrl_core.desk.planning.search import DeadEnd, Effort, Search
from ctrl_core.desk.terrain.grid import Grid
from ctrl_core.errors import InputError
from ctrl_core.paths import bounds
from ctrl_core.paths.bernstein import MAX_COORDINATE_M, Path, curve
from ctrl_core.paths.waypoints import MIN_LEG_M

MAX_WAYPOINTS = 100
WAYPOINT_TOLERANCE_M = 0.05

_EFFORTS = (Effort(24, 60, 0.85), Effort(40, 150, 0.97))
_CLEARANCE_MARGIN = 0.02
# On long routes the clearance bound is loosened, so that it takes no more pieces than about this.
_PROOF_PIECES = 50_000
_FREE_PITCH_RAD = math.radians(60)


@dataclass(frozen=True)
class Route:
    """A path, and bounds that hold along the whole of it."""

    path: Path
    min_radius_m: float
    max_pitch_rad: float
    min_depth_m: float
    max_depth_m: float
    min_clearance_m: float | None  # None in open water.

    def figures(self) -> dict[str, float | None]:
        """The length, and the bounds rounded to the safe side."""
        return {
            "length_m": round(self.path.length_m, 2),
            "min_radius_m": _rounded_down(self.min_radius_m),
            "max_pitch_deg": abs(_rounded_down(-math.degrees(self.max_pitch_rad))),
            "min_depth_m": _rounded_down(self.min_depth_m),
            "max_depth_m": 0.0 - _rounded_down(-self.max_depth_m),
            "min_clearance_m": None if self.min_clearance_m is None else _rounded_down(self.min_clearance_m),
        }

    def describe(self) -> str:
        """The figures, in words."""
        lines = [
            "A path of {length_m} m. Proved along all of it:",
            "  turning radius  at least {min_radius_m:.10g} m",
            "  pitch           at most {max_pitch_deg}°",
            "  depth           {min_depth_m} to {max_depth_m} m",
        ]
        if self.min_clearance_m is not None:
            lines.append("  clearance       at least {min_clearance_m} m")
        return "\n".join(lines).format(**self.figures())


def _rounded_down(value: float) -> float:
    return math.floor(round(value * 100, 6)) / 100


def plan(request: Request) -> Route:
    """A short path of continuous curvature through the request's points, which starts level.

    Raises:
        InputError: The request makes no sense.
        Blocked: No path was found.
    """
    _check_points(request)
    chart = None
    if request.grid:
        _check_room(request, request.grid)
        chart = Chart(request, request.grid)
        _check_sills(request, chart)
    refusals = []
    for effort in _EFFORTS:
        route = Search(request, chart, effort).run()
        if isinstance(route, DeadEnd):
            dead_end = route
            continue
        try:
            return _smoothed(route, request)
        except Blocked as refusal:
            refusals.append(refusal)
    raise refusals[-1] if refusals else _explained(dead_end, request, chart)


def _check_points(request: Request) -> None:
    if len(request.points) > MAX_WAYPOINTS + 2:
        raise InputError(f"plan takes at most {MAX_WAYPOINTS} waypoints: split the route")
    for index, point in enumerate(request.points):
        name = request.name(index)
        if not np.all(np.abs(point) <= MAX_COORDINATE_M):
            raise InputError(f"{name} must be finite and within {MAX_COORDINATE_M:g} m")
        if index and np.linalg.norm(point - request.points[index - 1]) < MIN_LEG_M:
            raise InputError(f"{name} repeats {request.name(index - 1)}: move it, or put a waypoint between")
        if not request.min_depth_m <= point[2] <= request.max_depth_m:
            edge = np.clip(point[2], request.min_depth_m, request.max_depth_m)
            raise Blocked(
                "depth",
                point,
                f"{name}, at depth {point[2]:g} m, is outside the depth band, which ends at {edge:g} m",
            )


def _check_room(request: Request, grid: Grid) -> None:
    south, north, west, east = grid.extent_m
    needed = request.clearance_m + _clearance_tolerance(request, 0)
    rooms = zip(request.points, grid.clearance(request.points), grid.sure_clearance(request.points), strict=True)
    for index, (point, to_floor, to_anything) in enumerate(rooms):
        name = request.name(index)
        if to_floor < 0:
            floor = grid.floor_at(point[0], point[1])
            raise Blocked("clearance", point, f"{name} is under the sea floor, which is {floor:.1f} m deep there")
        if to_floor < needed:
            message = f"{name} is {to_floor:.2f} m from the sea floor, and proving the clearance needs {needed:g} m"
            raise Blocked("clearance", point, message)
        if to_anything < needed:
            raise Blocked(
                "coverage",
                point,
                f"{name} is in, or within the clearance of, water that the grid has no data for: "
                f"it covers north {south:.0f} to {north:.0f} and east {west:.0f} to {east:.0f}",
            )


def _check_sills(request: Request, chart: Chart) -> None:
    for index in range(1, len(request.points)):
        sill = chart.sill(request.points[index - 1 : index + 1], request.min_depth_m)
        if sill is None:
            continue
        ways = f"every way from {request.name(index - 1)} to {request.name(index)}"
        if sill[2] < UNKNOWN_M / 2:
            sill[2] = request.min_depth_m
            raise Blocked("coverage", sill, f"{ways} meets water that the grid has no data for, as at {place(sill)}")
        room = f"rising to a depth of about {sill[2]:.0f} m" if sill[2] > 0 else "leaving the water"
        raise Blocked(
            "clearance",
            sill,
            f"the sea floor blocks {ways}: at the best, near {place(sill)}, {request.clearance_m:g} m of "
            f"clearance means {room}, and the depth band starts at {request.min_depth_m:g} m",
        )


def _explained(dead_end: DeadEnd, request: Request, chart: Chart | None) -> Blocked:
    """The water connects, so the vehicle's limits are to blame: the pitch, if lifting it opens a way."""
    radius_m, pitch_rad = request.limits
    nimble = replace(request, limits=request.limits._replace(max_pitch_rad=max(pitch_rad, _FREE_PITCH_RAD)))
    if isinstance(Search(nimble, chart, _EFFORTS[0]).run(), DeadEnd):
        limit, cause = "radius", f"turn at a radius of {radius_m:g} m"
    else:
        limit, cause = "pitch", f"change depth at a pitch of {math.degrees(pitch_rad):g}°"
    return Blocked(
        limit,
        dead_end.position,
        f"the search found no room to {cause} on the way to {request.name(dead_end.target)}: "
        f"it got as far as {place(dead_end.position)}, depth {dead_end.position[2]:.0f}",
    )


def _clearance_tolerance(request: Request, length_m: float) -> float:
    wanted = min(CLEARANCE_TOLERANCE_M, request.clearance_m / 20)
    return max(wanted, length_m / _PROOF_PIECES)


def _smoothed(legs: list[Array], request: Request) -> Route:
    length_m = float(np.linalg.norm(np.diff(np.vstack(legs), axis=0), axis=1).sum())
    tolerance_m = _clearance_tolerance(request, length_m)
    segments = refine(legs, request, max(_CLEARANCE_MARGIN * request.clearance_m, 4 * tolerance_m))
    # Rounded before the proof, so that what is proved is what is written down.
    decimals = 6 - math.floor(math.log10(np.linalg.norm(segments[0][-1] - segments[0][0])) * 2)
    segments = [np.round(points, max(decimals, 3)) + 0.0 for points in segments]
    for points in segments:
        points[:, 2] = np.clip(points[:, 2], request.min_depth_m, request.max_depth_m)
    return prove(segments, request, tolerance_m)


def prove(segments: list[Array], request: Request, tolerance_m: float = CLEARANCE_TOLERANCE_M) -> Route:
    """The segments as a route, if their bounds meet the request. Otherwise Blocked names the limit."""

    def require(holds: bool, limit: str, bound: bounds.Bound, problem: str) -> None:
        if not holds:
            number, fraction = divmod(bound.parameter, 1)
            position = curve(segments[int(number)], np.array([fraction]))[0]
            raise Blocked(limit, position, f"near {place(position)}, the best route found {problem}")

    min_radius_m, max_pitch_rad = request.limits
    radius, pitch = bounds.tightest(segments), bounds.steepest(segments)
    top, bottom = bounds.shallowest(segments), bounds.deepest(segments)
    turn = f"turns at a radius of {radius.value:.1f} m, under the limit of {min_radius_m:g} m"
    require(radius.value >= min_radius_m, "radius", radius, turn)
    slope = f"pitches {math.degrees(pitch.value):.1f}°, over the limit of {math.degrees(max_pitch_rad):g}°"
    require(pitch.value <= max_pitch_rad, "pitch", pitch, slope)
    require(top.value >= request.min_depth_m, "depth", top, f"rises to {top.value:.2f} m, out of the band")
    require(
        bottom.value <= request.max_depth_m,
        "depth",
        bottom,
        f"sinks to {bottom.value:.2f} m, out of the band",
    )
    clearance_m = None
    if request.grid:
        room = nearest(segments, request.grid, tolerance_m)
        clearance_m = room.value
        squeeze = f"keeps {clearance_m:.2f} m of clearance, under the {request.clearance_m:g} m asked for"
        require(clearance_m >= request.clearance_m and clearance_m > 0, "clearance", room, squeeze)
    joints = np.array([segments[0][0], *(points[-1] for points in segments)])
    for index, point in enumerate(request.points):
        miss = np.linalg.norm(joints - point, axis=1).min()
        if miss > WAYPOINT_TOLERANCE_M:
            message = f"the turns make the best route found miss {request.name(index)} by {miss:.2f} m"
            raise Blocked("radius", point, message)
    return Route(Path(segments), radius.value, pitch.value, top.value, bottom.value, clearance_m)
