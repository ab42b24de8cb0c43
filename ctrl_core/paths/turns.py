"""The shortest way from one pose to another in turns and a straight (Dubins, 1957), with a smooth change of depth."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError

MAX_ARC_RAD = math.pi / 4  # a cubic is within 0.2 % of such an arc's curvature
MAX_LAPS = 200
SAME_M, SAME_RAD = 1e-3, 4e-3  # within what a path allows at a joint


class Limits(NamedTuple):
    """What a vehicle can follow."""

    min_radius_m: float
    max_pitch_rad: float


class Pose(NamedTuple):
    point: Array  # north, east and depth
    heading_rad: float
    slope: float = 0.0  # metres down for each metre along

    @classmethod
    def along(cls, point: Array, way: Array) -> Self:
        return cls(point, math.atan2(way[1], way[0]), float(way[2]) / (math.hypot(way[0], way[1]) or 1e-9))

    @classmethod
    def at_start(cls, segments: list[Array]) -> Self:
        return cls.along(segments[0][0], segments[0][1] - segments[0][0])

    @classmethod
    def at_end(cls, segments: list[Array]) -> Self:
        return cls.along(segments[-1][-1], segments[-1][-1] - segments[-1][-2])

    @property
    def place(self) -> complex:
        """North is real and east imaginary, so that an angle is a heading."""
        return complex(self.point[0], self.point[1])

    @property
    def way(self) -> complex:
        return complex(math.cos(self.heading_rad), math.sin(self.heading_rad))

    def centre(self, side: int, radius_m: float) -> complex:
        """Of its turn: to starboard for a `side` of 1, and to port for -1."""
        return self.place + side * radius_m * 1j * self.way


class Piece(NamedTuple):
    side: int  # 0 for a straight
    length_m: float


def connect(start: Pose, end: Pose, radius_m: float, limits: Limits) -> list[Array]:
    """Nothing, if it is there already. It circles first if the change of depth needs more room."""
    turn_rad = abs(math.remainder(end.heading_rad - start.heading_rad, math.tau))
    if np.linalg.norm(end.point - start.point) < SAME_M and math.hypot(turn_rad, end.slope - start.slope) < SAME_RAD:
        return []
    pieces = min(_ways(start, end, radius_m), key=lambda way: sum(piece.length_m for piece in way))
    return _with_depth(start, end, pieces, radius_m, limits)


def reach(start: Pose, point: Array, radius_m: float, limits: Limits) -> list[Array]:
    """Turns to face a point, and runs straight to it."""
    if np.linalg.norm(point - start.point) < SAME_M:
        return []
    ways = []
    for side in (1, -1):
        run_m, heading = tangent(complex(point[0], point[1]) - start.centre(side, radius_m), -side * radius_m)
        if not math.isnan(run_m):
            ways.append([_turn(side, start.heading_rad, heading, radius_m), Piece(0, run_m)])
    pieces = min(ways, key=lambda way: sum(piece.length_m for piece in way))
    return _with_depth(start, Pose(point, 0.0), pieces, radius_m, limits)


def lap(start: Pose, radius_m: float) -> list[Array]:
    """A level circle to starboard."""
    return _segments(start, start, [Piece(1, math.tau * radius_m)], radius_m)


def tangent(apart: Any, widening_m: Any) -> tuple[Any, Any]:
    """The length and heading of the straight from one turn to another, or NaN if there is none. Arrays will do.

    Args:
        apart: From the first turn's centre to the second's.
        widening_m: The second's radius less the first's. A radius is negative to port, and zero for a point.
    """
    touches = np.abs(apart) >= np.abs(widening_m) * (1 - 1e-9)
    run_m = np.sqrt(np.where(touches, np.maximum(np.abs(apart) ** 2 - widening_m**2, 0), np.nan))
    return run_m, np.angle(apart) - np.arctan2(widening_m, run_m)


def _angle(vector: complex) -> float:
    return math.atan2(vector.imag, vector.real)


def _turn(side: int, from_rad: float, to_rad: float, radius_m: float) -> Piece:
    angle = side * (to_rad - from_rad) % math.tau
    return Piece(side, 0.0 if angle > math.tau - 1e-6 else radius_m * angle)


def _ways(start: Pose, end: Pose, radius_m: float) -> Iterator[list[Piece]]:
    for first, last in ((1, 1), (-1, -1), (1, -1), (-1, 1)):
        apart = end.centre(last, radius_m) - start.centre(first, radius_m)
        run_m, heading = tangent(apart, (last - first) * radius_m) if apart or first != last else (0, start.heading_rad)
        if not math.isnan(run_m):
            turns = _turn(first, start.heading_rad, heading, radius_m), _turn(last, heading, end.heading_rad, radius_m)
            yield [turns[0], Piece(0, run_m), turns[1]]
        if first == last and 0 < abs(apart) < 4 * radius_m:
            spread = math.acos(abs(apart) / (4 * radius_m))
            into, out_of = (
                _angle(apart) + first * (spread + math.pi / 2),
                _angle(apart) - first * (spread + math.pi / 2),
            )
            yield [
                _turn(first, start.heading_rad, into, radius_m),
                _turn(-first, into, out_of, radius_m),
                _turn(first, out_of, end.heading_rad, radius_m),
            ]


def _depth_at(start: Pose, end: Pose, length_m: float) -> np.polynomial.Polynomial:
    mean = (end.point[2] - start.point[2]) / length_m
    bend, twist = 3 * mean - 2 * start.slope - end.slope, start.slope + end.slope - 2 * mean
    return np.polynomial.Polynomial([start.point[2], start.slope, bend / length_m, twist / length_m**2])


def _with_depth(start: Pose, end: Pose, pieces: list[Piece], radius_m: float, limits: Limits) -> list[Array]:
    steepest = max(math.tan(limits.max_pitch_rad), abs(start.slope), abs(end.slope)) + 1e-9
    spare_curvature = math.sqrt(limits.min_radius_m**-2 - radius_m**-2) / 2
    for laps in range(MAX_LAPS):
        whole = [Piece(pieces[0].side, pieces[0].length_m + laps * math.tau * radius_m), *pieces[1:]]
        if (length_m := sum(piece.length_m for piece in whole)) < SAME_M:
            continue
        slope, along = _depth_at(start, end, length_m).deriv(), np.linspace(0, length_m, 33)
        if np.abs(slope(along)).max() <= steepest and np.abs(slope.deriv()(along)).max() <= spare_curvature:
            return _segments(start, end, whole, radius_m)
    raise InputError(f"a change of depth of {abs(end.point[2] - start.point[2]):g} m takes too many circles: stage it")


def _segments(start: Pose, end: Pose, pieces: list[Piece], radius_m: float) -> list[Array]:
    pieces = [piece for piece in pieces if piece.length_m > SAME_M / 10]
    depth = _depth_at(start, end, sum(piece.length_m for piece in pieces))
    slope, place, way, run_m, segments = depth.deriv(), start.place, start.way, 0.0, []
    for side, length_m in pieces:
        parts = math.ceil(length_m / radius_m / MAX_ARC_RAD) if side else 1
        step_m = length_m / parts
        angle = side * step_m / radius_m
        handle_m = 4 / 3 * math.tan(abs(angle) / 4) * radius_m if side else step_m / 3
        for _ in range(parts):
            turned = way * complex(math.cos(angle), math.sin(angle))
            there = place + (side * radius_m * 1j * (way - turned) if side else step_m * way)
            flat = np.array([place, place + handle_m * way, there - handle_m * turned, there])
            here_m, there_m = depth(run_m), depth(run_m + step_m)
            depths = [here_m, here_m + handle_m * slope(run_m), there_m - handle_m * slope(run_m + step_m), there_m]
            segments.append(np.column_stack([flat.real, flat.imag, depths]))
            place, way, run_m = there, turned, run_m + step_m
    return segments
