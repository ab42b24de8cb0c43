"""A route through the request's points that ignores obstacles. Such a route always exists.

Each leg is an arc-line-arc Dubins path, with full circles added where it is too short for its change of depth.
Dynamic programming chooses the heading at each point. A horizontal position is the complex number north + i·east.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctrl_core.arrays import Array
from ctrl_core.offline.planning.request import Request
from ctrl_core.paths.dubins import ArcLineArc, Positions, TurningCircle, arc_line_arc, positions_along

_HEADINGS = 48  # tried at each point in the first pass, evenly spaced
_REFINEMENTS = 3  # later passes, each with a finer spacing round the best heading
_REFINEMENT_OFFSETS = np.linspace(-1, 1, 7)  # from the best heading, in units of the spacing of the pass before
_STEPS_PER_RADIUS = 4  # points of the polyline in each turning radius of its length
_MAX_STEPS = 1_000_000  # in the whole route. A longer route gets a larger turning radius
_MAX_RAMP_RADII = 2.0  # a change of slope is spread over at most this many turning radii, unless it needs more
_ROUNDING = 1e-9  # in radians, or in turning radii
_TURN_COST = 0.01  # added for each metre of arc, so that of two equally long paths the straighter is chosen
# The four pairs of turning sides, by [first or last turn, pair, 1, 1]. Of two equal paths, the earlier is used.
_SIDES = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[:, :, None, None]


class ManoeuvreStyle(NamedTuple):
    """How hard a route manoeuvres, relative to the vehicle's limits."""

    turn_radii: float  # the horizontal turning radius, as a multiple of the minimum radius
    vertical_radii: float  # the radius of changes of pitch, as a multiple of the minimum radius
    pitch_fraction: float  # of the pitch limit
    is_straight_at_points: bool  # whether it runs straight for one step before and after each point


class _Candidates(NamedTuple):
    """The candidate paths for one leg. Arrays are by [pair of sides, heading at the start, heading at the end]."""

    start: Positions  # where the first arc begins
    sides: NDArray[np.intp]  # of the first arc and of the last, stacked; 0 where the heading is free
    path: ArcLineArc
    arcs_m: Array  # the length of the two arcs together


