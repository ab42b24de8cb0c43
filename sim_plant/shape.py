"""The hull's approximate shape, which gives its buoyancy at the surface and its drag when adrift.

No vehicle file gives a shape, so it is estimated from the mass and the dimensions.
"""

import math

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.vehicles.hydrodynamics import GRAVITY, Hydrodynamics
from sim_plant._native import lib

PRISMATIC_COEFFICIENT = 0.75  # a torpedo-shaped hull's volume, over that of the enclosing cylinder
CROSS_FLOW_DRAG = 1.1  # the drag coefficient of a long cylinder below the critical Reynolds number
AXIAL_DRAG = 0.15  # the drag coefficient, based on the frontal area


def shape_fields(model: Hydrodynamics) -> Document:
    """Return the members of the C struct `sp_shape`, which models the hull as a cylinder of the same volume.

    Sections that stand above the cylinder form a tower, such as a submarine's sail.
    """
    vehicle = model.vehicle
    density = vehicle.water_density_kgpm3
    volume_m3 = (vehicle.mass_kg + vehicle.net_buoyancy_kg) / density
    radius_m = math.sqrt(volume_m3 / (math.pi * PRISMATIC_COEFFICIENT * vehicle.length_m))
    radius_m = min(radius_m, (vehicle.surface_depth_m + vehicle.keel_m) / 2 or radius_m)
    top_m = min(2 * radius_m - vehicle.keel_m, vehicle.surface_depth_m)  # the cylinder's top, above the CG
    tower = [section for section in vehicle.sections if vehicle.surface_depth_m > -section.position_m[2] > top_m]
    tower_m3 = sum(section.volume_m3 for section in tower)
    length_m = (volume_m3 - tower_m3) / (math.pi * radius_m**2)
    return {
        "radius_m": radius_m,
        "length_m": length_m,
        "axis_m": radius_m - top_m,
        "slice_n": density * GRAVITY * (volume_m3 - tower_m3) / lib.SP_SLICES,
        "slice_kg": model.mass_matrix[2, 2] / lib.SP_SLICES,
        "tower_m": vehicle.surface_depth_m - top_m,
        "tower_n": density * GRAVITY * tower_m3,
        "tower_forward_m": sum(section.volume_m3 * section.position_m[0] for section in tower) / (tower_m3 or 1),
        "propeller_m": [-vehicle.length_m / 2, 0, radius_m - top_m],
        "propeller_radius_m": vehicle.propeller.diameter_m / 2,
        "stalled_drag": _stalled_drag(model, radius_m, length_m),
    }


def _stalled_drag(model: Hydrodynamics, radius_m: float, length_m: float) -> list[float]:
    """Return the drag per speed squared on each of the six axes, for flow that is not from ahead.

    An axis has the quadratic damping of the vehicle's file if there is any, and otherwise an estimate from strip
    theory.
    """
    half_density = 0.5 * model.vehicle.water_density_kgpm3
    cross_flow = half_density * CROSS_FLOW_DRAG * 2 * radius_m * length_m
    pitch_and_yaw = cross_flow * length_m**3 / 32
    # As if a quarter of the side area were fins, at a little over one radius from the axis.
    roll = cross_flow * radius_m**3 / 2
    strip_theory = [
        half_density * AXIAL_DRAG * math.pi * radius_m**2,
        cross_flow,
        cross_flow,
        roll,
        pitch_and_yaw,
        pitch_and_yaw,
    ]
    # The file's own damping on an axis is its term in that axis's speed times the same speed's magnitude.
    deepest_terms, factors = model.term_values[-1], np.sort(model.term_factors, axis=1)
    from_file = [
        -deepest_terms[(model.term_axes == axis) & (factors == [axis, axis + 6]).all(axis=1)].sum() for axis in range(6)
    ]
    return [given if given > 0 else estimated for given, estimated in zip(from_file, strip_theory, strict=True)]
