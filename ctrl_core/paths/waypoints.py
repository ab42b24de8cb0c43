"""A smooth path along a list of waypoints, within a vehicle's limits.

Legs are straight, and each corner is cut by a quintic whose curvature is zero at both ends. The distance from the
waypoint at which that curve starts and ends is the corner's setback. Waypoints that are too close together for this,
such as a traced curve, get one cubic spline through them all, if it stays near their legs. If both fail, the vehicle
passes through each corner that does not fit, and turns outside it.
"""

import contextlib
import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages load on first use
from numpy.typing import ArrayLike

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.paths.bernstein import MAX_COORDINATE_M, bernstein_basis, evaluate_bezier
from ctrl_core.paths.bounds import max_pitch_bound, min_radius_bound
from ctrl_core.paths.manoeuvres import Limits, Pose, connect

MAX_WAYPOINTS = 4000
# A cut any sharper would pass its waypoint at well over a turning radius.
MAX_TURN_RAD = math.radians(121)
MIN_LEG_M = 1e-3

# A corner's control points on each leg, as fractions of its setback. They keep its curvature nearly even.
_CORNER_SHAPE = np.array([1.0, 0.8, 0.36])
_RADIUS_MARGIN = 1.005  # corners are this much wider than the limit, so that their radius can be proved
# Where the legs are long enough, a corner is widened until it passes this many turning radii from its waypoint.
_PREFERRED_OFFSET_RADII = 0.02
_USABLE_LEG_FRACTION = 0.999  # the fraction of a leg that its two corners may take
# A spline may be this far from a leg: a fraction of the leg's length and of the turning radius, whichever is less.
_MAX_SPLINE_OFFSET_LEGS = 0.15
_MAX_SPLINE_OFFSET_RADII = 0.5
OUTSIDE_TURN_RADII = 1.5  # the radius of an outside turn, in minimum turning radii. The excess allows for a current


class SmoothedPath(NamedTuple):
    """A path along waypoints, and the corners at which it turns outside the legs."""

    segments: list[Array]
    outside_turns: list[int]  # the numbers of those waypoints, counted from 1


def path_along_waypoints(points: ArrayLike, limits: Limits) -> SmoothedPath:
    """Return a smooth path along rows of north, east and depth, within the limits on radius and pitch.

    Its curvature is continuous and its limits are proved, except in the Dubins turns outside corners that do not fit.
    Raises InputError, naming the waypoint counted from 1, if there is no such path.
    """
    waypoints = _validate_waypoints(points, limits)
    numbers = list(range(1, len(waypoints) + 1))
    try:
        return SmoothedPath(_require_within_limits(*_cut_corners(waypoints, numbers, limits.min_radius_m), limits), [])
    except InputError as error:
        with contextlib.suppress(InputError):
            if _stays_near_legs(spline := _spline_segments(waypoints), limits):
                return SmoothedPath(_require_within_limits(spline, numbers, limits), [])
        if not (outside := _corners_that_do_not_fit(waypoints, limits.min_radius_m)):
            raise
        return SmoothedPath(
            _path_with_outside_turns(waypoints, outside, limits, error), [corner + 1 for corner in outside]
        )


def _stays_near_legs(spline: list[Array], limits: Limits) -> bool:
    """Return whether each segment of a spline stays near the straight leg between its ends."""
    points = np.array(spline)
    chords = points[:, 3] - points[:, 0]
    lengths = np.linalg.norm(chords, axis=1)
    along = np.einsum("tj,sjk->stk", bernstein_basis(3, np.linspace(0, 1, 9)), points - points[:, :1])
    offsets = np.linalg.norm(np.cross(along, chords[:, None]), axis=2).max(axis=1) / lengths
    allowed = np.minimum(_MAX_SPLINE_OFFSET_LEGS * lengths, _MAX_SPLINE_OFFSET_RADII * limits.min_radius_m)
    return bool(np.all(offsets <= allowed))


def _corners_that_do_not_fit(waypoints: Array, radius_m: float) -> list[int]:
    """Return the indices of the waypoints whose corners cannot be cut, and so must be turned outside.

    If a leg is too short for the corners at both its ends, the sharper one is chosen first.
    """
    lengths, _, turns = _leg_geometry(waypoints)
    setbacks = np.pad(
        np.where(turns > MAX_TURN_RAD, np.inf, _min_setback_radii(np.minimum(turns, MAX_TURN_RAD)) * radius_m), 1
    )
    outside = np.isinf(setbacks)
    for leg, length_m in enumerate(lengths):
        ends = sorted((leg, leg + 1), key=lambda end: -setbacks[end])
        hairpin = setbacks[ends[1]] > radius_m and length_m < setbacks[ends].sum()
        for end in ends:
            outside[end] |= hairpin or setbacks[ends][~outside[ends]].sum() > _USABLE_LEG_FRACTION * length_m
    return list(map(int, np.flatnonzero(outside)))


