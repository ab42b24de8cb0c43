"""Guaranteed bounds on the depth, pitch and turning radius along the whole of a chain of Bézier curves.

A Bernstein polynomial lies in the convex hull of its coefficients, and splitting it in half tightens the hull. Each
bound splits the pieces that could still hold a worse value than any found so far (branch and bound). The result errs on
the safe side, by no more than its tolerance. It does not depend on sampling.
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
_MIN_CURVATURE_PER_M = 1e-9  # given to a straight line, so that its radius is finite
# Halving stops at either limit. The bound is then looser, and still holds.
_MAX_HALVINGS = 24
_MAX_PIECES = 400_000

# A function of pieces, indexed [piece, coefficient, polynomial]. It returns a lower bound on some quantity over each
# piece, and a value that the quantity really takes on that piece.
PieceBounds = Callable[[Array], tuple[Array, Array]]


class Bound(NamedTuple):
    """A value that the path never passes, and the parameter (segment number plus fraction) where it comes nearest."""

    value: float
    parameter: float


def min_depth_bound(segments: Sequence[Array]) -> Bound:
    """Return a lower bound on the depth along the segments."""
    return bound_minimum(
        stack_segments(segments), lambda pieces: (pieces[..., 2].min(axis=1), pieces[:, 0, 2]), DEPTH_TOLERANCE_M
    )


def max_depth_bound(segments: Sequence[Array]) -> Bound:
    """Return an upper bound on the depth along the segments."""
    mirrored = min_depth_bound([-points for points in segments])
    return Bound(-mirrored.value, mirrored.parameter)


def max_pitch_bound(segments: Sequence[Array]) -> Bound:
    """Return an upper bound on the pitch along the segments, in radians up or down."""
    velocity = np.diff(stack_segments(segments), axis=1)
    squares = _product(velocity, velocity)
    # sin²θ = z′² / |p′|²
    sine_squared = np.stack([squares[..., 2], squares.sum(axis=2)], axis=2)

    def piece_bounds(pieces: Array) -> tuple[Array, Array]:
        """Return a lower bound on minus the pitch over each piece, and its value at the start."""
        upper, at_start = np.arcsin(np.sqrt(np.clip(_bound_ratio(pieces), 0, 1)))
        return -upper, -at_start

    bound = bound_minimum(sine_squared, piece_bounds, PITCH_TOLERANCE_RAD)
    return Bound(abs(bound.value), bound.parameter)


def min_radius_bound(segments: Sequence[Array]) -> Bound:
    """Return a lower bound on the radius of curvature along the segments. It is 1e9 m for a straight line."""
    curves = stack_segments(segments)
    degree = curves.shape[1] - 1
    velocity = degree * np.diff(curves, axis=1)
    acceleration = (degree - 1) * np.diff(velocity, axis=1)
    next_axis, previous_axis = [1, 2, 0], [2, 0, 1]
    cross = _product(velocity[..., next_axis], acceleration[..., previous_axis])
    cross -= _product(velocity[..., previous_axis], acceleration[..., next_axis])
    # κ² = |p′ × p″|² / |p′|⁶
    speed_squared = _product(velocity, velocity).sum(axis=2, keepdims=True)
    denominator = _product(_product(speed_squared, speed_squared), speed_squared)
    numerator = _elevate_degree(_product(cross, cross).sum(axis=2, keepdims=True), denominator.shape[1] - 1)

    def piece_bounds(pieces: Array) -> tuple[Array, Array]:
        """Return a lower bound on the logarithm of the radius over each piece, and its value at the start."""
        log_lower, log_at_start = -np.log(np.maximum(_bound_ratio(pieces), _MIN_CURVATURE_PER_M**2)) / 2
        return log_lower, log_at_start

    bound = bound_minimum(np.concatenate([numerator, denominator], axis=2), piece_bounds, CURVATURE_TOLERANCE)
    return Bound(math.exp(bound.value), bound.parameter)


def stack_segments(segments: Sequence[Array]) -> Array:
    """Return the segments' control points as one array, raised to a common degree of at least two."""
    degree = max(2, *(len(points) - 1 for points in segments))
    return np.concatenate([_elevate_degree(points[None], degree) for points in segments])


def bound_minimum(pieces: Array, piece_bounds: PieceBounds, tolerance: float, attained_at: float = 0.0) -> Bound:
    """Return a lower bound on a quantity over all the pieces, within `tolerance` of its minimum, by branch and bound.

    `piece_bounds` defines the quantity. The value that it reports as attained is at the fraction `attained_at` of each
    piece.
    """
    starts, width = np.arange(len(pieces), dtype=float), 1.0
    proved_lower, smallest = math.inf, Bound(math.inf, 0.0)
    for halvings in range(_MAX_HALVINGS + 1):
        lower, attained = piece_bounds(pieces)
        worst = int(attained.argmin())
        smallest = min(smallest, Bound(float(attained[worst]), float(starts[worst] + attained_at * width)))
        undecided = lower < smallest.value - tolerance
        if not undecided.any() or halvings == _MAX_HALVINGS or len(pieces) > _MAX_PIECES:
            break
        proved_lower = min(proved_lower, float(lower[~undecided].min(initial=math.inf)))
        width /= 2
        pieces = np.concatenate(split_in_half(pieces[undecided]))
        starts = np.concatenate([starts[undecided], starts[undecided] + width])
    return Bound(min(proved_lower, float(lower.min())), smallest.parameter)


def split_in_half(pieces: Array) -> tuple[Array, Array]:
    """Return the first and the second half of each piece, by de Casteljau's algorithm."""
    left, right = [pieces[:, 0]], [pieces[:, -1]]
    while pieces.shape[1] > 1:
        pieces = (pieces[:, 1:] + pieces[:, :-1]) / 2
        left.append(pieces[:, 0])
        right.append(pieces[:, -1])
    return np.stack(left, axis=1), np.stack(right[::-1], axis=1)


def _product(first: Array, second: Array) -> Array:
    """Return the coefficients of the product of two Bernstein polynomials, for each piece and each axis."""
    m, n = first.shape[1] - 1, second.shape[1] - 1
    weighted = second * comb(n, np.arange(n + 1))[:, None]
    result = np.zeros((len(first), m + n + 1, first.shape[2]))
    for i in range(m + 1):
        result[:, i : i + n + 1] += float(math.comb(m, i)) * first[:, i : i + 1] * weighted
    return np.asarray(result / comb(m + n, np.arange(m + n + 1))[:, None])


def _elevate_degree(pieces: Array, degree: int) -> Array:
    """Return the same Bernstein polynomials, written with the coefficients of a higher degree."""
    while (count := pieces.shape[1]) <= degree:
        fraction = (np.arange(1, count) / count)[:, None]
        inner = pieces[:, 1:] + fraction * (pieces[:, :-1] - pieces[:, 1:])
        pieces = np.concatenate([pieces[:, :1], inner, pieces[:, -1:]], axis=1)
    return pieces


def _bound_ratio(pieces: Array) -> tuple[Array, Array]:
    """Return an upper bound on each piece's first polynomial divided by its second, and that ratio at its start.

    If all the denominator's coefficients are positive, the ratio is a weighted mean of the coefficients' ratios.
    Otherwise the bound is infinite.
    """
    numerator, denominator = pieces[..., 0], pieces[..., 1]
    ratios = np.divide(numerator, denominator, out=np.full_like(numerator, np.inf), where=denominator > 0)
    return ratios.max(axis=1), ratios[:, 0]
