"""Time scales, depths and speeds that follow from a vehicle's size."""

import math

from ctrl_core.vehicles.description import Vehicle

# The length of the BB2 submarine. Defaults that depend on size are chosen for it, and Froude-scaled from it.
REFERENCE_LENGTH_M = 70.2


def time_scale(vehicle: Vehicle) -> float:
    """Return the Froude time scale: how long a manoeuvre takes on this vehicle, relative to the BB2."""
    return math.sqrt(vehicle.length_m / REFERENCE_LENGTH_M)


def awash_m(vehicle: Vehicle) -> float:
    """Return the greatest depth of the vehicle's top at which it still counts as surfaced."""
    return max(0.01 * vehicle.length_m, 0.3)


def cruising_speed(vehicle: Vehicle) -> float:
    """Return a default cruising speed, in m/s.

    It is the BB2's 3 m/s, Froude-scaled, but fast enough to steer and no more than the propeller's top speed.
    """
    return min(round(max(3 * time_scale(vehicle), 1.5), 1), vehicle.propeller.top_speed_mps)


def shallow_depth_m(vehicle: Vehicle) -> float:
    """Return a default shallow depth, at which the vehicle is just safely clear of the surface."""
    return vehicle.surface_depth_m + max(0.5 * vehicle.length_m, 3)
