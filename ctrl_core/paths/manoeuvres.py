"""Manoeuvres from a pose, as cubic Bézier segments: Dubins paths and circles, with a smooth change of depth."""

import math
from typing import NamedTuple, Self

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.paths.dubins import SIDE_PAIRS, Piece, TurningCircle, shortest_path, total_length_m

MAX_ARC_RAD = math.pi / 4  # for one segment. A cubic is within 0.2 % of such an arc's curvature
MAX_LAPS = 200  # full circles that may be added for a change of depth
# Poses that differ by less than these count as the same. A path allows so small a gap and corner at a joint.
POSITION_TOLERANCE_M = 1e-3
ANGLE_TOLERANCE_RAD = 4e-3


class Limits(NamedTuple):
    """The tightest turn and the steepest pitch that a vehicle can follow."""

    min_radius_m: float
    max_pitch_rad: float


class Pose(NamedTuple):
    """A position on a path, and the path's direction there."""

    point: Array  # north, east and depth
    heading_rad: float
    slope: float = 0.0  # metres down for each horizontal metre

    @classmethod
    def from_tangent(cls, point: Array, tangent: Array) -> Self:
        """Return the pose at a point that faces along a north, east and down vector of any length."""
        horizontal = math.hypot(tangent[0], tangent[1]) or 1e-9
        return cls(point, math.atan2(tangent[1], tangent[0]), float(tangent[2]) / horizontal)

    @classmethod
    def at_start(cls, segments: list[Array]) -> Self:
        """Return the pose at the start of a chain of Bézier segments."""
        return cls.from_tangent(segments[0][0], segments[0][1] - segments[0][0])

    @classmethod
    def at_end(cls, segments: list[Array]) -> Self:
        """Return the pose at the end of a chain of Bézier segments."""
        return cls.from_tangent(segments[-1][-1], segments[-1][-1] - segments[-1][-2])

    @property
    def north_east(self) -> complex:
        """The horizontal position as the complex number north + i·east, so that an angle is a heading."""
        return complex(self.point[0], self.point[1])

    @property
    def direction(self) -> complex:
        """The horizontal unit vector along the heading, as the complex number north + i·east."""
        return complex(math.cos(self.heading_rad), math.sin(self.heading_rad))

    def turning_circle(self, side: int, radius_m: float) -> TurningCircle:
        """Return the circle of a turn from this pose: to starboard for a `side` of 1, and to port for -1."""
        return TurningCircle.from_pose(self.north_east, self.direction, self.heading_rad, side, radius_m)


def connect(start: Pose, end: Pose, radius_m: float, limits: Limits) -> list[Array]:
    """Return the Bézier segments of the shortest Dubins path from start to end; empty if they coincide.

    The path begins with full circles if it is too short for the change of depth.
    """
    turn_rad = abs(math.remainder(end.heading_rad - start.heading_rad, math.tau))
    is_aligned = math.hypot(turn_rad, end.slope - start.slope) < ANGLE_TOLERANCE_RAD
    if is_aligned and np.linalg.norm(end.point - start.point) < POSITION_TOLERANCE_M:
        return []
    pairs = [(start.turning_circle(first, radius_m), end.turning_circle(last, radius_m)) for first, last in SIDE_PAIRS]
    return _segments_within_limits(start, end, shortest_path(pairs, radius_m), radius_m, limits)


def turn_to_point(start: Pose, point: Array, radius_m: float, limits: Limits) -> list[Array]:
    """Return the Bézier segments that turn to face a point and run straight to it; empty if it is the start.

    The path ends level. It begins with full circles if it is too short for the change of depth.
    """
    if np.linalg.norm(point - start.point) < POSITION_TOLERANCE_M:
        return []
    end = Pose(point, 0.0)
    pairs = [(start.turning_circle(side, radius_m), TurningCircle.from_point(end.north_east)) for side in (1, -1)]
    return _segments_within_limits(start, end, shortest_path(pairs, radius_m), radius_m, limits)


def full_circle(start: Pose, radius_m: float) -> list[Array]:
    """Return the Bézier segments of one level circle to starboard, which starts and ends at a pose."""
    return _bezier_segments(start, start, [Piece(1, math.tau * radius_m)], radius_m)


def _depth_profile(start: Pose, end: Pose, length_m: float) -> np.polynomial.Polynomial:
    """Return the depth as a cubic in horizontal distance, with the depth and the slope of each pose at its ends."""
    mean_slope = (end.point[2] - start.point[2]) / length_m
    quadratic, cubic = 3 * mean_slope - 2 * start.slope - end.slope, start.slope + end.slope - 2 * mean_slope
    return np.polynomial.Polynomial([start.point[2], start.slope, quadratic / length_m, cubic / length_m**2])


def _segments_within_limits(
    start: Pose, end: Pose, pieces: list[Piece], radius_m: float, limits: Limits
) -> list[Array]:
    """Return the pieces as Bézier segments, after adding the fewest circles that keep the depth change in limits."""
    max_slope = max(math.tan(limits.max_pitch_rad), abs(start.slope), abs(end.slope)) + 1e-9
    # The change of depth may use half of the curvature that the horizontal turn leaves.
    max_curvature = math.sqrt(limits.min_radius_m**-2 - radius_m**-2) / 2
    for laps in range(MAX_LAPS):
        lengthened = [Piece(pieces[0].side, pieces[0].length_m + laps * math.tau * radius_m), *pieces[1:]]
        if (length_m := total_length_m(lengthened)) < POSITION_TOLERANCE_M:
            continue
        slope, samples_m = _depth_profile(start, end, length_m).deriv(), np.linspace(0, length_m, 33)
        if np.abs(slope(samples_m)).max() <= max_slope and np.abs(slope.deriv()(samples_m)).max() <= max_curvature:
            return _bezier_segments(start, end, lengthened, radius_m)
    raise InputError(f"a change of depth of {abs(end.point[2] - start.point[2]):g} m takes too many circles: stage it")


def _bezier_segments(start: Pose, end: Pose, pieces: list[Piece], radius_m: float) -> list[Array]:
    """Return cubic Bézier segments that follow the pieces from `start`, and reach the depth and slope of `end`."""
    pieces = [piece for piece in pieces if piece.length_m > POSITION_TOLERANCE_M / 10]
    depth = _depth_profile(start, end, total_length_m(pieces))
    slope, position, direction, distance_m, segments = depth.deriv(), start.north_east, start.direction, 0.0, []
    for side, length_m in pieces:
        count = math.ceil(length_m / radius_m / MAX_ARC_RAD) if side else 1
        step_m = length_m / count
        angle = side * step_m / radius_m
        # The distance from each end of a segment to the control point next to it.
        handle_m = 4 / 3 * math.tan(abs(angle) / 4) * radius_m if side else step_m / 3
        for _ in range(count):
            next_direction, next_m = direction * complex(math.cos(angle), math.sin(angle)), distance_m + step_m
            chord = side * radius_m * 1j * (direction - next_direction) if side else step_m * direction
            next_position = position + chord
            horizontal = np.array(
                [position, position + handle_m * direction, next_position - handle_m * next_direction, next_position]
            )
            first_m, last_m = depth(distance_m), depth(next_m)
            depths = [first_m, first_m + handle_m * slope(distance_m), last_m - handle_m * slope(next_m), last_m]
            segments.append(np.column_stack([horizontal.real, horizontal.imag, depths]))
            position, direction, distance_m = next_position, next_direction, next_m
    return segments
