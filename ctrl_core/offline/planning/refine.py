"""From a rough route to a short, smooth one: a uniform cubic B-spline, by penalised least squares.

The limits are pressed at samples, each with a margin. That proves nothing: the caller bounds the result.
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
from ctrl_core.paths.fences import room_m

_SHARE_OF_LIMITS = 0.98
_SPANS_PER_RADIUS = 4
_USUAL_SPANS_PER_LEG = 150
_MIN_SPANS = 12
_MAX_SPANS = 3000
_MAX_CLEARANCE_SAMPLES = 8000
_SAMPLES_PER_SPAN = 4
# Turning at this fraction of the tightest radius costs as much again as the distance run.
_BENDING_RADII = 0.7
_PENALTIES = (3.0, 100.0, 10_000.0)
_MAX_ITERATIONS = 30
_ACTIVE_SET_PASSES = 8
_CONVERGED = 2e-5


class _Limit(NamedTuple):
    """A limit on samples of the spline, in metres. It is broken where `excess` is positive."""

    excess: Callable[[Array], Array]  # Of rows that hold three numbers from each basis.
    bases: tuple[sparse.csr_array, ...]
    nudge: float  # For finite differences.

    def inputs(self, points: Array) -> Array:
        return np.hstack([basis @ points for basis in self.bases])

    def linearised(self, points: Array) -> tuple[Array, sparse.csr_array]:
        """The excess, and its Jacobian by the points' coordinates, one axis after another."""
        inputs = self.inputs(points)
        width = inputs.shape[1]
        nudged = inputs + self.nudge * np.eye(width + 1, width, -1)[:, None]
        values = self.excess(nudged.reshape(-1, width)).reshape(width + 1, -1)
        slopes = (values[1:] - values[0]) / self.nudge
        blocks = [
            sum(basis.multiply(slopes[3 * k + axis][:, None]) for k, basis in enumerate(self.bases))
            for axis in range(3)
        ]
        return values[0], sparse.hstack(blocks, format="csr")


def refine(legs: list[Array], request: Request, margin_m: float, spans_per_leg: int = 0) -> Spline:
    """A spline through the request's points, which starts level.

    Args:
        legs: A polyline from each of the request's points to the next.
        request: The points and the limits.
        margin_m: Clearance to seek beyond what is asked.
        spans_per_leg: For the longest leg, where more are wanted than is usual.
    """
    (points, passes), span_m = _spaced(legs, request.limits.min_radius_m, max(spans_per_leg, _USUAL_SPANS_PER_LEG))
    free = _pin(points, passes, span_m, request)
    limits = _limits(request, len(points), passes[1:-1], span_m, margin_m)
    roughness = _roughness(len(points), _BENDING_RADII * request.limits.min_radius_m / span_m)
    for penalty in _PENALTIES:
        points = _descend(points, free.ravel(order="F"), roughness, limits, penalty)
    # A spline lies within its points' hull, so this settles the depth band exactly.
    points[:, 2] = np.clip(points[:, 2], request.min_depth_m, request.max_depth_m)
    return Spline(points, passes)


def _pin(points: Array, passes: list[int], span_m: float, request: Request) -> NDArray[np.bool_]:
    """Puts the points that the request settles in their places, and tells which coordinates are left free."""
    free = np.ones(points.shape, dtype=bool)

    def line_up(first: int, last: int, axes: slice, start: Array, step: Array) -> None:
        # A spline is straight where its points, and one more each way, are in line.
        rows = np.arange(max(first - 1, 0), min(last + 2, len(points)))
        points[rows, axes], free[rows, axes] = start[axes] + np.outer(rows - first, step[axes]), False

    free[0] = free[-1] = False
    for index in {0, *request.level_at}:
        line_up(passes[index], passes[index], slice(2, 3), request.points[index], np.zeros(3))
    for index, heading in request.set_headings.items():
        step = span_m * np.array([math.cos(heading), math.sin(heading), 0])
        line_up(passes[index], passes[index], slice(2), request.points[index], step)
    for leg in request.lines:
        (first, last), (start, end) = passes[leg : leg + 2], request.points[leg : leg + 2]
        line_up(first, last, slice(2), start, (end - start) / (last - first))
    return free


