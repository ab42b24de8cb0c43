"""The shape that floats and drifts. No vehicle file gives one, so it is worked out from what they do give."""

import math

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.vehicles.hydrodynamics import GRAVITY, Hydrodynamics
from sim_plant._native import lib

FULLNESS = 0.75  # of a torpedo-shaped hull, against the cylinder round it
CROSS_FLOW_DRAG = 1.1  # of a long cylinder below the critical Reynolds number
AXIAL_DRAG = 0.15  # on the frontal area


def shape_fields(model: Hydrodynamics) -> Document:
    """A cylinder of the hull's volume. Sections that stand above it are a tower, such as a sail."""
    vehicle = model.vehicle
    density = vehicle.water_density_kgpm3
    volume_m3 = (vehicle.mass_kg + vehicle.net_buoyancy_kg) / density
    radius_m = math.sqrt(volume_m3 / (math.pi * FULLNESS * vehicle.length_m))
    radius_m = min(radius_m, (vehicle.surface_depth_m + vehicle.keel_m) / 2 or radius_m)
    top_m = min(2 * radius_m - vehicle.keel_m, vehicle.surface_depth_m)  # above the centre of gravity
    tower = [each for each in vehicle.sections if vehicle.surface_depth_m > -each.position_m[2] > top_m]
    tower_m3 = sum(each.volume_m3 for each in tower)
    length_m = (volume_m3 - tower_m3) / (math.pi * radius_m**2)
    return {
        "radius_m": radius_m,
        "length_m": length_m,
        "axis_m": radius_m - top_m,
        "slice_n": density * GRAVITY * (volume_m3 - tower_m3) / lib.SP_SLICES,
        "slice_kg": model.mass_matrix[2, 2] / lib.SP_SLICES,
        "tower_m": vehicle.surface_depth_m - top_m,
        "tower_n": density * GRAVITY * tower_m3,
        "tower_forward_m": sum(each.volume_m3 * each.position_m[0] for each in tower) / (tower_m3 or 1),
        "propeller_m": [-vehicle.length_m / 2, 0, radius_m - top_m],
        "propeller_radius_m": vehicle.propeller.diameter_m / 2,
        "stalled_drag": _broadside(model, radius_m, length_m),
    }


def _broadside(model: Hydrodynamics, radius_m: float, length_m: float) -> list[float]:
    """The file's own quadratic damping on each axis that has it, and strip theory's on the others."""
    pressure = 0.5 * model.vehicle.water_density_kgpm3
    side = pressure * CROSS_FLOW_DRAG * 2 * radius_m * length_m
    swing = side * length_m**3 / 32
    fins = side * radius_m**3 / 2  # as if a quarter of the side were fin, at a little over one radius
    strips = [pressure * AXIAL_DRAG * math.pi * radius_m**2, side, side, fins, swing, swing]
    deep, factors = model.term_values[-1], np.sort(model.term_factors, axis=1)
    own = [-deep[(model.term_axes == axis) & (factors == [axis, axis + 6]).all(axis=1)].sum() for axis in range(6)]
    return [given if given > 0 else guessed for given, guessed in zip(own, strips, strict=True)]