def _path_with_outside_turns(waypoints: Array, outside: list[int], limits: Limits, error: InputError) -> list[Array]:
    """Return a path that passes through the waypoints indexed by `outside`, with a Dubins turn outside each.

    The other corners are cut as usual. The short leg of a hairpin is left out, and becomes part of the turn. Raises
    `error` if the legs between two such turns are shorter than the turning radius.
    """
    radius_m, (lengths, directions, _) = OUTSIDE_TURN_RADII * limits.min_radius_m, _leg_geometry(waypoints)
    sides = np.pad(np.cross(directions[:-1], directions[1:])[:, 2], 1)
    segments: list[Array] = []
    skipped = False
    for first, last in itertools.pairwise([0, *outside, len(waypoints) - 1]):
        length_m = lengths[first:last].sum()
        hairpin = last == first + 1 and length_m < 2 * radius_m and sides[first] * sides[last] > 0
        if skipped := hairpin and not skipped:
            continue
        if length_m < limits.min_radius_m:  # a traced curve that is too tight: a loop at every point would be absurd
            raise error
        numbers = list(range(first + 1, last + 2))
        section = _require_within_limits(
            *_cut_corners(waypoints[first : last + 1], numbers, limits.min_radius_m), limits
        )
        segments += (
            connect(Pose.at_end(segments), Pose.at_start(section), radius_m, limits) if segments else []
        ) + section
    return segments


def _validate_waypoints(points: ArrayLike, limits: Limits) -> Array:
    """Return the waypoints as an array, or raise InputError if they are malformed, repeated or too steep."""
    waypoints = np.asarray(points, dtype=float)
    if waypoints.ndim != 2 or waypoints.shape[1] != 3 or not 2 <= len(waypoints) <= MAX_WAYPOINTS:
        raise InputError(f"give 2 to {MAX_WAYPOINTS} waypoints, each as north, east and depth")
    if invalid := np.flatnonzero(~(np.abs(waypoints) <= MAX_COORDINATE_M).all(axis=1)).tolist():
        raise InputError(f"waypoint {invalid[0] + 1} must be finite and within {MAX_COORDINATE_M:g} m")
    for number, (north, east, down) in enumerate(np.diff(waypoints, axis=0), 2):
        if math.hypot(north, east, down) < MIN_LEG_M:
            raise InputError(f"waypoint {number} repeats the one before it: remove it")
        pitch = math.atan2(abs(down), math.hypot(north, east))
        if pitch > limits.max_pitch_rad:
            raise InputError(
                f"the leg to waypoint {number} slopes at {math.degrees(pitch):.1f}°, over the limit of "
                f"{math.degrees(limits.max_pitch_rad):g}°: lengthen it, or change depth by less"
            )
    return waypoints


