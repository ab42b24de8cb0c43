"""Figures that follow from a vehicle's size."""

import math

from ctrl_core.vehicles.description import Vehicle

# Defaults that depend on size are chosen for the BB2, and Froude-scaled from it.
REFERENCE_LENGTH_M = 70.2


def time_scale(vehicle: Vehicle) -> float:
    """How long things take on this vehicle, with the BB2 as 1."""
    return math.sqrt(vehicle.length_m / REFERENCE_LENGTH_M)


def awash_m(vehicle: Vehicle) -> float:
    """A vehicle whose top is no deeper than this is at the surface."""
    return max(0.01 * vehicle.length_m, 0.3)


def cruising_speed(vehicle: Vehicle) -> float:
    """A speed to start from: the BB2's 3 m/s scaled, but enough to steer by, and within the propeller's reach."""
    return min(round(max(3 * time_scale(vehicle), 1.5), 1), vehicle.propeller.top_speed_mps)


def shallow_depth_m(vehicle: Vehicle) -> float:
    """Clear of the surface, and little more."""
    return vehicle.surface_depth_m + max(0.5 * vehicle.length_m, 3)
