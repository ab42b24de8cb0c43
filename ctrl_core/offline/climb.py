"""Check whether a climb to the surface, which follows no path, could hit the sea floor."""

import math

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.kernel.binding import lib
from ctrl_core.paths.manoeuvres import Pose
from ctrl_core.terrain.grid import Grid
from ctrl_core.vehicles.description import Vehicle

# A conservative model of the kernel's climb.
PITCH_FRACTION = 0.7  # the climb angle, as a fraction of the vehicle's largest path pitch
SEARCH_RANGE_RADII = lib.PM_STRAIGHT_CLIMB_RADII + 2  # how far from its start the climb can go, in turning radii
POINTS_PER_LINE = 100
BEARINGS = 24  # lines from the start along which the circling area is sampled


def find_climb_collision(grid: Grid, start: Pose, vehicle: Vehicle) -> Array | None:
    """Return a position (north, east, depth) where a climb from `start` could hit the floor, or None.

    The vehicle is taken to go straight ahead and then to circle. Only sample points are tested, so None does not prove
    that the climb is clear.
    """
    radius_m = vehicle.limits.min_turn_radius_m
    slope = math.tan(PITCH_FRACTION * math.radians(vehicle.limits.max_path_pitch_deg))
    straight_m = np.linspace(0, lib.PM_STRAIGHT_CLIMB_RADII * radius_m, POINTS_PER_LINE)
    directions = np.exp(1j * math.tau * np.arange(BEARINGS) / BEARINGS)
    disc = np.outer(np.linspace(0, SEARCH_RANGE_RADII * radius_m, POINTS_PER_LINE), directions).ravel()
    places = start.north_east + np.append(straight_m * start.direction, disc)
    flown_m = np.append(straight_m, np.maximum(np.abs(disc), straight_m[-1]))
    depth = start.point[2] - slope * np.maximum(flown_m - vehicle.length_m, 0)
    clearance_m = grid.floor_at(places.real, places.imag) - depth - vehicle.keel_m
    if (collisions := np.flatnonzero((clearance_m < 0) & (depth > vehicle.surface_depth_m))).size:
        first = collisions[0]
        return np.array([places[first].real, places[first].imag, depth[first]])
    return None