def _min_setback_radii(turns: Array) -> Array:
    """Return the least setback of a corner for each turn angle, in turning radii."""
    # The corner is symmetric. Along its chord it scales with cos(turn / 2), and across with sin(turn / 2).
    shape = np.zeros((6, 3))
    shape[:, 0] = np.concatenate([-_CORNER_SHAPE, _CORNER_SHAPE[::-1]])
    shape[:, 1] = np.abs(shape[:, 0])
    first, second = (evaluate_bezier(shape, np.linspace(0, 0.5, 65), order) for order in (1, 2))
    along, across = np.cos(turns / 2)[:, None], np.sin(turns / 2)[:, None]
    cross = along * across * (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
    curvature = np.abs(cross) / np.hypot(along * first[:, 0], across * first[:, 1]) ** 3
    return np.asarray(_RADIUS_MARGIN * curvature.max(axis=1))


def _corner_setbacks(lengths: Array, turns: Array, numbers: list[int], radius_m: float) -> Array:
    """Return how far before and after each waypoint its corner's curve extends. It is zero at the first and last.

    Raises InputError, naming the waypoint by its entry in `numbers`, if a turn is too sharp or a leg too short.
    """
    if too_sharp := np.flatnonzero(turns > MAX_TURN_RAD).tolist():
        corner = too_sharp[0]
        raise InputError(
            f"waypoint {numbers[corner + 1]} turns by {math.degrees(turns[corner]):.0f}°, "
            "too sharply to pass near it: share the turn with another waypoint"
        )
    needed = np.pad(_min_setback_radii(turns) * radius_m, 1)
    spare = _USABLE_LEG_FRACTION * lengths - needed[:-1] - needed[1:]
    if too_short := np.flatnonzero(spare < 0).tolist():
        leg = too_short[0]
        raise InputError(
            f"the leg to waypoint {numbers[leg + 1]} is {lengths[leg]:.1f} m long, and its turns need "
            f"{lengths[leg] - spare[leg]:.1f} m at a radius of {radius_m:g} m: lengthen it, or turn less"
        )
    offset_per_setback = np.sin(turns / 2) * (_CORNER_SHAPE @ [1, 5, 10]) / 16
    preferred = radius_m * _PREFERRED_OFFSET_RADII / np.maximum(offset_per_setback, _PREFERRED_OFFSET_RADII)
    available = needed[1:-1] + np.minimum(spare[:-1], spare[1:]) / 2
    return np.pad(np.clip(preferred, needed[1:-1], available), 1)


def _leg_geometry(waypoints: Array) -> tuple[Array, Array, Array]:
    """Return the length and the unit vector of each leg, and the turn angle at each corner between legs."""
    legs = np.diff(waypoints, axis=0)
    lengths = np.linalg.norm(legs, axis=1)
    directions = legs / np.maximum(lengths, MIN_LEG_M)[:, None]
    turns = np.arctan2(
        np.linalg.norm(np.cross(directions[:-1], directions[1:]), axis=1), np.sum(directions[:-1] * directions[1:], 1)
    )
    return lengths, directions, turns


def _cut_corners(waypoints: Array, numbers: list[int], radius_m: float) -> tuple[list[Array], list[int]]:
    """Return a line for each leg and a quintic for each corner, and the number of the waypoint that each belongs to."""
    lengths, directions, turns = _leg_geometry(waypoints)
    setbacks = _corner_setbacks(lengths, turns, numbers, radius_m)
    segments, waypoint_numbers = [], []
    for leg, direction in enumerate(directions):
        corner, offsets = waypoints[leg + 1], setbacks[leg + 1] * _CORNER_SHAPE[:, None]
        segments.append(np.array([waypoints[leg] + setbacks[leg] * direction, corner - offsets[0] * direction]))
        waypoint_numbers.append(numbers[leg + 1])
        if leg + 1 < len(directions):
            segments.append(np.vstack([corner - offsets * direction, corner + offsets[::-1] * directions[leg + 1]]))
            waypoint_numbers.append(numbers[leg + 1])
    return segments, waypoint_numbers


def _spline_segments(waypoints: Array) -> list[Array]:
    """Return the Bézier segments of one cubic spline through all the waypoints, parameterised by chord length."""
    chords = np.linalg.norm(np.diff(waypoints, axis=0), axis=1)
    knots = np.append(0, np.cumsum(chords))
    velocity = scipy.interpolate.CubicSpline(knots, waypoints)(knots, 1)
    before, after, third = waypoints[:-1], waypoints[1:], chords[:, None] / 3
    return list(np.stack([before, before + third * velocity[:-1], after - third * velocity[1:], after], axis=1))


def _require_within_limits(segments: list[Array], numbers: list[int], limits: Limits) -> list[Array]:
    """Return the segments if they are proved to be within the radius and pitch limits, or else raise InputError.

    `numbers` gives the waypoint that the message names for each segment.
    """
    radius, pitch = min_radius_bound(segments), max_pitch_bound(segments)
    if radius.value < limits.min_radius_m:
        raise InputError(
            f"the turn at waypoint {numbers[int(radius.parameter)]} has a radius of {radius.value:.1f} m, "
            f"under the limit of {limits.min_radius_m:g} m: spread the waypoints out"
        )
    if pitch.value > limits.max_pitch_rad:
        number = numbers[int(pitch.parameter)]
        raise InputError(
            f"the turn at waypoint {number} slopes at {math.degrees(pitch.value):.1f}°, "
            f"over the limit of {math.degrees(limits.max_pitch_rad):g}°: change depth by less on either side"
        )
    return segments
