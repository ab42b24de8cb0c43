"""Refining a rough route into a short, smooth one: a uniform cubic B-spline, by penalised least squares.

The limits are enforced only at samples, each with a margin. That proves nothing, so the caller must bound the result. A
span is the part of the spline between two neighbouring knots.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from ctrl_core.arrays import Array
from ctrl_core.offline.planning.request import Request
from ctrl_core.offline.planning.spline import Spline
from ctrl_core.paths.fences import distance_to_fences_m

_LIMIT_FRACTION = 0.98  # of the curvature and pitch limits. The rest allows for what happens between samples
_SPANS_PER_RADIUS = 4
_DEFAULT_SPANS_PER_LEG = 150
_MIN_SPANS = 12
_MAX_SPANS = 3000
_MAX_CLEARANCE_SAMPLES = 8000
_SAMPLES_PER_SPAN = 4
# Turning at this fraction of the tightest radius costs as much again as the distance run.
_BENDING_RADII = 0.7
_PENALTIES = (3.0, 100.0, 10_000.0)  # the weights of constraint violations, used in turn
_MAX_ITERATIONS = 30
_ACTIVE_SET_PASSES = 8
_COST_TOLERANCE = 2e-5  # the optimiser stops when a step lowers the cost by less than this fraction


class _Constraint(NamedTuple):
    """An inequality constraint on samples of the spline. It is violated where `excess`, in metres, is positive."""

    excess: Callable[[Array], Array]  # A function of the rows that `inputs` returns.
    bases: tuple[sparse.csr_array, ...]  # Each maps the control points to a position or a derivative at the samples.
    difference_step: float  # The step for finite differences.

    def inputs(self, points: Array) -> Array:
        """Return a row for each sample, with three numbers from each basis matrix applied to the control points."""
        return np.hstack([basis @ points for basis in self.bases])

    def linearise(self, points: Array) -> tuple[Array, sparse.csr_array]:
        """Return the excess, and its Jacobian with respect to the control points, ordered one axis after another."""
        inputs = self.inputs(points)
        width = inputs.shape[1]
        perturbed = inputs + self.difference_step * np.eye(width + 1, width, -1)[:, None]
        values = self.excess(perturbed.reshape(-1, width)).reshape(width + 1, -1)
        slopes = (values[1:] - values[0]) / self.difference_step
        blocks = [
            sum(basis.multiply(slopes[3 * k + axis][:, None]) for k, basis in enumerate(self.bases))
            for axis in range(3)
        ]
        return values[0], sparse.hstack(blocks, format="csr")


def refine(legs: list[Array], request: Request, margin_m: float, spans_per_leg: int = 0) -> Spline:
    """Return a short, smooth spline near the legs that passes through the request's points and starts level.

    Args:
        legs: A polyline from each of the request's points to the next.
        request: The points and the limits.
        margin_m: How much more clearance to aim for than the request asks.
        spans_per_leg: The number of spans for the longest leg, if more than the default are wanted.
    """
    (points, knots), span_m = _resample_legs(
        legs, request.limits.min_radius_m, max(spans_per_leg, _DEFAULT_SPANS_PER_LEG)
    )
    free = _fix_control_points(points, knots, span_m, request)
    constraints = _build_constraints(request, len(points), knots[1:-1], span_m, margin_m)
    roughness = _roughness_matrix(len(points), _BENDING_RADII * request.limits.min_radius_m / span_m)
    for penalty in _PENALTIES:
        points = _minimise_cost(points, free.ravel(order="F"), roughness, constraints, penalty)
    # A spline lies in the convex hull of its control points, so this enforces the depth band exactly.
    points[:, 2] = np.clip(points[:, 2], request.min_depth_m, request.max_depth_m)
    return Spline(points, knots)


def _fix_control_points(points: Array, knots: list[int], span_m: float, request: Request) -> NDArray[np.bool_]:
    """Move the control points that the request fixes into position, and return a mask of the free coordinates."""
    free = np.ones(points.shape, dtype=bool)

    def line_up(first: int, last: int, axes: slice, start: Array, step: Array) -> None:
        """Fix the control points `first` to `last`, on some axes, on the line from `start` in steps of `step`."""
        # A spline is straight where its points, and one more each way, are in line.
        rows = np.arange(max(first - 1, 0), min(last + 2, len(points)))
        points[rows, axes], free[rows, axes] = start[axes] + np.outer(rows - first, step[axes]), False

    free[0] = free[-1] = False
    for index in {0, *request.level_points}:
        line_up(knots[index], knots[index], slice(2, 3), request.points[index], np.zeros(3))
    for index, heading in request.fixed_headings.items():
        step = span_m * np.array([math.cos(heading), math.sin(heading), 0])
        line_up(knots[index], knots[index], slice(2), request.points[index], step)
    for leg in request.survey_lines:
        (first, last), (start, end) = knots[leg : leg + 2], request.points[leg : leg + 2]
        line_up(first, last, slice(2), start, (end - start) / (last - first))
    return free


def span_count(legs: list[Array], request: Request) -> int:
    """Return about how many spans a spline for these legs has, which measures how slow it is to refine."""
    return len(_resample_legs(legs, request.limits.min_radius_m, _DEFAULT_SPANS_PER_LEG)[0].points)


def _resample_legs(legs: list[Array], radius_m: float, spans_per_leg: int) -> tuple[Spline, float]:
    """Return a spline whose control points are evenly spaced along the legs, and their spacing."""
    distances = [np.append(0, np.cumsum(np.linalg.norm(np.diff(leg, axis=0), axis=1))) for leg in legs]
    lengths = [float(distance[-1]) for distance in distances]
    span_m = max(radius_m / _SPANS_PER_RADIUS, max(lengths) / spans_per_leg)
    span_m = max(min(span_m, min(lengths) / 3, sum(lengths) / _MIN_SPANS), sum(lengths) / _MAX_SPANS)
    spaced = []
    for leg, distance in zip(legs, distances, strict=True):
        samples = np.linspace(0, distance[-1], max(2, round(distance[-1] / span_m)) + 1)
        spaced.append(np.column_stack([np.interp(samples, distance, axis) for axis in leg.T]))
    return Spline.from_legs(spaced), span_m


def _mirror_matrix(count: int) -> sparse.csr_array:
    """Return the matrix that adds a mirrored control point beyond each end.

    With those points the spline reaches its end points, and is straight there.
    """
    matrix = sparse.eye_array(count + 2, count, k=-1, format="lil")
    matrix[0, [0, 1]] = matrix[-1, [count - 1, count - 2]] = [2, -1]
    return matrix.tocsr()


def _difference_matrix(count: int, order: int) -> sparse.csr_array:
    """Return the matrix that takes finite differences of an order from `count` values."""
    weights = [(-1.0) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
    return sparse.diags_array(weights, offsets=range(order + 1), shape=(count - order, count), format="csr")


def _basis_matrix(count: int, at: Array, derivative: int = 0) -> sparse.csr_array:
    """Return the matrix from `count` control points to the spline, or a derivative, at parameters counted in spans."""
    degree = 3 - derivative
    design = BSpline.design_matrix(at, np.arange(-degree, count + degree, dtype=float), degree)
    return design @ _difference_matrix(count + 2, derivative) @ _mirror_matrix(count)


def _roughness_matrix(count: int, bending_spans: float) -> sparse.csr_array:
    """Return the matrix of the quadratic cost on length, bending and changes in bending.

    The term for length also keeps the control points evenly spaced.
    """
    terms = [bending_spans**k * _difference_matrix(count + 2, k + 1) @ _mirror_matrix(count) for k in range(3)]
    form = terms[0].T @ terms[0] + terms[1].T @ terms[1] + terms[2].T @ terms[2] / 16
    return sparse.block_diag([form] * 3, format="csr")


def _build_constraints(
    request: Request, count: int, knots: list[int], span_m: float, margin_m: float
) -> list[_Constraint]:
    """Return the constraints on curvature, pitch, depth, waypoints, clearance and fences for `count` control points."""
    radius_m = request.limits.min_radius_m / _LIMIT_FRACTION
    max_sine = math.sin(_LIMIT_FRACTION * request.limits.max_pitch_rad)

    def curvature_excess(rows: Array) -> Array:
        """Return the fraction by which the curvature is over its limit at each sample, times the span's length."""
        bend = np.linalg.norm(np.cross(rows[:, :3], rows[:, 3:]), axis=1)
        return np.asarray(span_m * (radius_m * bend / np.linalg.norm(rows[:, :3], axis=1) ** 3 - 1))

    def pitch_excess(velocity: Array) -> Array:
        """Return the fraction by which the pitch's sine is over its limit at each sample, times the span's length."""
        return np.asarray(span_m * (np.abs(velocity[:, 2]) / np.linalg.norm(velocity, axis=1) / max_sine - 1))

    def depth_excess(rows: Array) -> Array:
        """Return how far each control point is outside the depth band. It is negative inside."""
        return np.maximum(request.min_depth_m - rows[:, 2], rows[:, 2] - request.max_depth_m)

    at = np.linspace(0, count - 1, _SAMPLES_PER_SPAN * (count - 1) + 1)
    velocity, difference_step = _basis_matrix(count, at, 1), 1e-6 * span_m
    constraints = [
        _Constraint(curvature_excess, (velocity, _basis_matrix(count, at, 2)), difference_step),
        _Constraint(pitch_excess, (velocity,), difference_step),
        _Constraint(depth_excess, (sparse.eye_array(count, format="csr"),), difference_step),
    ]
    if knots:
        constraints += _waypoint_constraints(_basis_matrix(count, np.array(knots, dtype=float)), request.points[1:-1])
    if request.grid:
        constraints.append(
            _distance_constraint(request.grid.conservative_clearance, request.clearance_m, margin_m, count, span_m)
        )
    if request.fences:
        constraints.append(
            _distance_constraint(
                partial(distance_to_fences_m, request.fences), request.fence_margin_m, margin_m, count, span_m
            )
        )
    return constraints


