"""Bounds that hold along the whole of a path, and whether they meet a request."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.planning.request import Blocked, Request, place
from ctrl_core.paths import bounds, fences
from ctrl_core.paths.bernstein import Path, curve

CLEARANCE_TOLERANCE_M = 0.05
WAYPOINT_TOLERANCE_M = 0.05
# On long routes the clearance bound is loosened, so that it takes no more pieces than about this.
_PROOF_PIECES = 50_000


@dataclass(frozen=True)
class Route:
    """A path, and bounds that hold along the whole of it."""

    path: Path
    request: Request
    min_radius_m: float
    max_pitch_rad: float
    min_depth_m: float
    max_depth_m: float
    min_clearance_m: float | None  # None in open water.
    min_fence_distance_m: float | None  # None without fences.
    passes: tuple[int, ...]  # For each of the request's points, how many segments come before it.

    def figures(self) -> dict[str, float | None]:
        """The length, and the bounds rounded to the safe side."""
        rooms = {"min_clearance_m": self.min_clearance_m, "min_fence_distance_m": self.min_fence_distance_m}
        return {
            "length_m": round(self.path.length_m, 2),
            "min_radius_m": _rounded_down(self.min_radius_m),
            "max_pitch_deg": abs(_rounded_down(-math.degrees(self.max_pitch_rad))),
            "min_depth_m": _rounded_down(self.min_depth_m),
            "max_depth_m": 0.0 - _rounded_down(-self.max_depth_m),
            **{name: None if room is None else _rounded_down(room) for name, room in rooms.items()},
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
        if self.min_fence_distance_m is not None:
            lines.append("  from fences     at least {min_fence_distance_m} m")
        return "\n".join(lines).format(**self.figures())


def _rounded_down(value: float) -> float:
    return math.floor(round(value * 100, 6)) / 100


def clearance_tolerance(request: Request, length_m: float) -> float:
    wanted = min(CLEARANCE_TOLERANCE_M, request.clearance_m / 20 or math.inf)
    return max(wanted, length_m / _PROOF_PIECES)


def nearest(
    segments: Sequence[Array], distance: Callable[[Array], Array], tolerance_m: float = CLEARANCE_TOLERANCE_M
) -> bounds.Bound:
    """A distance that the chain keeps from something, given each point's. Zero means that it may touch."""

    def hull(pieces: Array) -> tuple[Array, Array]:
        # A ball round the piece's midpoint holds its control points, and so the piece.
        centre = bounds.halves(pieces)[0][:, -1]
        radius = np.linalg.norm(pieces - centre[:, None], axis=2).max(axis=1)
        room = distance(centre)
        return np.maximum(room - radius, 0), np.maximum(room, 0)

    return bounds.least(bounds.stacked(segments), hull, tolerance_m, attained_at=0.5)


def prove(segments: list[Array], request: Request, tolerance_m: float = CLEARANCE_TOLERANCE_M) -> Route:
    """The segments as a route, if their bounds meet the request. Otherwise Blocked names the limit."""

    def require(holds: bool, limit: str, bound: bounds.Bound, problem: str) -> float:
        if not holds:
            number, fraction = divmod(bound.parameter, 1)
            position = curve(segments[int(number)], np.array([fraction]))[0]
            raise Blocked(limit, position, f"near {place(position)}, the best route found {problem}")
        return bound.value

    def keeps(limit: str, distance: Callable[[Array], Array], wanted_m: float, what: str) -> float:
        room = nearest(segments, distance, tolerance_m)
        problem = f"keeps {room.value:.2f} m {what}, under the {wanted_m:g} m asked for"
        return require(room.value >= wanted_m and room.value > 0, limit, room, problem)

    min_radius_m, max_pitch_rad = request.limits
    radius, pitch = bounds.tightest(segments), bounds.steepest(segments)
    top, bottom = bounds.shallowest(segments), bounds.deepest(segments)
    turn = f"turns at a radius of {radius.value:.1f} m, under the limit of {min_radius_m:g} m"
    require(radius.value >= min_radius_m, "radius", radius, turn)
    slope = f"pitches {math.degrees(pitch.value):.1f}°, over the limit of {math.degrees(max_pitch_rad):g}°"
    require(pitch.value <= max_pitch_rad, "pitch", pitch, slope)
    require(top.value >= request.min_depth_m, "depth", top, f"rises to {top.value:.2f} m, out of the band")
    require(bottom.value <= request.max_depth_m, "depth", bottom, f"sinks to {bottom.value:.2f} m, out of the band")
    passes = _passes(segments, request)
    to_fences = partial(fences.room_m, request.fences)
    fence_m = keeps("fence", to_fences, request.fence_margin_m, "from a fence") if request.fences else None
    grid = request.grid
    clearance_m = keeps("clearance", grid.sure_clearance, request.clearance_m, "of clearance") if grid else None
    limits = radius.value, pitch.value, top.value, bottom.value
    return Route(Path(segments), request, *limits, clearance_m, fence_m, passes)


def _passes(segments: list[Array], request: Request) -> tuple[int, ...]:
    """The joints at which the chain passes the request's points, in their order."""
    joints = np.array([segments[0][0], *(points[-1] for points in segments)])
    passes = [-1]
    for index, point in enumerate(request.points):
        first = len(segments) if index == len(request.points) - 1 else min(passes[-1] + 1, len(segments))
        misses = np.linalg.norm(joints[first:] - point, axis=1)
        if misses.min() > WAYPOINT_TOLERANCE_M:
            message = f"the turns make the best route found miss {request.name(index)} by {misses.min():.2f} m"
            raise Blocked("radius", point, message)
        passes.append(first + int((misses <= WAYPOINT_TOLERANCE_M).argmax()))
    return tuple(passes[1:])
