"""The nominal linear model in straight, deep flight, in a form that holds at every speed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.vehicles.hydrodynamics import Hydrodynamics, net_loads, transform_to_point


@dataclass(frozen=True)
class LinearModel:
    """The linear dynamics of x = (v, w, p, q, r), for any forward speed u and plane angles δ.

    inertia ẋ = (u damping + zero_speed_damping) x + u² planes δ + restoring (roll, pitch)
    """

    inertia: Array
    damping: Array
    planes: Array
    restoring: Array
    zero_speed_damping: Array

    def acceleration_matrices(self) -> tuple[Array, Array, Array]:
        """Return the damping, planes and restoring matrices, each premultiplied by the inverse of the inertia."""
        inverse = np.linalg.inv(self.inertia)
        return inverse @ self.damping, inverse @ self.planes, inverse @ self.restoring

    def zero_speed_acceleration_matrix(self) -> Array:
        """Return the speed-independent damping matrix, premultiplied by the inverse of the inertia."""
        return np.asarray(np.linalg.solve(self.inertia, self.zero_speed_damping), dtype=float)


def jacobian(function: Callable[[Array], Array], point: Array, step: float = 1e-7) -> Array:
    """Return the Jacobian of `function` at `point`, by central differences."""
    steps = step * np.eye(len(point))
    return np.array([(function(point + change) - function(point - change)) / (2 * step) for change in steps]).T


def linear_model(model: Hydrodynamics) -> LinearModel:
    """Linearise the force model about straight, level flight in deep water."""

    def forces_at_unit_speed(x: Array) -> Array:
        """Return (Y, Z, K, M, N) at u = 1 m/s, for x = (v, w, p, q, r, roll, pitch, plane angles)."""
        return net_loads(model, np.append(1, x[:5]), x[5:7], x[7:], 0, model.depths_m[-1])[1:]

    derivatives = jacobian(forces_at_unit_speed, np.zeros(7 + len(model.plane_forces)))
    reference = transform_to_point(model.vehicle.hull.reference_m)
    zero_speed = (reference.T @ np.diag(model.damping) @ reference)[1:, 1:]
    return LinearModel(
        model.mass_matrix[1:, 1:], derivatives[:, :5] - zero_speed, derivatives[:, 7:], derivatives[:, 5:7], zero_speed
    )


def plane_mix(model: Hydrodynamics) -> Array:
    """Return the planes × 2 mixing matrix: the plane angles for a unit nose-up demand, and for a starboard one.

    Unless the vehicle file gives the mix, each column is the smallest deflection that makes its moment and no other,
    scaled so that the largest angle is one.
    """
    vehicle = model.vehicle
    moments = model.plane_forces[:, 3:].T
    if vehicle.planes[0].mix is not None:
        # The file follows the paper, whose positive horizontal effort turns to port.
        mix = np.array([plane.mix for plane in vehicle.planes]) * [1, -1]
    else:
        mix = np.linalg.pinv(moments)[:, 1:]
    for column, (name, key) in enumerate([("pitch", "m"), ("yaw", "n")]):
        if moments[1 + column] @ mix[:, column] <= 1e-9 * np.abs(moments).max() * np.abs(mix).max():
            raise InputError(
                f"vehicle {vehicle.name!r}: planes: they make no {name} moment, or one of the wrong sign; "
                f"check each plane's {key} and mix"
            )
    return np.asarray(mix if vehicle.planes[0].mix is not None else mix / np.abs(mix).max(axis=0))
