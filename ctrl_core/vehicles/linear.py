"""The nominal linear model in straight, deep flight, in a form that holds at every speed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.vehicles.hydrodynamics import Hydrodynamics, at_point, loads


@dataclass(frozen=True)
class LinearModel:
    """With x = (v, w, p, q, r): inertia ẋ = (u damping + still_damping) x + u² planes δ + restoring (roll, pitch)."""

    inertia: Array
    damping: Array
    planes: Array
    restoring: Array
    still_damping: Array

    def accelerations(self) -> tuple[Array, Array, Array]:
        """Damping, planes and restoring, each divided through by the inertia."""
        inverse = np.linalg.inv(self.inertia)
        return inverse @ self.damping, inverse @ self.planes, inverse @ self.restoring

    def still_accelerations(self) -> Array:
        return np.asarray(np.linalg.solve(self.inertia, self.still_damping), dtype=float)


def jacobian(function: Callable[[Array], Array], at: Array, step: float = 1e-7) -> Array:
    steps = step * np.eye(len(at))
    return np.array([(function(at + change) - function(at - change)) / (2 * step) for change in steps]).T


def linear_model(model: Hydrodynamics) -> LinearModel:
    def at_unit_speed(x: Array) -> Array:
        return loads(model, np.append(1, x[:5]), x[5:7], x[7:], 0, model.depths_m[-1])[1:]

    slopes = jacobian(at_unit_speed, np.zeros(7 + len(model.plane_forces)))
    reference = at_point(model.vehicle.hull.reference_m)
    still = (reference.T @ np.diag(model.damping) @ reference)[1:, 1:]
    return LinearModel(model.mass_matrix[1:, 1:], slopes[:, :5] - still, slopes[:, 7:], slopes[:, 5:7], still)


def plane_mix(model: Hydrodynamics) -> Array:
    """Plane angles for a unit effort to raise the nose, and for one to turn it to starboard.

    Unless the vehicle file gives the mix, it is the smallest movement that makes each moment alone,
    scaled so that the busiest plane moves by one.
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