class OpenWaterRoute:
    """The shortest route of Dubins paths through a request's points, in one style, ignoring the floor and fences."""

    def __init__(self, request: Request, style: ManoeuvreStyle) -> None:
        self._request, points = request, request.points
        self._positions = (points[:, 0] - points[0, 0]) + 1j * (points[:, 1] - points[0, 1])
        self._slope = math.tan(style.pitch_fraction * request.limits.max_pitch_rad)
        depth_changes_m = np.abs(np.diff(points[:, 2]))
        length_m = float(np.abs(np.diff(self._positions)).sum() + depth_changes_m.sum() / self._slope)
        self._radius_m = max(style.turn_radii * request.limits.min_radius_m, _STEPS_PER_RADIUS * length_m / _MAX_STEPS)
        self._step_m = self._radius_m / _STEPS_PER_RADIUS
        self._lead_in_m = self._step_m * style.is_straight_at_points  # the straight on each side of a point
        # A leg starts and ends level, with a ramp between level and the full slope.
        vertical_radius_m = style.vertical_radii * request.limits.min_radius_m
        self._ramp_m = self._slope * vertical_radius_m
        is_small = depth_changes_m < self._slope * self._ramp_m  # so the leg never reaches the full slope
        distances_m = np.where(
            is_small, 2 * np.sqrt(depth_changes_m * vertical_radius_m), depth_changes_m / self._slope + self._ramp_m
        )
        self._min_lengths_m = distances_m + self._lead_in_m * (depth_changes_m > 0)
        self._headings = self._best_headings()

    def legs(self) -> list[Array]:
        """Return a polyline for each leg: rows of north, east and depth, about one step apart."""
        return [self._leg_polyline(leg) for leg in range(len(self._positions) - 1)]

    def _best_headings(self) -> list[float]:
        """Return the heading at each point that makes the route shortest, by a coarse search and then finer ones.

        NaN stands for a free heading at the start or the goal. The route is straight there, and needs no turn.
        """
        chords = np.diff(self._positions)
        before, after = np.append(chords[0], chords), np.append(chords, chords[-1])
        # The tangent of the circle through each point and its two neighbours.
        along_circle = np.angle(before * np.abs(after) ** 2 + after * np.abs(before) ** 2)
        likely = np.column_stack([np.angle(before), np.angle(after), along_circle])
        likely[[0, -1], 2] = np.nan
        spacing = math.tau / _HEADINGS
        best = self._cheapest_headings([np.append(row, spacing * np.arange(_HEADINGS)) for row in likely])
        for _ in range(_REFINEMENTS):
            choices = [np.append(row, at + spacing * _REFINEMENT_OFFSETS) for row, at in zip(likely, best, strict=True)]
            best = self._cheapest_headings(choices)
            spacing /= len(_REFINEMENT_OFFSETS) // 2
        return best

    def _cheapest_headings(self, choices: list[Array]) -> list[float]:
        """Return one of each point's choices of heading, so that the total cost is least, by dynamic programming."""
        for point, heading in self._request.headings.items():
            choices[point] = np.array([heading])
        total, parents = np.zeros(len(choices[0])), []
        for leg in range(len(choices) - 1):
            costs = total[:, None] + self._costs(leg, self._candidates(leg, choices[leg], choices[leg + 1])).min(axis=0)
            parents.append(costs.argmin(axis=0))
            total = costs.min(axis=0)
        chosen = [int(total.argmin())]
        for parent in reversed(parents):
            chosen.insert(0, int(parent[chosen[0]]))
        return [float(options[index]) for options, index in zip(choices, chosen, strict=True)]

    def _candidates(self, leg: int, start_headings: Array, end_headings: Array) -> _Candidates:
        """Return a leg's Dubins paths for every pair of turning sides and every pair of these headings."""
        headings = np.array(np.broadcast_arrays(start_headings[None, :, None], end_headings[None, None, :]))
        has_turn = np.isfinite(headings)
        headings, sides = np.nan_to_num(headings), _SIDES * has_turn
        directions = np.exp(1j * headings) * has_turn
        start = self._positions[leg] + self._lead_in_m * directions[0]
        end = self._positions[leg + 1] - self._lead_in_m * directions[1]
        path = arc_line_arc(
            TurningCircle.from_pose(start, directions[0], headings[0], sides[0], self._radius_m),
            TurningCircle.from_pose(end, directions[1], headings[1], sides[1], self._radius_m),
            self._radius_m,
            _ROUNDING,
        )
        arcs_m = self._radius_m * path.first_turn_rad + self._radius_m * path.last_turn_rad
        return _Candidates(np.broadcast_to(start, arcs_m.shape), sides, path, arcs_m)

    def _costs(self, leg: int, candidates: _Candidates) -> Array:
        """Return each candidate's length, with the circles that it needs and a cost for turning; inf if it fails."""
        length_m = candidates.arcs_m + candidates.path.line_m
        shortfall_m = self._min_lengths_m[leg] - length_m
        circles_m = np.where(shortfall_m > 0, np.maximum(shortfall_m, math.tau * self._radius_m), 0)
        # On a leg that is too short to hold a step, the two ends cannot be distinguished.
        is_possible = length_m + circles_m > _ROUNDING * self._radius_m
        lead_ins_m = self._lead_in_m * np.count_nonzero(candidates.sides, axis=0)
        return np.where(is_possible, length_m + circles_m + lead_ins_m + _TURN_COST * candidates.arcs_m, np.inf)

    def _leg_polyline(self, leg: int) -> Array:
        """Return rows of north, east and depth along the cheapest path between a leg's chosen headings."""
        ends = self._request.points[leg : leg + 2]
        candidates = self._candidates(leg, *np.array(self._headings[leg : leg + 2])[:, None])
        best = (int(self._costs(leg, candidates).argmin()), 0, 0)
        path = ArcLineArc(*(values[best] for values in candidates.path))
        first_side, last_side = candidates.sides[:, *best]
        shortfall_m = self._min_lengths_m[leg] - (candidates.arcs_m[best] + path.line_m)
        # The circles are widened until they make up the shortfall exactly.
        circles = max(1, shortfall_m // (math.tau * self._radius_m)) if shortfall_m > 0 else 0
        arcs = [  # the length of each, and its change of heading
            (max(path.first_turn_rad * self._radius_m, 0), first_side * path.first_turn_rad),
            (max(shortfall_m, circles * math.tau * self._radius_m), math.copysign(circles * math.tau, first_side)),
            (path.line_m, 0.0),
            (max(path.last_turn_rad * self._radius_m, 0), last_side * path.last_turn_rad),
        ]
        length_m = sum(arc_m for arc_m, _ in arcs)
        distances_m = np.linspace(0, length_m, math.ceil(length_m / self._step_m) + 1)
        heading = path.line_heading_rad - first_side * path.first_turn_rad
        positions = positions_along(candidates.start[best], heading, arcs, distances_m)
        horizontal = np.column_stack([positions.real, positions.imag]) + self._request.points[0, :2]
        rows = np.column_stack([horizontal, self._depth_profile(distances_m, *ends[:, 2])])
        has_lead_in = np.isfinite(self._headings[leg : leg + 2]) & (self._lead_in_m > 0)
        return np.vstack([ends[0], rows[0 if has_lead_in[0] else 1 : None if has_lead_in[1] else -1], ends[1]])

    def _depth_profile(self, distances_m: Array, start_m: float, end_m: float) -> Array:
        """Return the depth at each distance along a leg that goes from depth `start_m` to depth `end_m`.

        The leg is level for the length of a lead-in. Then come a parabola, a steady slope, and a parabola to level.
        """
        if start_m == end_m:
            return np.full(len(distances_m), start_m)
        along_m = np.maximum(distances_m - self._lead_in_m, 0)
        length_m = along_m[-1]
        spare_m = min(length_m - abs(end_m - start_m) / self._slope, _MAX_RAMP_RADII * self._radius_m)
        ramp_m = min(length_m / 2, max(self._ramp_m, spare_m))
        first_ramp_m, last_ramp_m = np.minimum(along_m, ramp_m), np.maximum(along_m - (length_m - ramp_m), 0)
        fraction = (along_m - first_ramp_m + (first_ramp_m**2 - last_ramp_m**2) / (2 * ramp_m)) / (length_m - ramp_m)
        return np.asarray(start_m + np.clip(fraction, 0, 1) * (end_m - start_m))


def approach_length_m(offsets: Array, headings: Array, radius_m: float) -> Array:
    """Return the length of the shorter line and arc that cover each offset, north and east, and end on a heading."""
    start = -(offsets[:, 0] + 1j * offsets[:, 1]) * np.exp(-1j * headings)  # The end is at zero, heading north.
    # A turn to port is the mirror image of one to starboard.
    starts = TurningCircle.from_point(np.array([start, start.conj()]))
    # The final heading is slightly to starboard, so that rounding cannot turn a straight approach into a full circle.
    path = arc_line_arc(starts, TurningCircle(centre=1j * radius_m, side=1, heading_rad=_ROUNDING), radius_m)
    return np.asarray(np.fmin(*(path.line_m + radius_m * path.last_turn_rad)))
