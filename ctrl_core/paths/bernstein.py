"""Bézier curves (polynomials in the Bernstein basis), and the path that is a chain of them."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlog1py, xlogy

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError

MAX_DEGREE = 1000
MAX_SEGMENTS = 10_000
MAX_COORDINATE_M = 1e7
MAX_CORNER_RAD = np.radians(0.5)  # the change of direction that is allowed where two segments join
MAX_GAP_M = 1e-3  # the distance that is allowed between them
# Where the derivative |p'| is below this fraction of its mean, the curve stalls: its tangent is not well defined.
STALL_FRACTION = 1e-3
LOG_OF_ZERO = -1e6  # a finite substitute for minus infinity


def bernstein_basis(degree: int, parameter: Array) -> Array:
    """Return the Bernstein basis polynomials of a degree, with one row for each parameter in [0, 1].

    They are computed through logarithms, so that high degrees do not overflow.
    """
    j = np.arange(degree + 1)
    t = parameter[:, None]
    log_binomial = gammaln(degree + 1) - gammaln(j + 1) - gammaln(degree - j + 1)
    # One logarithm for each parameter. That of 0 is kept finite, so that a power of 0 still gives 1.
    log_t, log_complement = (np.maximum(logs, LOG_OF_ZERO) for logs in (xlogy(1, t), xlog1py(1, -t)))
    weights = np.exp(log_binomial + j * log_t + (degree - j) * log_complement)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def evaluate_bezier(points: Array, parameter: Array, derivative: int = 0) -> Array:
    """Return points on the Bézier curve with these control points, or a derivative of it, at parameters in [0, 1]."""
    for _ in range(derivative):
        points = (len(points) - 1) * np.diff(points, axis=0)
    if len(points) == 0:
        return np.zeros((len(parameter), 3))
    return np.asarray(points[0] + bernstein_basis(len(points) - 1, parameter) @ (points - points[0]))


def hermite_coefficients(start: Array, end: Array, start_slope: Array, end_slope: Array) -> Array:
    """Return the coefficients of the cubics over [0, 1] that have these values and slopes at their ends.

    The second axis runs over the powers, starting with the constant term.
    """
    change = end - start
    return np.stack(
        [start, start_slope, 3 * change - 2 * start_slope - end_slope, start_slope + end_slope - 2 * change], axis=1
    )


class Path:
    """A chain of Bernstein curves in north, east and depth, in metres.

    Args:
        segments: Each curve's control points, as rows of (north, east, depth). A curve starts where
            the one before it ends, and in the same direction.

    Raises:
        InputError: The points do not make a smooth path.
    """

    def __init__(self, segments: Sequence[ArrayLike]) -> None:
        if not 1 <= len(segments) <= MAX_SEGMENTS:
            raise InputError(f"a path has 1 to {MAX_SEGMENTS} segments, not {len(segments)}")
        self.segments: tuple[Array, ...] = tuple(
            _validate_control_points(points, f"segment {number}: " if len(segments) > 1 else "")
            for number, points in enumerate(segments, 1)
        )
        for number in range(1, len(self.segments)):
            _check_joint(self.segments[number - 1], self.segments[number], number)
        self._distances_m, self._cubics = self._arc_length_table()

    @property
    def length_m(self) -> float:
        """The length along the curve."""
        return float(self._distances_m[-1])

    def sample(self, distance_m: ArrayLike) -> tuple[Array, Array, Array]:
        """Return the position, unit tangent and curvature vector (1/m), with a row for each distance along the path.

        Args:
            distance_m: Distances from the start. They are clipped to the path.
        """
        parameter = self._parameter_at(np.clip(np.atleast_1d(np.asarray(distance_m)), 0, self.length_m))
        index = np.clip(parameter.astype(int), 0, len(self.segments) - 1)
        local = np.clip(parameter - index, 0, 1)
        values = np.empty((3, len(parameter), 3))
        order = np.argsort(index, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(index[order])) + 1):
            for derivative in range(3):
                values[derivative, rows] = evaluate_bezier(self.segments[index[rows[0]]], local[rows], derivative)
        position, velocity, acceleration = values
        speed = np.linalg.norm(velocity, axis=1, keepdims=True)
        tangent = velocity / speed
        normal_acceleration = acceleration - tangent * np.sum(acceleration * tangent, axis=1, keepdims=True)
        return position, tangent, normal_acceleration / speed**2

    def _parameter_at(self, distance_m: Array) -> Array:
        """Return the curve parameter (segment number plus fraction) at each distance along the path."""
        cell = np.minimum(np.searchsorted(self._distances_m, distance_m, side="right"), len(self._cubics)) - 1
        start_m, end_m = self._distances_m[cell], self._distances_m[cell + 1]
        return np.asarray(polyval((distance_m - start_m) / (end_m - start_m), self._cubics[cell].T, tensor=False))

    def _arc_length_table(self) -> tuple[Array, Array]:
        """Return the distance to each edge of many short cells, and for each cell the parameter as a cubic in distance.

        The parameter is the segment number plus a fraction. Raises InputError if a segment stalls or reverses.
        """
        cells = max(32, 2048 // len(self.segments))
        parameters = np.linspace(0, 1, 2 * cells + 1)
        lengths_m, cubics = [], []
        for number, points in enumerate(self.segments):
            velocity = evaluate_bezier(points, parameters, 1)
            speed = np.linalg.norm(velocity, axis=1)
            reverses = np.append(np.sum(velocity[1:] * velocity[:-1], axis=1) <= 0, False)
            stalls = np.flatnonzero((speed <= STALL_FRACTION * speed.mean()) | reverses)
            if len(stalls):
                point = round(parameters[stalls[0]] * (len(points) - 1)) + 1
                segment = f" of segment {number + 1}" if len(self.segments) > 1 else ""
                raise InputError(
                    f"the path stalls near control point {point}{segment}: "
                    "remove repeated points, and points that double back"
                )
            simpson = (speed[:-2:2] + 4 * speed[1::2] + speed[2::2]) / (6 * cells)
            ends = number + parameters[::2]
            lengths_m.append(simpson)
            cubics.append(hermite_coefficients(ends[:-1], ends[1:], simpson / speed[:-2:2], simpson / speed[2::2]))
        return np.append(0, np.cumsum(lengths_m)), np.concatenate(cubics)


def _validate_control_points(values: ArrayLike, prefix: str) -> Array:
    """Return one segment's control points as a read-only array, or raise InputError with `prefix` on its message."""
    try:
        points = np.array(values, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"{prefix}give control points as a list of [north, east, depth] triples")
    if not 2 <= len(points) <= MAX_DEGREE + 1:
        raise InputError(f"{prefix}give 2 to {MAX_DEGREE + 1} control points, not {len(points)}")
    if not np.all(np.abs(points) <= MAX_COORDINATE_M):
        raise InputError(f"{prefix}control points must be finite and within {MAX_COORDINATE_M:g} m")
    points.setflags(write=False)
    return points


def _check_joint(before: Array, after: Array, number: int) -> None:
    """Raise InputError if segment `number`, counted from 1, and the next one meet with a gap or a corner."""
    gap = float(np.linalg.norm(after[0] - before[-1]))
    if gap > MAX_GAP_M:
        raise InputError(
            f"segment {number + 1} starts {gap:.3g} m from the end of segment {number}: "
            "start it on that segment's last point"
        )
    arriving, leaving = before[-1] - before[-2], after[1] - after[0]
    corner = np.arctan2(np.linalg.norm(np.cross(arriving, leaving)), arriving @ leaving)
    if corner > MAX_CORNER_RAD:
        raise InputError(
            f"segments {number} and {number + 1} meet at a corner of {np.degrees(corner):.1f}°: "
            "put the control points on either side of the joint in line with it"
        )


def joint_distances_m(path: Path) -> Array:
    """Return the distance along the path to the start of each segment, and to the end of the last."""
    return path._distances_m[:: len(path._cubics) // len(path.segments)]