def span_count(legs: list[Array], request: Request) -> int:
    """How large a task it is to refine these legs."""
    return len(_spaced(legs, request.limits.min_radius_m, _USUAL_SPANS_PER_LEG)[0].points)


def _spaced(legs: list[Array], radius_m: float, spans_per_leg: int) -> tuple[Spline, float]:
    """Evenly spaced points along the legs, and their spacing."""
    runs = [np.append(0, np.cumsum(np.linalg.norm(np.diff(leg, axis=0), axis=1))) for leg in legs]
    lengths = [float(run[-1]) for run in runs]
    span_m = max(radius_m / _SPANS_PER_RADIUS, max(lengths) / spans_per_leg)
    span_m = max(min(span_m, min(lengths) / 3, sum(lengths) / _MIN_SPANS), sum(lengths) / _MAX_SPANS)
    spaced = []
    for leg, run in zip(legs, runs, strict=True):
        stations = np.linspace(0, run[-1], max(2, round(run[-1] / span_m)) + 1)
        spaced.append(np.column_stack([np.interp(stations, run, axis) for axis in leg.T]))
    return Spline.along(spaced), span_m


def _mirrored_ends(count: int) -> sparse.csr_array:
    """Adds a point beyond each end, so that the spline reaches the end, and is straight there."""
    matrix = sparse.eye_array(count + 2, count, k=-1, format="lil")
    matrix[0, [0, 1]] = matrix[-1, [count - 1, count - 2]] = [2, -1]
    return matrix.tocsr()


