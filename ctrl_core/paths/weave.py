"""A path that swings in heading and pitch about a straight, level line, to excite a vehicle for identification."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy  # its subpackages load on first use

from ctrl_core.arrays import Array
from ctrl_core.paths.manoeuvres import Limits

# In each swing the angle goes to one side, to the other, and back to zero. The curvature changes in steps, which makes
# a servo's delay identifiable. Each entry is a swing's angle and its curvature, as fractions of the largest, and the
# distance for which it holds the angle, in turning radii.
TURN_SWINGS = ((1.0, 1.0, 0.0), (0.4, 0.5, 0.0), (0.7, 1.0, 0.6), (0.3, 1.0, 0.0))
CLIMB_SWINGS = ((1.0, 0.7, 0.7), (0.5, 1.0, 0.0), (0.6, 0.35, 0.25), (0.8, 0.7, 0.0), (0.35, 1.0, 0.9))
MAX_TURN_RAD = math.radians(25)
# Fractions of the vehicle's limits. They are low because the curvature reverses at once, and the limits may be a guess.
TURN_CURVATURE_FRACTION = 0.4
CLIMB_CURVATURE_FRACTION = 0.28
CLIMB_PITCH_FRACTION = 0.65
_SAMPLES = 9  # in each segment, to integrate its direction

SwingShapes = tuple[tuple[float, float, float], ...]
Swing = list[tuple[float, float]]  # the length of each part, and the angle at its end
AngleProfile = tuple[Array, Array]  # distances along the path, and the angle at each. It is linear between them


def weave_segments(
    start_m: Array, heading_rad: float, length_m: float, limits: Limits, depth_range_m: float
) -> list[Array]:
    """Return the cubic Bézier segments of a weave about `length_m` long, which starts and ends level on its line.

    The path goes at most `depth_range_m` below the start, and never above it.
    """
    radius_m = limits.min_radius_m
    turns = _angle_profile(
        _generate_swings(TURN_SWINGS, MAX_TURN_RAD, TURN_CURVATURE_FRACTION, radius_m, math.inf), radius_m, length_m
    )
    max_pitch_rad = CLIMB_PITCH_FRACTION * limits.max_pitch_rad
    climbs = _angle_profile(
        _generate_swings(CLIMB_SWINGS, max_pitch_rad, CLIMB_CURVATURE_FRACTION, radius_m, depth_range_m),
        radius_m,
        length_m,
    )

    knots = np.unique(np.concatenate([turns[0], climbs[0]]).round(6))
    distances_m = np.linspace(knots[:-1], knots[1:], _SAMPLES, axis=1)
    heading, slope = heading_rad + np.interp(distances_m, *turns), np.interp(distances_m, *climbs)
    direction = np.stack([np.cos(heading), np.sin(heading), slope], axis=2)
    displacements = scipy.integrate.simpson(
        direction, x=np.broadcast_to(distances_m[..., None], direction.shape), axis=1
    )
    points = start_m + np.vstack([np.zeros(3), np.cumsum(displacements, axis=0)])
    handles = direction[:, [0, -1]] * np.diff(knots)[:, None, None] / 3
    return list(np.stack([points[:-1], points[:-1] + handles[:, 0], points[1:] - handles[:, 1], points[1:]], axis=1))


def _angle_profile(swings: Iterator[Swing], straight_m: float, length_m: float) -> AngleProfile:
    """Return the angle against distance for as many whole swings as fit, with a straight before and after them."""
    distances_m, angles = [0.0, min(straight_m, length_m / 2)], [0.0, 0.0]
    for swing in swings:
        if distances_m[-1] + sum(part_m for part_m, _ in swing) > length_m - straight_m:
            break
        for part_m, angle in swing:
            distances_m.append(distances_m[-1] + part_m)
            angles.append(angle)
    return np.array([*distances_m, length_m]), np.array([*angles, 0.0])


def _generate_swings(
    shapes: SwingShapes, max_angle_rad: float, curvature_fraction: float, radius_m: float, max_offset_m: float
) -> Iterator[Swing]:
    """Yield a swing for each of the shapes in turn, without end.

    A swing that would go further than `max_offset_m` from the line is scaled down, and keeps its curvature.
    """
    for size, sharpness, hold in itertools.cycle(shapes):
        angle, hold_m = size * max_angle_rad, hold * radius_m
        ramp_m = angle * radius_m / (curvature_fraction * sharpness)
        scale = math.sqrt(min(max_offset_m / (angle * (ramp_m + hold_m)), 1))
        angle, hold_m, ramp_m = scale * angle, scale * hold_m, scale * ramp_m
        swing = [(ramp_m, angle), (hold_m, angle), (2 * ramp_m, -angle), (hold_m, -angle), (ramp_m, 0.0)]
        yield [part for part in swing if part[0] > 0]
