"""A uniform cubic B-spline as few Bernstein segments: a line for each straight, and quintics for the bends."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.planning.request import Request
from ctrl_core.paths.bernstein import basis

_TO_BERNSTEIN = np.array([[1, 4, 1, 0], [0, 4, 2, 0], [0, 2, 4, 0], [0, 1, 4, 1]]) / 6
_STRAIGHT_RAD = 1e-8
# What bends by less than this share of the limit, for this share of a leg, is tried as a straight.
_SLIGHT_BEND, _LEAST_STRAIGHT = 0.01, 0.15
_TRIMS = np.arange(0, 0.3, 0.02)  # of its length, from each end
_SHARE_OF_LIMITS = 0.99
_IN_SPAN = basis(3, np.arange(4) / 4)


class Spline(NamedTuple):
    """It is straight at its ends, and passes the request's points at the knots that `passes` numbers."""

    points: Array
    passes: list[int]

    @classmethod
    def along(cls, legs: list[Array]) -> "Spline":
        """With the rows of some legs, which share their ends, as its points."""
        passes = np.cumsum([0, *(len(leg) - 1 for leg in legs)]).tolist()
        return cls(np.vstack([legs[0][:1], *(leg[1:] for leg in legs)]), passes)

    @property
    def length_m(self) -> float:
        """No less than the curve's."""
        return float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())


def segments_of(spline: Spline, request: Request, tolerance_m: float) -> list[Array]:
    """Segments of continuous curvature that stay within a distance of the spline. This proves nothing."""
    points = _straightened(spline, request.limits.min_radius_m, tolerance_m) if tolerance_m else spline.points
    padded = np.vstack([2 * points[0] - points[1], points, 2 * points[-1] - points[-2]])
    windows = np.lib.stride_tricks.sliding_window_view(padded, 4, axis=0)
    spans = np.einsum("jk,sak->sja", _TO_BERNSTEIN, windows - windows[..., 1:2]) + points[:-1, None]
    sides = np.diff(padded, axis=0)
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    is_unbent = np.linalg.norm(np.diff(sides, axis=0), axis=1) < _STRAIGHT_RAD
    is_straight = is_unbent[:-1] & is_unbent[1:]
    segments: list[Array] = []
    for first, last in pairwise(spline.passes):
        changes = first + 1 + np.flatnonzero(np.diff(is_straight[first:last]))
        for start, stop in pairwise([first, *changes.tolist(), last]):
            line = np.array([spans[start, 0], spans[stop - 1, -1]])
            segments += [line] if is_straight[start] else _merged(spans[start:stop], request, tolerance_m)
    return segments


def _straightened(spline: Spline, radius_m: float, tolerance_m: float) -> Array:
    """The points, with long runs that are nearly in line put in line."""
    points = spline.points.copy()
    for first, last in pairwise(spline.passes):
        leg = points[first : last + 1]
        bend, step = (np.linalg.norm(np.diff(leg, order, axis=0), axis=1) for order in (2, 1))
        is_slight = np.pad(bend * radius_m < _SLIGHT_BEND * step[1:] ** 2, 1)
        for start, stop in np.flatnonzero(np.diff(is_slight)).reshape(-1, 2) + 1:
            for trim in (_TRIMS * (stop - start)).astype(int):
                run = leg[start + trim : stop - trim]
                if len(run) < max(_LEAST_STRAIGHT * len(leg), len(_TO_BERNSTEIN)):
                    break
                chord = run[-1] - run[0]
                in_line = run[0] + np.outer((run - run[0]) @ chord / (chord @ chord), chord)
                if np.abs(in_line - run).max() <= tolerance_m:
                    run[:] = in_line
                    break
    return points


def _merged(spans: Array, request: Request, tolerance_m: float) -> list[Array]:
    if not tolerance_m:
        return list(spans)
    segments = []
    while len(spans):
        # Doubling and then halving finds about the most spans that one quintic can stand for.
        best, fits, fails = spans[0], 1, len(spans) + 1
        while fails - fits > 1:
            count = min(2 * fits, (fits + fails) // 2)
            if _is_faithful(quintic := _quintic(spans[:count]), spans[:count], request, tolerance_m):
                best, fits = quintic, count
            else:
                fails = count
        segments.append(best)
        spans = spans[fits:]
    return segments


def _quintic(spans: Array) -> Array:
    """With the place, velocity and acceleration that the spans have at their two ends."""

    def three(end: Array) -> list[Array]:
        step, bend = 3 / 5 * len(spans) * (end[1] - end[0]), 6 / 20 * len(spans) ** 2 * np.diff(end[:3], 2, axis=0)[0]
        return [end[0], end[0] + step, end[0] + 2 * step + bend]

    return np.array([*three(spans[0]), *three(spans[-1, ::-1])[::-1]])


def _is_faithful(quintic: Array, spans: Array, request: Request, tolerance_m: float) -> bool:
    wanted = (_IN_SPAN @ (spans - quintic[0])).reshape(-1, 3)
    at = np.arange(len(wanted)) / len(wanted)
    position, velocity, acceleration = (
        math.perm(5, order) * basis(5 - order, at) @ np.diff(quintic - quintic[0], order, axis=0) for order in range(3)
    )
    speed = np.linalg.norm(velocity, axis=1)
    bend = np.linalg.norm(np.cross(velocity, acceleration), axis=1)
    radius_m, pitch_rad = request.limits
    return bool(
        np.linalg.norm(position - wanted, axis=1).max() <= tolerance_m
        and np.all(bend * radius_m <= _SHARE_OF_LIMITS * speed**3)
        and np.all(np.abs(velocity[:, 2]) <= math.sin(_SHARE_OF_LIMITS * pitch_rad) * speed)
        and request.min_depth_m <= quintic[:, 2].min() <= quintic[:, 2].max() <= request.max_depth_m
    )
