"""The nonlinear force model of a vehicle, in dimensional arrays. The design code and the plant both use it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.vehicles.description import AXES, MOTIONS, Vehicle, term_factors

GRAVITY = 9.81
# The factors that a hull term can have. `Hydrodynamics.term_factors` holds indices into this list.
FACTORS = [*MOTIONS, *(f"|{motion}|" for motion in MOTIONS)]


@dataclass(frozen=True)
class Hydrodynamics:
    """A vehicle's coefficients as dimensional arrays.

    Forces are in newtons and moments in newton metres, per SI unit of what they multiply.
    """

    vehicle: Vehicle
    added_mass: Array  # 6 × 6, about the centre of gravity
    term_axes: NDArray[np.int_]  # the axis of each hull term, in ascending order
    term_factors: NDArray[np.int_]  # terms × 2
    term_values: Array  # depths × terms
    depths_m: Array
    damping: Array  # speed-independent, on each motion at the hull's reference point; never positive
    plane_forces: Array  # planes × 6, per |V|² and per radian (squared, for X)
    plane_positions_m: Array
    plane_normals: Array
    plane_flow_gains: Array
    thrust: Array  # the coefficients of n², n u and u², where n is the shaft speed
    thrust_axis: Array  # the forces and moments of a newton of thrust
    torque: Array  # in the same form as `thrust`
    buoyancy_n: float  # in excess of the weight
    righting_nm: float  # per unit sine of roll or pitch
    trim_nm: float  # nose up, when level

    @property
    def rigid_mass(self) -> Array:
        """The diagonal of the rigid-body mass matrix: the mass three times, then the moments of inertia."""
        return np.array([*3 * [self.vehicle.mass_kg], *self.vehicle.inertia_kgm2])

    @property
    def mass_matrix(self) -> Array:
        """The 6 × 6 rigid-body mass plus added mass."""
        return np.diag(self.rigid_mass) + self.added_mass

    def terms_at(self, depth_m: float) -> Array:
        """Return the hull coefficients at a depth, linear between the listed depths and constant beyond them."""
        below = int(self.depths_m.searchsorted(depth_m, side="right"))
        if below in (0, len(self.depths_m)):
            return np.array(self.term_values[max(below - 1, 0)])
        upper_m, lower_m = self.depths_m[below - 1 : below + 1]
        upper, lower = self.term_values[below - 1 : below + 1]
        return np.asarray((lower - upper) / (lower_m - upper_m) * (depth_m - upper_m) + upper)


def transform_to_point(position_m: Array | list[float]) -> Array:
    """Return the 6 × 6 matrix that maps motion at the centre of gravity to motion at a point on the body.

    Its transpose maps forces and moments at that point back to the centre of gravity.
    """
    x, y, z = position_m
    transform = np.eye(6)
    transform[:3, 3:] = [[0, z, -y], [-z, 0, x], [y, -x, 0]]
    return transform


def hydrodynamics(vehicle: Vehicle) -> Hydrodynamics:
    """Convert a vehicle description, in prime or dimensional coefficients, to its dimensional force model."""
    length, density = vehicle.length_m, vehicle.water_density_kgpm3
    prime = vehicle.convention == "prime"
    # In the prime system a moment has one more factor of the length than a force, and each rate adds another.
    length_factor = np.array([1, 1, 1, length, length, length]) if prime else np.ones(6)
    to_si = vehicle.coefficient_scale * (0.5 * density * length**2 if prime else 1) * length_factor

    depths = vehicle.hull.depths_m or [0.0]
    derivatives = np.zeros((6, 6))
    axes, factors, values = [], [], []
    for axis, term, value in vehicle.hull.terms():
        indices = [FACTORS.index(factor) for factor in term_factors(term)]
        scaled = np.asarray(value) * to_si[axis] * math.prod(length_factor[index % 6] for index in indices)
        if len(indices) == 1:
            derivatives[axis, indices[0]] = -scaled * (length if prime else 1)
        else:
            axes.append(axis)
            factors.append(indices)
            values.append(scaled * np.ones(len(depths)))

    reference = transform_to_point(vehicle.hull.reference_m)
    added_mass = reference.T @ derivatives @ reference
    for section in vehicle.sections:
        transform = transform_to_point(section.position_m)[:3]
        added_mass += transform.T @ np.diag(section.added_mass_kg) @ transform

    propeller, planes = vehicle.propeller, vehicle.planes
    propeller_scale = density * propeller.diameter_m ** np.array([4.0, 3.0, 2.0])
    normals = np.array([plane.normal for plane in planes])
    model = Hydrodynamics(
        vehicle=vehicle,
        added_mass=added_mass,
        term_axes=np.array(axes, dtype=int),
        term_factors=np.array(factors, dtype=int).reshape(-1, 2),
        term_values=np.array(values).reshape(-1, len(depths)).T,
        depths_m=np.array(depths),
        damping=-np.array([*vehicle.hull.damping_nspm, *vehicle.hull.damping_nms]),
        plane_forces=np.array([[getattr(plane, axis) for axis in AXES] for plane in planes]) * to_si,
        plane_positions_m=np.array([plane.position_m for plane in planes]),
        plane_normals=normals / np.linalg.norm(normals, axis=1, keepdims=True),
        plane_flow_gains=np.array([plane.flow_gain for plane in planes]),
        thrust=(1 - propeller.thrust_deduction) * propeller_scale * propeller.thrust,
        thrust_axis=transform_to_point([0.0, *propeller.thrust_line_m])[0],
        torque=-propeller.diameter_m * propeller_scale * propeller.torque,
        buoyancy_n=vehicle.net_buoyancy_kg * GRAVITY,
        righting_nm=(vehicle.mass_kg + vehicle.net_buoyancy_kg) * GRAVITY * vehicle.buoyancy_above_cg_m,
        trim_nm=vehicle.trim_kgm * GRAVITY,
    )
    if np.linalg.eigvalsh(model.mass_matrix + model.mass_matrix.T).min() <= 0:
        raise InputError(
            f"vehicle {vehicle.name!r}: hull: the added mass leaves no positive inertia; "
            "derivatives such as y.vdot are negative"
        )
    return model


def _cross(vector: Array, others: Array) -> Array:
    """Return the cross product of `vector` with one other vector, or with each row of `others`.

    `np.cross` is avoided because its handling of axes would take half the time of `net_loads`.
    """
    (x, y, z), (a, b, c) = vector, others.T
    return np.ascontiguousarray(np.array([y * c - z * b, z * a - x * c, x * b - y * a]).T)


def net_loads(model: Hydrodynamics, motion: Array, attitude: Array, planes: Array, rps: float, depth_m: float) -> Array:
    """Return the net forces and moments (X, Y, Z, K, M, N) at the centre of gravity, in calm water.

    `motion` is (u, v, w, p, q, r), `attitude` is (roll, pitch), `planes` holds the plane angles in radians, and `rps`
    is the shaft speed. The rigid-body Coriolis terms are included.
    """
    velocity, rate = motion[:3], motion[3:]
    reference = transform_to_point(model.vehicle.hull.reference_m)
    factors = np.concatenate([reference @ motion, np.abs(reference @ motion)])
    terms = model.terms_at(depth_m) * factors[model.term_factors].prod(axis=1)
    total: Array = reference.T @ (np.bincount(model.term_axes, terms, minlength=6) + model.damping * factors[:6])

    flow = velocity + _cross(rate, model.plane_positions_m)
    speed = np.linalg.norm(flow, axis=1)
    angle = planes + model.plane_flow_gains * np.arcsin(np.sum(flow * model.plane_normals, axis=1) / speed)
    total[0] += (speed * angle) ** 2 @ model.plane_forces[:, 0]
    total[1:] += (speed**2 * angle) @ model.plane_forces[:, 1:]

    propeller_terms = np.array([rps**2, rps * velocity[0], velocity[0] * abs(velocity[0])])
    total += model.thrust @ propeller_terms * model.thrust_axis
    total[3] += model.torque @ propeller_terms

    roll, pitch = attitude
    down = np.array([-np.sin(pitch), np.cos(pitch) * np.sin(roll), np.cos(pitch) * np.cos(roll)])
    momentum = model.rigid_mass * motion
    total[:3] -= model.buoyancy_n * down + _cross(rate, momentum[:3])
    total[3:] += model.righting_nm * np.array([-down[1], down[0], 0]) - _cross(rate, momentum[3:])
    total[4:] += model.trim_nm * np.array([down[2], -down[1]])
    return total