def _distance_constraint(
    distance: Callable[[Array], Array], asked_m: float, margin_m: float, count: int, span_m: float
) -> _Constraint:
    """Return the constraint that `distance`, a function of position, is at least `asked_m` plus `margin_m`."""
    # Between samples this far apart, a sharp peak can take no more than half the margin.
    spacing_m = 2 * math.sqrt(max(asked_m, margin_m) * margin_m)
    samples = min(math.ceil(count * max(span_m / spacing_m, 2)), _MAX_CLEARANCE_SAMPLES)
    position = _basis_matrix(count, np.linspace(0, count - 1, samples))
    return _Constraint(lambda rows: asked_m + margin_m - distance(rows), (position,), margin_m / 4)


def _waypoint_constraints(position: sparse.csr_array, waypoints: Array) -> list[_Constraint]:
    """Return constraints that hold the spline to each waypoint: two opposite inequalities for each coordinate."""

    def constraint(axis: int, weight: float) -> _Constraint:
        """Return the constraint on one axis of every waypoint. The sign of `weight` selects the side."""

        def excess(rows: Array) -> Array:
            """Return the weighted offset from each waypoint along the axis."""
            return weight * (rows[:, axis].reshape(-1, len(waypoints)) - waypoints[:, axis]).ravel()

        return _Constraint(excess, (position,), 1.0)

    return [constraint(axis, weight) for axis in range(3) for weight in (-10, 10)]


