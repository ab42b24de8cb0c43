"""A way through the points in arcs and straight lines, blind to obstacles. There always is one.

Each leg turns, runs straight, and turns again (Dubins, 1957), with whole circles added where it is too short for its
change of depth. Dynamic programming picks the heading at each point. A place is a complex number, north + i·east.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctrl_core.arrays import Array
from ctrl_core.offline.planning.request import Request
from ctrl_core.paths.turns import tangent

_HEADINGS = 48
_FINER = np.linspace(-1, 1, 7)
_REFINEMENTS = 3
_STEPS_PER_RADIUS = 4
_MAX_STEPS = 1_000_000
_LONGEST_RAMP_RADII = 2.0
_ROUNDING = 1e-9
_TURN_COST = 0.01  # of an arc's length, so that of two equal ways the straighter is taken
_SIDES = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[:, :, None, None]  # 1 turns to starboard

Places = NDArray[np.complex128]


class Style(NamedTuple):
    """How hard a route manoeuvres."""

    radii: float  # It turns at this many times the least radius,
    vertical_radii: float  # bends up and down at this many,
    share_of_pitch: float
    is_straight_at_points: bool  # and runs straight for a step either side of each point, or not.


class _Joins(NamedTuple):
    """Ways to fly a leg, by pair of sides, heading at its start, and heading at its end."""

    start: Places
    radii_m: Array  # of the first and the last arc, negative to port
    turns: Array  # likewise, in radians
    course: Array
    straight_m: Array

    @property
    def arcs_m(self) -> Array:
        return np.asarray((self.radii_m * self.turns).sum(axis=0))


class Dubins:
    """The route for a request, in one style."""

    def __init__(self, request: Request, style: Style) -> None:
        self._request, points = request, request.points
        self._places = (points[:, 0] - points[0, 0]) + 1j * (points[:, 1] - points[0, 1])
        self._slope = math.tan(style.share_of_pitch * request.limits.max_pitch_rad)
        rises_m = np.abs(np.diff(points[:, 2]))
        least_m = float(np.abs(np.diff(self._places)).sum() + rises_m.sum() / self._slope)
        self._radius_m = max(style.radii * request.limits.min_radius_m, _STEPS_PER_RADIUS * least_m / _MAX_STEPS)
        self._step_m = self._radius_m / _STEPS_PER_RADIUS
        self._stub_m = self._step_m * style.is_straight_at_points
        # A leg starts and ends level. One that changes depth by little never reaches the full slope.
        bend_m = style.vertical_radii * request.limits.min_radius_m
        self._ramp_m = self._slope * bend_m
        is_little = rises_m < self._slope * self._ramp_m
        runs_m = np.where(is_little, 2 * np.sqrt(rises_m * bend_m), rises_m / self._slope + self._ramp_m)
        self._needed_m = runs_m + self._stub_m * (rises_m > 0)
        self._headings = self._best_headings()

    def legs(self) -> list[Array]:
        """For each leg, rows of north, east and depth from its point to the next, about a step apart."""
        return [self._leg(leg) for leg in range(len(self._places) - 1)]

    def _best_headings(self) -> list[float]:
        """NaN stands for an end that points along its leg's straight, and so needs no turn."""
        chords = np.diff(self._places)
        before, after = np.append(chords[0], chords), np.append(chords, chords[-1])
        along_circle = np.angle(before * np.abs(after) ** 2 + after * np.abs(before) ** 2)
        likely = np.column_stack([np.angle(before), np.angle(after), along_circle])
        likely[[0, -1], 2] = np.nan
        spacing = math.tau / _HEADINGS
        best = self._cheapest([np.append(row, spacing * np.arange(_HEADINGS)) for row in likely])
        for _ in range(_REFINEMENTS):
            best = self._cheapest([np.append(row, at + spacing * _FINER) for row, at in zip(likely, best, strict=True)])
            spacing /= len(_FINER) // 2
        return best

    def _cheapest(self, choices: list[Array]) -> list[float]:
        for point, heading in self._request.headings.items():
            choices[point] = np.array([heading])
        total, parents = np.zeros(len(choices[0])), []
        for leg in range(len(choices) - 1):
            costs = total[:, None] + self._costs(leg, self._joins(leg, choices[leg], choices[leg + 1])).min(axis=0)
            parents.append(costs.argmin(axis=0))
            total = costs.min(axis=0)
        chosen = [int(total.argmin())]
        for parent in reversed(parents):
            chosen.insert(0, int(parent[chosen[0]]))
        return [float(options[index]) for options, index in zip(choices, chosen, strict=True)]

    def _joins(self, leg: int, leaving: Array, arriving: Array) -> _Joins:
        headings = np.array(np.broadcast_arrays(leaving[None, :, None], arriving[None, None, :]))
        turning = np.isfinite(headings)
        headings, radii_m = np.nan_to_num(headings), self._radius_m * _SIDES * turning
        ways = np.exp(1j * headings) * turning
        start, end = self._places[leg] + self._stub_m * ways[0], self._places[leg + 1] - self._stub_m * ways[1]
        between = (end + 1j * radii_m[1] * ways[1]) - (start + 1j * radii_m[0] * ways[0])  # the arcs' centres
        straight_m, course = tangent(between, radii_m[1] - radii_m[0])
        is_one_arc = np.abs(between) < _ROUNDING * self._radius_m
        course = np.where(is_one_arc, headings[0], course)
        changes = np.array([course - headings[0], headings[1] - course])
        turns = _SIDES * ((_SIDES * changes + _ROUNDING) % math.tau - _ROUNDING) * turning
        return _Joins(np.broadcast_to(start, course.shape), radii_m, turns, course, straight_m)

    def _costs(self, leg: int, joins: _Joins) -> Array:
        length_m = joins.arcs_m + joins.straight_m
        lack_m = self._needed_m[leg] - length_m
        circles_m = np.where(lack_m > 0, np.maximum(lack_m, math.tau * self._radius_m), 0)
        # On a leg that is too short to hold a step, the ends cannot be told apart.
        is_possible = length_m + circles_m > _ROUNDING * self._radius_m
        stubs_m = self._stub_m * np.count_nonzero(joins.radii_m, axis=0)
        return np.where(is_possible, length_m + circles_m + stubs_m + _TURN_COST * joins.arcs_m, np.inf)

    def _leg(self, leg: int) -> Array:
        ends = self._request.points[leg : leg + 2]
        joins = self._joins(leg, *np.array(self._headings[leg : leg + 2])[:, None])
        best = (int(self._costs(leg, joins).argmin()), 0, 0)
        (first, last), (first_m, last_m) = joins.turns[:, *best], joins.radii_m[:, *best]
        lack_m = self._needed_m[leg] - (joins.arcs_m[best] + joins.straight_m[best])
        circles = max(1, lack_m // (math.tau * self._radius_m)) if lack_m > 0 else 0
        circles_m = max(lack_m, circles * math.tau * self._radius_m)
        pieces = [
            (max(first * first_m, 0), first),
            (circles_m, math.copysign(circles * math.tau, first_m)),
            (joins.straight_m[best], 0.0),
            (max(last * last_m, 0), last),
        ]
        length_m = sum(length for length, _ in pieces)
        run_m = np.linspace(0, length_m, math.ceil(length_m / self._step_m) + 1)
        places, heading, flown_m = np.full(len(run_m), joins.start[best]), joins.course[best] - first, 0.0
        for piece_m, turn in pieces:
            into_m = np.clip(run_m - flown_m, 0, piece_m)
            angle = turn * into_m / (piece_m or 1)
            places += into_m * np.sinc(angle / math.tau) * np.exp(1j * (heading + angle / 2))
            heading, flown_m = heading + turn, flown_m + piece_m
        level = np.column_stack([places.real, places.imag]) + self._request.points[0, :2]
        rows = np.column_stack([level, self._depths(run_m, *ends[:, 2])])
        has_stub = np.isfinite(self._headings[leg : leg + 2]) & (self._stub_m > 0)
        return np.vstack([ends[0], rows[0 if has_stub[0] else 1 : None if has_stub[1] else -1], ends[1]])

    def _depths(self, run_m: Array, start_m: float, end_m: float) -> Array:
        """Level for a stub's length, then a parabola, a steady slope, and a parabola back to level."""
        if start_m == end_m:
            return np.full(len(run_m), start_m)
        along_m = np.maximum(run_m - self._stub_m, 0)
        length_m = along_m[-1]
        spare_m = min(length_m - abs(end_m - start_m) / self._slope, _LONGEST_RAMP_RADII * self._radius_m)
        ramp_m = min(length_m / 2, max(self._ramp_m, spare_m))
        into, out_of = np.minimum(along_m, ramp_m), np.maximum(along_m - (length_m - ramp_m), 0)
        share = (along_m - into + (into**2 - out_of**2) / (2 * ramp_m)) / (length_m - ramp_m)
        return np.asarray(start_m + np.clip(share, 0, 1) * (end_m - start_m))


def run_to_arrive(offsets: Array, headings: Array, radius_m: float) -> Array:
    """The length of a straight and an arc that cover each offset, north and east, and end on a heading."""
    start = -(offsets[:, 0] + 1j * offsets[:, 1]) * np.exp(-1j * headings)  # The end is at zero, heading north.
    # A turn to port is the mirror image of one to starboard, whose centre is due east.
    straight_m, course = tangent(1j * radius_m - np.array([start, start.conj()]), radius_m)
    turn = (_ROUNDING - course) % math.tau
    return np.asarray(np.fmin(*(straight_m + radius_m * turn)))
