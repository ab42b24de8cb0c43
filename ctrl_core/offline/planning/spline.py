"""Converting a uniform cubic B-spline to few Bézier segments: a line for each straight, and quintics for the bends."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.planning.request import Request
from ctrl_core.paths.bernstein import bernstein_basis

# From the four control points of a B-spline's span to those of the same curve as a Bézier segment.
_TO_BERNSTEIN = np.array([[1, 4, 1, 0], [0, 4, 2, 0], [0, 2, 4, 0], [0, 1, 4, 1]]) / 6
_STRAIGHT_RAD = 1e-8  # control points that turn by less than this are in line
# A run of control points may be straightened if it bends by little, and is long enough.
_SLIGHT_BEND_FRACTION = 0.01  # of the curvature limit
_MIN_STRAIGHT_FRACTION = 0.15  # of the leg
_TRIM_FRACTIONS = np.arange(0, 0.3, 0.02)  # of the run's length, cut from each end until the rest can be straightened
_LIMIT_FRACTION = 0.99  # of the curvature and pitch limits, which a merged segment may use
_SAMPLE_BASIS = bernstein_basis(
    3, np.arange(4) / 4
)  # at the samples of each span where a merged segment is compared with it


class Spline(NamedTuple):
    """A uniform cubic B-spline that is straight at its ends."""

    points: Array  # the control points, as rows of north, east and depth
    waypoint_knots: list[int]  # the index of the knot at which it passes each of the request's points

    @classmethod
    def from_legs(cls, legs: list[Array]) -> "Spline":
        """Return the spline whose control points are the rows of some polylines, each starting where the last ends."""
        knots = np.cumsum([0, *(len(leg) - 1 for leg in legs)]).tolist()
        return cls(np.vstack([legs[0][:1], *(leg[1:] for leg in legs)]), knots)

    @property
    def length_m(self) -> float:
        """The length of the control polygon, which is no less than that of the curve."""
        return float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())


def bezier_segments(spline: Spline, request: Request, tolerance_m: float) -> list[Array]:
    """Return Bézier segments of continuous curvature within `tolerance_m` of the spline. No limit is proved."""
    points = _straighten(spline, request.limits.min_radius_m, tolerance_m) if tolerance_m else spline.points
    padded = np.vstack([2 * points[0] - points[1], points, 2 * points[-1] - points[-2]])
    windows = np.lib.stride_tricks.sliding_window_view(padded, 4, axis=0)
    spans = np.einsum("jk,sak->sja", _TO_BERNSTEIN, windows - windows[..., 1:2]) + points[:-1, None]
    sides = np.diff(padded, axis=0)
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    is_unbent = np.linalg.norm(np.diff(sides, axis=0), axis=1) < _STRAIGHT_RAD
    is_straight = is_unbent[:-1] & is_unbent[1:]
    segments: list[Array] = []
    for first, last in pairwise(spline.waypoint_knots):
        changes = first + 1 + np.flatnonzero(np.diff(is_straight[first:last]))
        for start, stop in pairwise([first, *changes.tolist(), last]):
            line = np.array([spans[start, 0], spans[stop - 1, -1]])
            segments += [line] if is_straight[start] else _merge_spans(spans[start:stop], request, tolerance_m)
    return segments


def _straighten(spline: Spline, radius_m: float, tolerance_m: float) -> Array:
    """Return the spline's control points, with each long run that is nearly straight moved on to a line."""
    points = spline.points.copy()
    for first, last in pairwise(spline.waypoint_knots):
        leg = points[first : last + 1]
        bend, step = (np.linalg.norm(np.diff(leg, order, axis=0), axis=1) for order in (2, 1))
        is_slight = np.pad(bend * radius_m < _SLIGHT_BEND_FRACTION * step[1:] ** 2, 1)
        for start, stop in np.flatnonzero(np.diff(is_slight)).reshape(-1, 2) + 1:
            for trim in (_TRIM_FRACTIONS * (stop - start)).astype(int):
                run = leg[start + trim : stop - trim]
                if len(run) < max(_MIN_STRAIGHT_FRACTION * len(leg), len(_TO_BERNSTEIN)):
                    break
                chord = run[-1] - run[0]
                in_line = run[0] + np.outer((run - run[0]) @ chord / (chord @ chord), chord)
                if np.abs(in_line - run).max() <= tolerance_m:
                    run[:] = in_line
                    break
    return points


def _merge_spans(spans: Array, request: Request, tolerance_m: float) -> list[Array]:
    """Return the cubic spans with neighbours merged into quintics, as far as the tolerance and the limits allow."""
    if not tolerance_m:
        return list(spans)
    segments = []
    while len(spans):
        # Doubling and then halving finds about the most spans that one quintic can stand for.
        best, fits, fails = spans[0], 1, len(spans) + 1
        while fails - fits > 1:
            count = min(2 * fits, (fits + fails) // 2)
            if _can_replace_spans(quintic := _fit_quintic(spans[:count]), spans[:count], request, tolerance_m):
                best, fits = quintic, count
            else:
                fails = count
        segments.append(best)
        spans = spans[fits:]
    return segments


def _fit_quintic(spans: Array) -> Array:
    """Return the quintic Bézier segment that has the spans' position, velocity and acceleration at their two ends."""

    def end_control_points(end: Array) -> list[Array]:
        """Return the quintic's three control points at one end, from the cubic span there, starting at that end."""
        step, bend = 3 / 5 * len(spans) * (end[1] - end[0]), 6 / 20 * len(spans) ** 2 * np.diff(end[:3], 2, axis=0)[0]
        return [end[0], end[0] + step, end[0] + 2 * step + bend]

    return np.array([*end_control_points(spans[0]), *end_control_points(spans[-1, ::-1])[::-1]])


def _can_replace_spans(quintic: Array, spans: Array, request: Request, tolerance_m: float) -> bool:
    """Return whether a quintic stays within the tolerance of the spans and within the request's limits, at samples."""
    wanted = (_SAMPLE_BASIS @ (spans - quintic[0])).reshape(-1, 3)
    at = np.arange(len(wanted)) / len(wanted)
    position, velocity, acceleration = (
        math.perm(5, order) * bernstein_basis(5 - order, at) @ np.diff(quintic - quintic[0], order, axis=0)
        for order in range(3)
    )
    speed = np.linalg.norm(velocity, axis=1)
    bend = np.linalg.norm(np.cross(velocity, acceleration), axis=1)
    radius_m, pitch_rad = request.limits
    return bool(
        np.linalg.norm(position - wanted, axis=1).max() <= tolerance_m
        and np.all(bend * radius_m <= _LIMIT_FRACTION * speed**3)
        and np.all(np.abs(velocity[:, 2]) <= math.sin(_LIMIT_FRACTION * pitch_rad) * speed)
        and request.min_depth_m <= quintic[:, 2].min() <= quintic[:, 2].max() <= request.max_depth_m
    )