def _minimise_cost(
    points: Array, free: NDArray[np.bool_], roughness: sparse.csr_array, constraints: list[_Constraint], penalty: float
) -> Array:
    """Return the control points that minimise the roughness plus the penalised squares of all constraint violations.

    The method is Levenberg–Marquardt. Only the coordinates marked in `free` move.
    """
    anchor = points[0]  # Taken out of the cost, which would otherwise lose digits to large coordinates.

    def cost(trial: Array) -> float:
        """Return the roughness of some control points, plus the penalty for their constraint violations."""
        flat = (trial - anchor).ravel(order="F")
        excess = np.concatenate([constraint.excess(constraint.inputs(trial)) for constraint in constraints])
        return float(flat @ roughness @ flat + penalty * np.sum(np.maximum(excess, 0) ** 2))

    hessian, identity = roughness[free][:, free], sparse.eye_array(int(free.sum()))
    best, damping = cost(points), 1e-2
    for _ in range(_MAX_ITERATIONS):
        values, jacobians = zip(*(constraint.linearise(points) for constraint in constraints), strict=True)
        excess, jacobian = np.concatenate(values), sparse.vstack(jacobians, format="csr")[:, free]
        gradient = (roughness @ (points - anchor).ravel(order="F"))[free]
        while True:
            move = np.zeros(points.size)
            move[free] = _solve_step(hessian + damping * identity, gradient, excess, jacobian, penalty)
            trial = points + move.reshape(points.shape, order="F")
            if (trial_cost := cost(trial)) < best:
                break
            damping *= 10
            if damping > 100 * penalty:
                return points
        points, improvement, best, damping = trial, best - trial_cost, trial_cost, damping / 5
        if improvement < _COST_TOLERANCE * best:
            break
    return points


def _solve_step(
    hessian: sparse.csr_array, gradient: Array, excess: Array, jacobian: sparse.csr_array, penalty: float
) -> Array:
    """Return the move of the control points that minimises the linearised cost, by an active-set method."""

    def cost(move: Array) -> float:
        """Return the cost after a move, apart from a constant, with the constraints linearised."""
        violation = np.maximum(excess + jacobian @ move, 0)
        return float(move @ (hessian @ move + 2 * gradient) + penalty * violation @ violation)

    move = np.zeros(len(gradient))
    for _ in range(_ACTIVE_SET_PASSES):
        active = excess + jacobian @ move > 0
        rows = jacobian[active]
        solution = spsolve((hessian + penalty * rows.T @ rows).tocsc(), -gradient - penalty * rows.T @ excess[active])
        if np.array_equal(excess + jacobian @ solution > 0, active):
            return np.asarray(solution)
        move = min((move + (solution - move) / 2**halvings for halvings in range(10)), key=cost)
    return move
