"""The parameters of the simulated vehicle: those of its file, with the model errors that the scenario adds."""

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.vehicles.description import AXES, Vehicle, term_factors
from ctrl_core.vehicles.hydrodynamics import GRAVITY, hydrodynamics
from sim_plant.world.plant import PlantSettings


def _coefficient_factors(
    vehicle: Vehicle, settings: PlantSettings, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scale factors of the hull's terms, and of each plane's six coefficients.

    Each is the factor that the scenario gives, or 1, times a random one within `coefficient_spread` of 1.
    """
    terms = [(axis, term) for axis, term, _ in vehicle.hull.terms() if len(term_factors(term)) == 2]
    hull = np.array([settings.hull_scale.get(AXES[axis], {}).get(term, 1.0) for axis, term in terms])
    planes = np.array([[settings.plane_scale.get(str(i), 1.0)] * 6 for i in range(1, len(vehicle.planes) + 1)])
    spread = settings.coefficient_spread
    return hull * (1 + spread * random.uniform(-1, 1, hull.shape)), planes * (
        1 + spread * random.uniform(-1, 1, planes.shape)
    )


def vehicle_fields(vehicle: Vehicle, settings: PlantSettings, random: np.random.Generator) -> Document:
    """Return the simulated vehicle's parameters, by the names of the members of the plant's C struct `sp_vehicle`.

    They differ from the vehicle file as `settings` says. `random` draws the errors of the coefficients.
    """
    model, propeller = hydrodynamics(vehicle), vehicle.propeller
    hull_factors, plane_factors = _coefficient_factors(vehicle, settings, random)
    section_positions_m = [section.position_m for section in vehicle.sections]
    section_masses_kg = [np.add(s.added_mass_kg, vehicle.water_density_kgpm3 * s.volume_m3) for s in vehicle.sections]
    if not section_positions_m:  # the hull is short compared with a wave, so one lumped section is enough
        section_positions_m, section_masses_kg = [vehicle.hull.reference_m], [np.diag(model.mass_matrix)[:3]]
    return {
        "inverse_mass": np.linalg.inv(model.mass_matrix).T,
        "rigid_mass": model.rigid_mass,
        "buoyancy_n": model.buoyancy_n + settings.buoyancy_kg * GRAVITY,
        "righting_nm": model.righting_nm,
        "trim_nm": model.trim_nm + settings.trim_kgm * GRAVITY,
        "surface_depth_m": vehicle.surface_depth_m,
        "keel_m": vehicle.keel_m,
        "reference_m": vehicle.hull.reference_m,
        "axis_end": np.searchsorted(model.term_axes, range(6), side="right"),
        "factors": model.term_factors,
        "depths": len(model.depths_m),
        "depth_m": model.depths_m,
        "terms": model.term_values * hull_factors,
        "damping": model.damping,
        "planes": len(vehicle.planes),
        "plane_position_m": model.plane_positions_m.T,
        "plane_normal": model.plane_normals.T,
        "flow_gain": model.plane_flow_gains,
        "plane_force": model.plane_forces * plane_factors,
        "limit_rad": np.radians([plane.limit_deg for plane in vehicle.planes]),
        "rate_radps": np.radians([plane.rate_degps for plane in vehicle.planes]),
        "servo_lag_s": vehicle.servo.lag_s,
        "half_backlash_rad": np.radians(vehicle.servo.backlash_deg / 2),
        "offset_rad": np.radians(vehicle.servo.offsets_deg(len(vehicle.planes))),
        "thrust_line_m": propeller.thrust_line_m,
        "shaft_lag_s": propeller.lag_s,
        "thrust": model.thrust,
        "torque": model.torque,
        "min_rps": propeller.min_rps,
        "max_rps": propeller.max_rps,
        "acceleration_rps2": propeller.acceleration_rps2,
        "sections": len(section_positions_m),
        "section_position_m": section_positions_m,
        "section_mass_kg": section_masses_kg,
    }
