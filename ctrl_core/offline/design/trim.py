"""Straight and level flight at a speed and depth, and the linear model about it."""

from dataclasses import dataclass

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.vehicles.description import Servo, Vehicle
from ctrl_core.vehicles.hydrodynamics import Hydrodynamics, hydrodynamics, loads
from ctrl_core.vehicles.linear import LinearModel, jacobian, linear_model, plane_mix

# The state, for flight northward.
U, V, W, P, Q, R, ROLL, PITCH, YAW, EAST, DEPTH = range(11)
STATES = 11

_FREE = [U, V, W, ROLL, PITCH, YAW]
_BALANCED = [U, V, W, P, Q, R, EAST, DEPTH]
SPEED_BAND, SHAFT_REACH = (1.0, 1.03), (0.5, 1.5)  # of the speed loop, as shares of what is commanded
_SHAFT_STEPS = 2
_MAX_STEPS, _MAX_STEP_RAD, _SETTLED_RAD = 60, 0.1, 1e-9


class NoTrim(InputError):
    """The vehicle cannot fly straight and level there."""


@dataclass(frozen=True)
class Trim:
    """A steady state, with ẋ = a x + b δ for small departures from it."""

    model: Hydrodynamics  # these two are what the controller believes
    nominal: LinearModel
    state: Array
    planes_rad: Array
    a: Array
    b: Array
    servo: Servo

    @property
    def speed_mps(self) -> float:
        """Through the water. It is near the commanded speed, not on it."""
        return float(self.state[U])

    @property
    def travel_used(self) -> float:
        """The share of its travel that the busiest plane needs."""
        limits = np.radians([plane.limit_deg for plane in self.model.vehicle.planes])
        return float(np.abs(self.planes_rad / limits).max())


def state_rates(model: Hydrodynamics, state: Array, planes_rad: Array, rps: float) -> Array:
    u, v, w, p, q, r, roll, pitch, yaw = state[:EAST]
    force = loads(model, state[:ROLL], state[ROLL:YAW], planes_rad, rps, state[DEPTH])
    (sr, sp, sy), (cr, cp, cy) = np.sin([roll, pitch, yaw]), np.cos([roll, pitch, yaw])
    turning, sideways, downward = q * sr + r * cr, v * cr - w * sr, v * sr + w * cr
    euler_rates = [p + turning * sp / cp, q * cr - r * sr, turning / cp]
    velocity = [(u * cp + downward * sp) * sy + sideways * cy, downward * cp - u * sp]
    return np.concatenate([np.linalg.solve(model.mass_matrix, force), euler_rates, velocity])


def trim(
    vehicle: Vehicle,
    speed_mps: float,
    depth_m: float,
    *,
    mixed: bool,
    regulated: bool = False,
    believed: Vehicle | None = None,
) -> Trim:
    """Trim at a commanded speed, with the planes tied by the paper's mix or each one free.

    `regulated` says that the extended law's speed loop sets the shaft. `believed` is
    the controller's vehicle, if that is another.
    """
    model, known = hydrodynamics(vehicle), hydrodynamics(believed or vehicle)
    ways, propeller = plane_mix(known) if mixed else np.eye(len(vehicle.planes)), known.vehicle.propeller
    rps = usual_rps = speed_mps * propeller.rev_per_m
    level = _at_shaft_speed(model, known, ways, rps, speed_mps, depth_m)
    for _ in range(_SHAFT_STEPS if regulated else 0):
        rps *= np.clip(level.speed_mps / speed_mps, *SPEED_BAND) * speed_mps / level.speed_mps
        rps = min(float(np.clip(rps / usual_rps, *SHAFT_REACH)) * usual_rps, propeller.max_rps)
        level = _at_shaft_speed(model, known, ways, rps, speed_mps, depth_m)
    return level


def _at_shaft_speed(
    model: Hydrodynamics, known: Hydrodynamics, ways: Array, rps: float, speed_mps: float, depth_m: float
) -> Trim:
    def unpack(unknowns: Array) -> tuple[Array, Array]:
        state = np.zeros(STATES)
        state[_FREE], state[DEPTH] = unknowns[: len(_FREE)], depth_m
        state[:P] *= speed_mps  # so that every unknown is an angle, or like one
        return state, ways @ unknowns[len(_FREE) :]

    def imbalance(unknowns: Array) -> Array:
        return state_rates(model, *unpack(unknowns), rps)[_BALANCED]

    # Newton's method. With planes to spare, the shortest step keeps their angles small.
    unknowns = np.eye(len(_FREE) + ways.shape[1])[0]
    for _ in range(_MAX_STEPS):
        step, _, rank, _ = np.linalg.lstsq(jacobian(imbalance, unknowns), -imbalance(unknowns), rcond=None)
        size = np.abs(step).max()
        if size < _SETTLED_RAD and rank == len(_BALANCED):
            return _linearised(model, known, *unpack(unknowns), rps)
        unknowns = unknowns + step * _MAX_STEP_RAD / max(size, _MAX_STEP_RAD)
    raise NoTrim(
        f"vehicle {model.vehicle.name!r} has no straight and level flight at {speed_mps:g} m/s and {depth_m:g} m; "
        "try a higher speed, or check its net buoyancy, propeller and planes"
    )


def _linearised(model: Hydrodynamics, known: Hydrodynamics, state: Array, planes_rad: Array, rps: float) -> Trim:
    a = jacobian(lambda x: state_rates(model, x, planes_rad, rps), state)
    b = jacobian(lambda angles: state_rates(model, state, angles, rps), planes_rad)
    return Trim(known, linear_model(known), state, planes_rad, a, b, model.vehicle.servo)