def _difference(count: int, order: int) -> sparse.csr_array:
    weights = [(-1.0) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
    return sparse.diags_array(weights, offsets=range(order + 1), shape=(count - order, count), format="csr")


def _basis(count: int, at: Array, derivative: int = 0) -> sparse.csr_array:
    """From the points to the spline, or a derivative, at parameters that count spans."""
    degree = 3 - derivative
    design = BSpline.design_matrix(at, np.arange(-degree, count + degree, dtype=float), degree)
    return design @ _difference(count + 2, derivative) @ _mirrored_ends(count)


def _roughness(count: int, bending_spans: float) -> sparse.csr_array:
    """The quadratic cost of length, bending, and changes in bending. The first also evens the spacing."""
    terms = [bending_spans**k * _difference(count + 2, k + 1) @ _mirrored_ends(count) for k in range(3)]
    form = terms[0].T @ terms[0] + terms[1].T @ terms[1] + terms[2].T @ terms[2] / 16
    return sparse.block_diag([form] * 3, format="csr")


def _limits(request: Request, count: int, knots: list[int], span_m: float, margin_m: float) -> list[_Limit]:
    radius_m = request.limits.min_radius_m / _SHARE_OF_LIMITS
    steepest = math.sin(_SHARE_OF_LIMITS * request.limits.max_pitch_rad)

    def too_tight(rows: Array) -> Array:
        bend = np.linalg.norm(np.cross(rows[:, :3], rows[:, 3:]), axis=1)
        return np.asarray(span_m * (radius_m * bend / np.linalg.norm(rows[:, :3], axis=1) ** 3 - 1))

    def too_steep(velocity: Array) -> Array:
        return np.asarray(span_m * (np.abs(velocity[:, 2]) / np.linalg.norm(velocity, axis=1) / steepest - 1))

    def out_of_band(rows: Array) -> Array:
        return np.maximum(request.min_depth_m - rows[:, 2], rows[:, 2] - request.max_depth_m)

    at = np.linspace(0, count - 1, _SAMPLES_PER_SPAN * (count - 1) + 1)
    velocity, nudge = _basis(count, at, 1), 1e-6 * span_m
    limits = [
        _Limit(too_tight, (velocity, _basis(count, at, 2)), nudge),
        _Limit(too_steep, (velocity,), nudge),
        _Limit(out_of_band, (sparse.eye_array(count, format="csr"),), nudge),
    ]
    if knots:
        limits += _waypoint_limits(_basis(count, np.array(knots, dtype=float)), request.points[1:-1])
    if request.grid:
        limits.append(_room_limit(request.grid.sure_clearance, request.clearance_m, margin_m, count, span_m))
    if request.fences:
        limits.append(_room_limit(partial(room_m, request.fences), request.fence_margin_m, margin_m, count, span_m))
    return limits


def _room_limit(room: Callable[[Array], Array], asked_m: float, margin_m: float, count: int, span_m: float) -> _Limit:
    # Between samples this far apart, a sharp peak can take no more than half the margin.
    spacing_m = 2 * math.sqrt(max(asked_m, margin_m) * margin_m)
    samples = min(math.ceil(count * max(span_m / spacing_m, 2)), _MAX_CLEARANCE_SAMPLES)
    position = _basis(count, np.linspace(0, count - 1, samples))
    return _Limit(lambda rows: asked_m + margin_m - room(rows), (position,), margin_m / 4)


def _waypoint_limits(position: sparse.csr_array, waypoints: Array) -> list[_Limit]:
    """Each coordinate of each waypoint, as a limit from either side."""

    def limit(axis: int, weight: float) -> _Limit:
        def excess(rows: Array) -> Array:
            return weight * (rows[:, axis].reshape(-1, len(waypoints)) - waypoints[:, axis]).ravel()

        return _Limit(excess, (position,), 1.0)

    return [limit(axis, weight) for axis in range(3) for weight in (-10, 10)]


def _descend(
    points: Array, free: NDArray[np.bool_], roughness: sparse.csr_array, limits: list[_Limit], penalty: float
) -> Array:
    """Levenberg–Marquardt on the roughness plus the penalised squares of every excess."""
    anchor = points[0]  # Taken out of the cost, which would otherwise lose digits to large coordinates.

    def cost(trial: Array) -> float:
        flat = (trial - anchor).ravel(order="F")
        excess = np.concatenate([limit.excess(limit.inputs(trial)) for limit in limits])
        return float(flat @ roughness @ flat + penalty * np.sum(np.maximum(excess, 0) ** 2))

    stiffness, identity = roughness[free][:, free], sparse.eye_array(int(free.sum()))
    best, damping = cost(points), 1e-2
    for _ in range(_MAX_ITERATIONS):
        values, jacobians = zip(*(limit.linearised(points) for limit in limits), strict=True)
        excess, jacobian = np.concatenate(values), sparse.vstack(jacobians, format="csr")[:, free]
        pull = (roughness @ (points - anchor).ravel(order="F"))[free]
        while True:
            move = np.zeros(points.size)
            move[free] = _step(stiffness + damping * identity, pull, excess, jacobian, penalty)
            trial = points + move.reshape(points.shape, order="F")
            if (reached := cost(trial)) < best:
                break
            damping *= 10
            if damping > 100 * penalty:
                return points
        points, gain, best, damping = trial, best - reached, reached, damping / 5
        if gain < _CONVERGED * best:
            break
    return points


def _step(stiffness: sparse.csr_array, pull: Array, excess: Array, jacobian: sparse.csr_array, penalty: float) -> Array:
    """The move that minimises the linearised cost, found by guessing which limits it will press on."""

    def cost(move: Array) -> float:
        pressed = np.maximum(excess + jacobian @ move, 0)
        return float(move @ (stiffness @ move + 2 * pull) + penalty * pressed @ pressed)

    move = np.zeros(len(pull))
    for _ in range(_ACTIVE_SET_PASSES):
        active = excess + jacobian @ move > 0
        rows = jacobian[active]
        goal = spsolve((stiffness + penalty * rows.T @ rows).tocsc(), -pull - penalty * rows.T @ excess[active])
        if np.array_equal(excess + jacobian @ goal > 0, active):
            return np.asarray(goal)
        move = min((move + (goal - move) / 2**halvings for halvings in range(10)), key=cost)
    return move
