"""The geometry of Dubins paths: shortest paths in the horizontal plane, at a given turning radius (Dubins, 1957).

A position is the complex number north + i·east, so the angle of a vector is its heading. A direction is a complex
number of length one. A side is 1 for a turn to starboard, -1 for a turn to port, and 0 for no turn.

Missions ask for one path at a time, and the planner for thousands at once. So `TurningCircle` and `arc_line_arc`
take either numbers or arrays that broadcast together.

A recording is replayed from its settings, so the paths of missions must stay the same to the last bit. Do not reorder
the arithmetic here, or exchange `math` for NumPy.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ctrl_core.arrays import Array

SIDE_PAIRS = ((1, 1), (-1, -1), (1, -1), (-1, 1))  # of the first and last turn. Of two equal paths, the earlier is used
_FULL_CIRCLE_TOLERANCE_RAD = 1e-6  # a turn this close to a full circle is a rounding error, and stands for no turn
_TOUCHING_TOLERANCE = 1e-9  # circles that overlap by this fraction of their distance still count as touching

Positions = NDArray[np.complex128]


class TurningCircle(NamedTuple):
    """The circle on which a path starts or ends. With a side of 0 it is a point, at which the heading is free."""

    centre: Any
    side: Any
    heading_rad: Any  # where the path starts or ends

    @classmethod
    def from_pose(cls, position: Any, direction: Any, heading_rad: Any, side: Any, radius_m: float) -> Self:
        """Return the circle that a vehicle follows if it turns to one side. `direction` is that of `heading_rad`."""
        return cls(position + side * radius_m * 1j * direction, side, heading_rad)

    @classmethod
    def from_point(cls, position: Any) -> Self:
        """Return an end of a path that has no turn, because any heading is allowed there."""
        return cls(position, 0, 0.0)


class ArcLineArc(NamedTuple):
    """A path that turns, runs straight, and turns again. Where there is no such path, `line_m` is NaN."""

    first_turn_rad: Any  # positive, to either side
    line_m: Any
    line_heading_rad: Any
    last_turn_rad: Any


class Piece(NamedTuple):
    """One arc of a path or, with a side of 0, one straight line."""

    side: int
    length_m: float


def arc_line_arc(start: TurningCircle, end: TurningCircle, radius_m: float, tolerance: float = 0.0) -> ArcLineArc:
    """Return the path that leaves one circle and joins another along their common tangent.

    The tolerance allows for rounding. Centres within `tolerance` radii of each other count as one centre. A turn
    within `tolerance` radians of a full circle is returned as a tiny negative turn.
    """
    offset = end.centre - start.centre
    # How far the end's centre is to starboard of the start's centre, seen along the tangent.
    across_m = (end.side - start.side) * radius_m
    distance_m = np.abs(offset)
    has_tangent = distance_m >= np.abs(across_m) * (1 - _TOUCHING_TOLERANCE)
    line_m = np.sqrt(np.where(has_tangent, np.maximum(distance_m**2 - across_m**2, 0), np.nan))
    is_one_circle = distance_m <= tolerance * radius_m
    heading_rad = np.where(is_one_circle, start.heading_rad, np.angle(offset) - np.arctan2(across_m, line_m))
    first_turn_rad = _turn_angle(start.side, start.heading_rad, heading_rad, tolerance)
    last_turn_rad = _turn_angle(end.side, heading_rad, end.heading_rad, tolerance)
    return ArcLineArc(first_turn_rad, line_m, heading_rad, last_turn_rad)


def shortest_path(circle_pairs: Iterable[tuple[TurningCircle, TurningCircle]], radius_m: float) -> list[Piece]:
    """Return the three pieces of the shortest path between any of these pairs of a start and an end circle."""
    candidates = (path for start, end in circle_pairs for path in _candidate_paths(start, end, radius_m))
    return min(candidates, key=total_length_m)


def total_length_m(pieces: Iterable[Piece]) -> float:
    return sum(piece.length_m for piece in pieces)


def positions_along(start: complex, heading_rad: float, arcs: Iterable[tuple[float, float]], at_m: Array) -> Positions:
    """Return the positions at the distances `at_m` along a chain of arcs that leaves `start` on a heading.

    Each arc is given as its length and its change of heading, so the radii may differ. With no change it is a line.
    """
    positions, arc_start_m = np.full(len(at_m), start, dtype=complex), 0.0
    for length_m, turn_rad in arcs:
        into_m = np.clip(at_m - arc_start_m, 0, length_m)
        angle_rad = turn_rad * into_m / (length_m or 1)
        positions += into_m * np.sinc(angle_rad / math.tau) * np.exp(1j * (heading_rad + angle_rad / 2))  # the chord
        heading_rad, arc_start_m = heading_rad + turn_rad, arc_start_m + length_m
    return positions


def _candidate_paths(start: TurningCircle, end: TurningCircle, radius_m: float) -> Iterator[list[Piece]]:
    """Yield the arc-line-arc path and the three-arc path between two circles, each if it exists."""
    path = arc_line_arc(start, end, radius_m)
    if not math.isnan(path.line_m):
        first, last = _arc(start.side, path.first_turn_rad, radius_m), _arc(end.side, path.last_turn_rad, radius_m)
        yield [first, Piece(0, path.line_m), last]
    side, offset = start.side, end.centre - start.centre
    if side == end.side and 0 < abs(offset) < 4 * radius_m:
        # A third circle touches both. The vehicle joins it and leaves it at equal angles to the line of centres.
        bearing_rad = math.atan2(offset.imag, offset.real)
        angle_rad = side * (math.acos(abs(offset) / (4 * radius_m)) + math.pi / 2)
        joining_rad, leaving_rad = bearing_rad + angle_rad, bearing_rad - angle_rad
        yield [
            _arc(side, _turn_angle(side, start.heading_rad, joining_rad), radius_m),
            _arc(-side, _turn_angle(-side, joining_rad, leaving_rad), radius_m),
            _arc(side, _turn_angle(side, leaving_rad, end.heading_rad), radius_m),
        ]


def _turn_angle(side: Any, from_rad: Any, to_rad: Any, tolerance_rad: float = 0.0) -> Any:
    """Return the angle of a turn to one side between two headings, from `-tolerance_rad` to that much under 2π."""
    return (side * (to_rad - from_rad) + tolerance_rad) % math.tau - tolerance_rad


def _arc(side: int, turn_rad: float, radius_m: float) -> Piece:
    """Return the piece that turns through an angle. It has no length if the angle is a full circle, to rounding."""
    return Piece(side, 0.0 if turn_rad > math.tau - _FULL_CIRCLE_TOLERANCE_RAD else radius_m * turn_rad)
