"""A smooth path along a list of waypoints, within a vehicle's limits.

Legs are straight, and each corner is cut by a quintic whose curvature is zero at both ends. Waypoints too
close together for that, such as a traced curve, get one cubic spline through them all, if it keeps to their legs.
Failing both, a corner that does not fit is flown through and turned outside.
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
from ctrl_core.paths.bernstein import MAX_COORDINATE_M, basis, curve
from ctrl_core.paths.bounds import steepest, tightest
from ctrl_core.paths.turns import Limits, Pose, connect

MAX_WAYPOINTS = 4000
# A cut any sharper would pass its waypoint at well over a turning radius.
MAX_TURN_RAD = math.radians(121)
MIN_LEG_M = 1e-3

# A corner's control points on each leg, as fractions of its reach. They keep its curvature nearly even.
_CORNER_SHAPE = np.array([1.0, 0.8, 0.36])
_RADIUS_MARGIN = 1.005
# Given room, a corner is eased until it passes this fraction of the turning radius from its waypoint.
_EASY_MISS = 0.02
_USABLE_LEG = 0.999
# A spline keeps to a leg if it strays no further than these shares of the leg, and of the turning radius.
_SPLINE_STRAY = (0.15, 0.5)
LOOP_RADII = 1.5  # an outside turn, in turning radii: that leaves some to spare for a current


class Smoothed(NamedTuple):
    segments: list[Array]
    looped: list[int]  # the waypoints, from 1, whose corners are turned outside


def keep_legs(points: ArrayLike, limits: Limits) -> Smoothed:
    """A path of continuous curvature through rows of north, east and depth, proved to be within the limits.

    Raises InputError, naming the waypoint from 1, if there is no such path.
    """
    waypoints = _checked(points, limits)
    numbers = list(range(1, len(waypoints) + 1))
    try:
        return Smoothed(_proved(*_cut_corners(waypoints, numbers, limits.min_radius_m), limits), [])
    except InputError as refusal:
        with contextlib.suppress(InputError):
            if _keeps_to_legs(spline := _spline(waypoints), limits):
                return Smoothed(_proved(spline, numbers, limits), [])
        if not (outside := _misfits(waypoints, limits.min_radius_m)):
            raise
        return Smoothed(_turned_outside(waypoints, outside, limits, refusal), [corner + 1 for corner in outside])


def _keeps_to_legs(spline: list[Array], limits: Limits) -> bool:
    points = np.array(spline)
    chords = points[:, 3] - points[:, 0]
    lengths = np.linalg.norm(chords, axis=1)
    along = np.einsum("tj,sjk->stk", basis(3, np.linspace(0, 1, 9)), points - points[:, :1])
    strays = np.linalg.norm(np.cross(along, chords[:, None]), axis=2).max(axis=1) / lengths
    return bool(np.all(strays <= np.minimum(_SPLINE_STRAY[0] * lengths, _SPLINE_STRAY[1] * limits.min_radius_m)))


def _misfits(waypoints: Array, radius_m: float) -> list[int]:
    """The indices of the corners that cannot be cut. On a leg that is too short for both, the sharper gives way."""
    lengths, _, turns = _legs(waypoints)
    needed = np.pad(np.where(turns > MAX_TURN_RAD, np.inf, _least_reach(np.minimum(turns, MAX_TURN_RAD)) * radius_m), 1)
    outside = np.isinf(needed)
    for leg, length_m in enumerate(lengths):
        ends = sorted((leg, leg + 1), key=lambda end: -needed[end])
        hairpin = needed[ends[1]] > radius_m and length_m < needed[ends].sum()
        for end in ends:
            outside[end] |= hairpin or needed[ends][~outside[ends]].sum() > _USABLE_LEG * length_m
    return list(map(int, np.flatnonzero(outside)))


def _turned_outside(waypoints: Array, outside: list[int], limits: Limits, refusal: InputError) -> list[Array]:
    """The legs between the misfits, each flown from end to end. A hairpin's short one is part of its turn."""
    radius_m, (lengths, ways, _) = LOOP_RADII * limits.min_radius_m, _legs(waypoints)
    sides = np.pad(np.cross(ways[:-1], ways[1:])[:, 2], 1)
    segments: list[Array] = []
    skipped = False
    for first, last in itertools.pairwise([0, *outside, len(waypoints) - 1]):
        length_m = lengths[first:last].sum()
        hairpin = last == first + 1 and length_m < 2 * radius_m and sides[first] * sides[last] > 0
        if skipped := hairpin and not skipped:
            continue
        if length_m < limits.min_radius_m:  # a traced curve that is too tight: a loop at every point would be absurd
            raise refusal
        numbers = list(range(first + 1, last + 2))
        run = _proved(*_cut_corners(waypoints[first : last + 1], numbers, limits.min_radius_m), limits)
        segments += (connect(Pose.at_end(segments), Pose.at_start(run), radius_m, limits) if segments else []) + run
    return segments


