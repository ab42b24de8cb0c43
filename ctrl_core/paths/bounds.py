"""Bounds that hold along the whole of a chain of Bernstein curves.

A Bernstein polynomial lies in the convex hull of its coefficients, and halving it tightens the hull. Each
bound here halves whichever pieces could still hide something worse than has been seen. The answer errs on
the safe side, by no more than its tolerance. Nothing is sampled.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from ctrl_core.arrays import Array

DEPTH_TOLERANCE_M = 1e-4
PITCH_TOLERANCE_RAD = 1e-5
CURVATURE_TOLERANCE = 1e-4  # Relative.
_STRAIGHT_PER_M = 1e-9
# Halving stops at either limit. The bound is then looser, and still holds.
_MAX_HALVINGS = 24
_MAX_PIECES = 400_000

# From pieces [piece, coefficient, polynomial]: a lower bound over each, and a value that each attains.
Hull = Callable[[Array], tuple[Array, Array]]


class Bound(NamedTuple):
    """A value that the chain never passes, and where it comes nearest: segment number plus fraction."""

    value: float
    parameter: float


def shallowest(segments: Sequence[Array]) -> Bound:
    """A depth that the chain is never above."""
    return least(stacked(segments), lambda pieces: (pieces[..., 2].min(axis=1), pieces[:, 0, 2]), DEPTH_TOLERANCE_M)


def deepest(segments: Sequence[Array]) -> Bound:
    """A depth that the chain is never below."""
    mirrored = shallowest([-points for points in segments])
    return Bound(-mirrored.value, mirrored.parameter)


def steepest(segments: Sequence[Array]) -> Bound:
    """A pitch, in radians up or down, that the chain never exceeds."""
    velocity = np.diff(stacked(segments), axis=1)
    squares = _product(velocity, velocity)
    # sin²θ = z′² / |p′|²
    sine_squared = np.stack([squares[..., 2], squares.sum(axis=2)], axis=2)

    def hull(pieces: Array) -> tuple[Array, Array]:
        most, first = np.arcsin(np.sqrt(np.clip(_ratio(pieces), 0, 1)))
        return -most, -first

    bound = least(sine_squared, hull, PITCH_TOLERANCE_RAD)
    return Bound(abs(bound.value), bound.parameter)


def tightest(segments: Sequence[Array]) -> Bound:
    """A radius of curvature that the chain is never under. It is 1e9 m on a straight."""
    curves = stacked(segments)
    degree = curves.shape[1] - 1
    velocity = degree * np.diff(curves, axis=1)
    acceleration = (degree - 1) * np.diff(velocity, axis=1)
    ahead, behind = [1, 2, 0], [2, 0, 1]
    cross = _product(velocity[..., ahead], acceleration[..., behind])
    cross -= _product(velocity[..., behind], acceleration[..., ahead])
    # κ² = |p′ × p″|² / |p′|⁶
    speed_squared = _product(velocity, velocity).sum(axis=2, keepdims=True)
    below = _product(_product(speed_squared, speed_squared), speed_squared)
    above = _elevated(_product(cross, cross).sum(axis=2, keepdims=True), below.shape[1] - 1)

    def hull(pieces: Array) -> tuple[Array, Array]:
        log_least, log_first = -np.log(np.maximum(_ratio(pieces), _STRAIGHT_PER_M**2)) / 2
        return log_least, log_first

    bound = least(np.concatenate([above, below], axis=2), hull, CURVATURE_TOLERANCE)
    return Bound(math.exp(bound.value), bound.parameter)


def stacked(segments: Sequence[Array]) -> Array:
    """The curves in one array, at a common degree that has a second derivative."""
    degree = max(2, *(len(points) - 1 for points in segments))
    return np.concatenate([_elevated(points[None], degree) for points in segments])


def least(pieces: Array, hull: Hull, tolerance: float, attained_at: float = 0.0) -> Bound:
    starts, width = np.arange(len(pieces), dtype=float), 1.0
    proved, seen = math.inf, Bound(math.inf, 0.0)
    for halvings in range(_MAX_HALVINGS + 1):
        lower, attained = hull(pieces)
        worst = int(attained.argmin())
        seen = min(seen, Bound(float(attained[worst]), float(starts[worst] + attained_at * width)))
        doubtful = lower < seen.value - tolerance
        if not doubtful.any() or halvings == _MAX_HALVINGS or len(pieces) > _MAX_PIECES:
            break
        proved = min(proved, float(lower[~doubtful].min(initial=math.inf)))
        width /= 2
        pieces = np.concatenate(halves(pieces[doubtful]))
        starts = np.concatenate([starts[doubtful], starts[doubtful] + width])
    return Bound(min(proved, float(lower.min())), seen.parameter)


def halves(pieces: Array) -> tuple[Array, Array]:
    """De Casteljau's construction at one half."""
    left, right = [pieces[:, 0]], [pieces[:, -1]]
    while pieces.shape[1] > 1:
        pieces = (pieces[:, 1:] + pieces[:, :-1]) / 2
        left.append(pieces[:, 0])
        right.append(pieces[:, -1])
    return np.stack(left, axis=1), np.stack(right[::-1], axis=1)


def _product(first: Array, second: Array) -> Array:
    """The coefficients of the product of two Bernstein polynomials, axis by axis."""
    m, n = first.shape[1] - 1, second.shape[1] - 1
    weighted = second * comb(n, np.arange(n + 1))[:, None]
    result = np.zeros((len(first), m + n + 1, first.shape[2]))
    for i in range(m + 1):
        result[:, i : i + n + 1] += float(math.comb(m, i)) * first[:, i : i + 1] * weighted
    return np.asarray(result / comb(m + n, np.arange(m + n + 1))[:, None])


def _elevated(pieces: Array, degree: int) -> Array:
    """The same polynomials, written in a higher degree."""
    while (count := pieces.shape[1]) <= degree:
        share = (np.arange(1, count) / count)[:, None]
        inner = pieces[:, 1:] + share * (pieces[:, :-1] - pieces[:, 1:])
        pieces = np.concatenate([pieces[:, :1], inner, pieces[:, -1:]], axis=1)
    return pieces


def _ratio(pieces: Array) -> tuple[Array, Array]:
    """An upper bound on the first polynomial over the second, and its value at the start.

    With every lower coefficient positive, the ratio is a weighted mean of the coefficients' ratios.
    """
    above, below = pieces[..., 0], pieces[..., 1]
    ratios = np.divide(above, below, out=np.full_like(above, np.inf), where=below > 0)
    return ratios.max(axis=1), ratios[:, 0]
