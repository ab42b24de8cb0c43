"""Guaranteed bounds along the whole of a path, and the check that they meet a request."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.planning.request import Blocked, Request, format_position
from ctrl_core.paths import bounds, fences
from ctrl_core.paths.bernstein import Path, evaluate_bezier

CLEARANCE_TOLERANCE_M = 0.05  # How far the bound on a clearance may be below the true value.
WAYPOINT_TOLERANCE_M = 0.05  # How near the path must pass to each point.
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
    waypoint_joints: tuple[int, ...]  # For each of the request's points, how many segments come before it.

    def metrics(self) -> dict[str, float | None]:
        """Return the length and the bounds by their summary keys. The bounds are rounded to the safe side."""
        distances = {"min_clearance_m": self.min_clearance_m, "min_fence_distance_m": self.min_fence_distance_m}
        return {
            "length_m": round(self.path.length_m, 2),
            "min_radius_m": _round_down(self.min_radius_m),
            "max_pitch_deg": abs(_round_down(-math.degrees(self.max_pitch_rad))),
            "min_depth_m": _round_down(self.min_depth_m),
            "max_depth_m": 0.0 - _round_down(-self.max_depth_m),
            **{name: None if distance is None else _round_down(distance) for name, distance in distances.items()},
        }

    def describe(self) -> str:
        """Return the length and the bounds as lines of text for the user."""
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
        return "\n".join(lines).format(**self.metrics())


def _round_down(value: float) -> float:
    """Return a value rounded down to two decimal places, ignoring floating-point error."""
    return math.floor(round(value * 100, 6)) / 100


def clearance_tolerance(request: Request, length_m: float) -> float:
    """Return the tolerance, in metres, with which to bound the clearance along a path of this length."""
    wanted = min(CLEARANCE_TOLERANCE_M, request.clearance_m / 20 or math.inf)
    return max(wanted, length_m / _PROOF_PIECES)


def min_distance_bound(
    segments: Sequence[Array], distance: Callable[[Array], Array], tolerance_m: float = CLEARANCE_TOLERANCE_M
) -> bounds.Bound:
    """Return a lower bound on the distance from the segments to an obstacle. Zero means that they may touch it.

    `distance` returns the distance to the obstacle from each row of north, east and depth.
    """

    def piece_bounds(pieces: Array) -> tuple[Array, Array]:
        """Return a lower bound on each piece's distance to the obstacle, and the distance of its midpoint."""
        # A ball round the piece's midpoint holds its control points, and so the piece.
        centre = bounds.split_in_half(pieces)[0][:, -1]
        radius = np.linalg.norm(pieces - centre[:, None], axis=2).max(axis=1)
        centre_distance = distance(centre)
        return np.maximum(centre_distance - radius, 0), np.maximum(centre_distance, 0)

    return bounds.bound_minimum(bounds.stack_segments(segments), piece_bounds, tolerance_m, attained_at=0.5)


def prove(segments: list[Array], request: Request, tolerance_m: float = CLEARANCE_TOLERANCE_M) -> Route:
    """Return the segments as a route if their bounds meet the request, or raise Blocked, naming the broken limit."""

    def require(holds: bool, limit: str, bound: bounds.Bound, problem: str) -> float:
        """Return the bound's value if the limit holds, or raise Blocked at the place where the bound is reached."""
        if not holds:
            number, fraction = divmod(bound.parameter, 1)
            position = evaluate_bezier(segments[int(number)], np.array([fraction]))[0]
            raise Blocked(limit, position, f"near {format_position(position)}, the best route found {problem}")
        return bound.value

    def require_distance(limit: str, distance: Callable[[Array], Array], wanted_m: float, what: str) -> float:
        """Return a lower bound on the distance to an obstacle, or raise Blocked if it is under `wanted_m`."""
        bound = min_distance_bound(segments, distance, tolerance_m)
        problem = f"keeps {bound.value:.2f} m {what}, under the {wanted_m:g} m asked for"
        return require(bound.value >= wanted_m and bound.value > 0, limit, bound, problem)

    min_radius_m, max_pitch_rad = request.limits
    radius, pitch = bounds.min_radius_bound(segments), bounds.max_pitch_bound(segments)
    top, bottom = bounds.min_depth_bound(segments), bounds.max_depth_bound(segments)
    turn = f"turns at a radius of {radius.value:.1f} m, under the limit of {min_radius_m:g} m"
    require(radius.value >= min_radius_m, "radius", radius, turn)
    slope = f"pitches {math.degrees(pitch.value):.1f}°, over the limit of {math.degrees(max_pitch_rad):g}°"
    require(pitch.value <= max_pitch_rad, "pitch", pitch, slope)
    require(top.value >= request.min_depth_m, "depth", top, f"rises to {top.value:.2f} m, out of the band")
    require(bottom.value <= request.max_depth_m, "depth", bottom, f"sinks to {bottom.value:.2f} m, out of the band")
    waypoint_joints = _find_waypoint_joints(segments, request)
    to_fences = partial(fences.distance_to_fences_m, request.fences)
    fence_m = require_distance("fence", to_fences, request.fence_margin_m, "from a fence") if request.fences else None
    grid = request.grid
    clearance_m = (
        require_distance("clearance", grid.conservative_clearance, request.clearance_m, "of clearance")
        if grid
        else None
    )
    limits = radius.value, pitch.value, top.value, bottom.value
    return Route(Path(segments), request, *limits, clearance_m, fence_m, waypoint_joints)


def _find_waypoint_joints(segments: list[Array], request: Request) -> tuple[int, ...]:
    """Return the index of the joint at which the path passes each of the request's points, in their order.

    Raises Blocked if the path misses a point.
    """
    joints = np.array([segments[0][0], *(points[-1] for points in segments)])
    indices = [-1]
    for index, point in enumerate(request.points):
        first = len(segments) if index == len(request.points) - 1 else min(indices[-1] + 1, len(segments))
        distances_m = np.linalg.norm(joints[first:] - point, axis=1)
        if distances_m.min() > WAYPOINT_TOLERANCE_M:
            message = (
                f"the turns make the best route found miss {request.point_name(index)} by {distances_m.min():.2f} m"
            )
            raise Blocked("radius", point, message)
        indices.append(first + int((distances_m <= WAYPOINT_TOLERANCE_M).argmax()))
    return tuple(indices[1:])
