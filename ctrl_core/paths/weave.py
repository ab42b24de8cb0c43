"""A path that weaves and porpoises about a straight, level line, to show how a vehicle answers its planes."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy  # its subpackages load on first use

from ctrl_core.arrays import Array
from ctrl_core.paths.turns import Limits

# Each swing goes to one side, to the other, and back to the line. Its curvature steps, which is what tells a servo's
# delay. It is given as its angle and its curvature, as shares of the most; and how long it holds the angle, in radii.
TURNS = ((1.0, 1.0, 0.0), (0.4, 0.5, 0.0), (0.7, 1.0, 0.6), (0.3, 1.0, 0.0))
CLIMBS = ((1.0, 0.7, 0.7), (0.5, 1.0, 0.0), (0.6, 0.35, 0.25), (0.8, 0.7, 0.0), (0.35, 1.0, 0.9))
MAX_TURN_RAD = math.radians(25)
# Shares of what the vehicle's file allows. The curvature reverses at a stroke, and the file may be only a guess.
TURN_CURVATURE, CLIMB_CURVATURE, CLIMB_SLOPE = 0.4, 0.28, 0.65
_SAMPLES = 9  # in each segment, for its length along each axis

Shares = tuple[tuple[float, float, float], ...]
Swing = list[tuple[float, float]]  # each stretch's length, and the angle at its end
Profile = tuple[Array, Array]  # distances run, and the angle at each; straight between


def weave(start_m: Array, heading_rad: float, length_m: float, limits: Limits, room_m: float) -> list[Array]:
    """Cubic segments, about `length_m` long in all, that start and end level on the line and along it.

    They go down by at most `room_m`, and never above the start.
    """
    radius_m = limits.min_radius_m
    turns = _profile(_swings(TURNS, MAX_TURN_RAD, TURN_CURVATURE, radius_m, math.inf), radius_m, length_m)
    steepest = CLIMB_SLOPE * limits.max_pitch_rad
    climbs = _profile(_swings(CLIMBS, steepest, CLIMB_CURVATURE, radius_m, room_m), radius_m, length_m)

    knots = np.unique(np.concatenate([turns[0], climbs[0]]).round(6))
    run_m = np.linspace(knots[:-1], knots[1:], _SAMPLES, axis=1)
    heading, slope = heading_rad + np.interp(run_m, *turns), np.interp(run_m, *climbs)
    direction = np.stack([np.cos(heading), np.sin(heading), slope], axis=2)
    moves = scipy.integrate.simpson(direction, x=np.broadcast_to(run_m[..., None], direction.shape), axis=1)
    points = start_m + np.vstack([np.zeros(3), np.cumsum(moves, axis=0)])
    handles = direction[:, [0, -1]] * np.diff(knots)[:, None, None] / 3
    return list(np.stack([points[:-1], points[:-1] + handles[:, 0], points[1:] - handles[:, 1], points[1:]], axis=1))


def _profile(swings: Iterator[Swing], straight_m: float, length_m: float) -> Profile:
    """As many whole swings as fit, with a straight before them and after."""
    run_m, angles = [0.0, min(straight_m, length_m / 2)], [0.0, 0.0]
    for swing in swings:
        if run_m[-1] + sum(stretch_m for stretch_m, _ in swing) > length_m - straight_m:
            break
        for stretch_m, angle in swing:
            run_m.append(run_m[-1] + stretch_m)
            angles.append(angle)
    return np.array([*run_m, length_m]), np.array([*angles, 0.0])


def _swings(shares: Shares, most_rad: float, curvature: float, radius_m: float, room_m: float) -> Iterator[Swing]:
    """One that would stray further than `room_m` is made smaller, and keeps its curvature."""
    for size, sharpness, hold in itertools.cycle(shares):
        angle, hold_m = size * most_rad, hold * radius_m
        ramp_m = angle * radius_m / (curvature * sharpness)
        shrink = math.sqrt(min(room_m / (angle * (ramp_m + hold_m)), 1))
        angle, hold_m, ramp_m = shrink * angle, shrink * hold_m, shrink * ramp_m
        swing = [(ramp_m, angle), (hold_m, angle), (2 * ramp_m, -angle), (hold_m, -angle), (ramp_m, 0.0)]
        yield [stretch for stretch in swing if stretch[0] > 0]