def _checked(points: ArrayLike, limits: Limits) -> Array:
    waypoints = np.asarray(points, dtype=float)
    if waypoints.ndim != 2 or waypoints.shape[1] != 3 or not 2 <= len(waypoints) <= MAX_WAYPOINTS:
        raise InputError(f"give 2 to {MAX_WAYPOINTS} waypoints, each as north, east and depth")
    for index in np.flatnonzero(~(np.abs(waypoints) <= MAX_COORDINATE_M).all(axis=1)):
        raise InputError(f"waypoint {index + 1} must be finite and within {MAX_COORDINATE_M:g} m")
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


def _least_reach(turns: Array) -> Array:
    """How far before and after each corner its curve must reach, for a turning radius of one."""
    # The corner is symmetric. Along its chord it scales with cos(turn / 2), and across with sin(turn / 2).
    shape = np.zeros((6, 3))
    shape[:, 0] = np.concatenate([-_CORNER_SHAPE, _CORNER_SHAPE[::-1]])
    shape[:, 1] = np.abs(shape[:, 0])
    first, second = (curve(shape, np.linspace(0, 0.5, 65), order) for order in (1, 2))
    along, across = np.cos(turns / 2)[:, None], np.sin(turns / 2)[:, None]
    cross = along * across * (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
    curvature = np.abs(cross) / np.hypot(along * first[:, 0], across * first[:, 1]) ** 3
    return np.asarray(_RADIUS_MARGIN * curvature.max(axis=1))


def _reaches(lengths: Array, turns: Array, labels: list[int], radius_m: float) -> Array:
    """How far each corner's curve reaches along its legs. The two ends have none."""
    for corner in np.flatnonzero(turns > MAX_TURN_RAD):
        raise InputError(
            f"waypoint {labels[corner + 1]} turns by {math.degrees(turns[corner]):.0f}°, "
            "too sharply to pass near it: share the turn with another waypoint"
        )
    needed = np.pad(_least_reach(turns) * radius_m, 1)
    spare = _USABLE_LEG * lengths - needed[:-1] - needed[1:]
    for leg in np.flatnonzero(spare < 0):
        raise InputError(
            f"the leg to waypoint {labels[leg + 1]} is {lengths[leg]:.1f} m long, and its turns need "
            f"{lengths[leg] - spare[leg]:.1f} m at a radius of {radius_m:g} m: lengthen it, or turn less"
        )
    miss_per_reach = np.sin(turns / 2) * (_CORNER_SHAPE @ [1, 5, 10]) / 16
    easy = radius_m * _EASY_MISS / np.maximum(miss_per_reach, _EASY_MISS)
    room = needed[1:-1] + np.minimum(spare[:-1], spare[1:]) / 2
    return np.pad(np.clip(easy, needed[1:-1], room), 1)


def _legs(polygon: Array) -> tuple[Array, Array, Array]:
    """Their lengths and directions, and the turn at each corner between them."""
    legs = np.diff(polygon, axis=0)
    lengths = np.linalg.norm(legs, axis=1)
    ways = legs / np.maximum(lengths, MIN_LEG_M)[:, None]
    turns = np.arctan2(np.linalg.norm(np.cross(ways[:-1], ways[1:]), axis=1), np.sum(ways[:-1] * ways[1:], 1))
    return lengths, ways, turns


def _cut_corners(polygon: Array, labels: list[int], radius_m: float) -> tuple[list[Array], list[int]]:
    """The segments, and the waypoint to which each belongs."""
    lengths, ways, turns = _legs(polygon)
    reaches = _reaches(lengths, turns, labels, radius_m)
    segments, owners = [], []
    for leg, way in enumerate(ways):
        corner, offsets = polygon[leg + 1], reaches[leg + 1] * _CORNER_SHAPE[:, None]
        segments.append(np.array([polygon[leg] + reaches[leg] * way, corner - offsets[0] * way]))
        owners.append(labels[leg + 1])
        if leg + 1 < len(ways):
            segments.append(np.vstack([corner - offsets * way, corner + offsets[::-1] * ways[leg + 1]]))
            owners.append(labels[leg + 1])
    return segments, owners


def _spline(waypoints: Array) -> list[Array]:
    chords = np.linalg.norm(np.diff(waypoints, axis=0), axis=1)
    knots = np.append(0, np.cumsum(chords))
    velocity = scipy.interpolate.CubicSpline(knots, waypoints)(knots, 1)
    before, after, third = waypoints[:-1], waypoints[1:], chords[:, None] / 3
    return list(np.stack([before, before + third * velocity[:-1], after - third * velocity[1:], after], axis=1))


def _proved(segments: list[Array], owners: list[int], limits: Limits) -> list[Array]:
    radius, pitch = tightest(segments), steepest(segments)
    if radius.value < limits.min_radius_m:
        raise InputError(
            f"the turn at waypoint {owners[int(radius.parameter)]} has a radius of {radius.value:.1f} m, "
            f"under the limit of {limits.min_radius_m:g} m: spread the waypoints out"
        )
    if pitch.value > limits.max_pitch_rad:
        number = owners[int(pitch.parameter)]
        raise InputError(
            f"the turn at waypoint {number} slopes at {math.degrees(pitch.value):.1f}°, "
            f"over the limit of {math.degrees(limits.max_pitch_rad):g}°: change depth by less on either side"
        )
    return segments
