"""Whether the floor is in the way of a climb to the surface, which follows no path."""

import math

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.kernel.binding import lib
from ctrl_core.paths.turns import Pose
from ctrl_core.terrain.grid import Grid
from ctrl_core.vehicles.description import Vehicle

# The kernel's climb, taken on the cautious side.
SHARE_OF_PITCH, RANGE_RADII = 0.7, lib.PM_CLIMB_LEASH + 2
POINTS, SPOKES = 100, 24


def struck_in_climbing(grid: Grid, start: Pose, vehicle: Vehicle) -> Array | None:
    """A place where it could strike, as it goes straight on and then circles. This is no proof."""
    radius_m = vehicle.limits.min_turn_radius_m
    slope = math.tan(SHARE_OF_PITCH * math.radians(vehicle.limits.max_path_pitch_deg))
    run_m = np.linspace(0, lib.PM_CLIMB_LEASH * radius_m, POINTS)
    spokes = np.exp(1j * math.tau * np.arange(SPOKES) / SPOKES)
    disc = np.outer(np.linspace(0, RANGE_RADII * radius_m, POINTS), spokes).ravel()
    places = start.place + np.append(run_m * start.way, disc)
    flown_m = np.append(run_m, np.maximum(np.abs(disc), run_m[-1]))
    depth = start.point[2] - slope * np.maximum(flown_m - vehicle.length_m, 0)
    room_m = grid.floor_at(places.real, places.imag) - depth - vehicle.keel_m
    for index in np.flatnonzero((room_m < 0) & (depth > vehicle.surface_depth_m)):
        return np.array([places[index].real, places[index].imag, depth[index]])
    return None
