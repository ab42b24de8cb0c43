"""Trim a vehicle in straight and level flight at a speed and depth, and linearise it there."""

from dataclasses import dataclass

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.vehicles.description import Servo, Vehicle
from ctrl_core.vehicles.hydrodynamics import Hydrodynamics, hydrodynamics, net_loads
from ctrl_core.vehicles.linear import LinearModel, jacobian, linear_model, plane_mix

# Indices into the state vector, for flight northward.
U, V, W, P, Q, R, ROLL, PITCH, YAW, EAST, DEPTH = range(11)
STATES = 11

_UNKNOWN_STATES = [U, V, W, ROLL, PITCH, YAW]  # solved for, with the plane angles
_STEADY_STATES = [U, V, W, P, Q, R, EAST, DEPTH]  # their derivatives are zero at trim

# The extended law's speed loop.
SPEED_BAND = (1.0, 1.03)  # the speeds that it accepts, as fractions of the commanded speed
SHAFT_RANGE = (0.5, 1.5)  # the shaft speeds that it may use, as fractions of the nominal one
_SHAFT_ITERATIONS = 2

# Newton's method.
_MAX_ITERATIONS = 60
_MAX_STEP_RAD = 0.1
_TOLERANCE_RAD = 1e-9


class NoTrim(InputError):
    """The error raised when a vehicle cannot fly straight and level at the requested speed and depth."""


@dataclass(frozen=True)
class Trim:
    """A steady state, with ẋ = a x + b δ for small departures from it."""

    model: Hydrodynamics  # the model that the controller assumes, which may differ from the trimmed vehicle
    nominal: LinearModel  # the linear form of `model`
    state: Array
    planes_rad: Array
    a: Array
    b: Array
    servo: Servo

    @property
    def speed_mps(self) -> float:
        """The forward speed through the water. It is near the commanded speed, but not equal to it."""
        return float(self.state[U])

    @property
    def travel_fraction(self) -> float:
        """The largest plane angle at trim, as a fraction of that plane's limit."""
        limits = np.radians([plane.limit_deg for plane in self.model.vehicle.planes])
        return float(np.abs(self.planes_rad / limits).max())


def state_rates(model: Hydrodynamics, state: Array, planes_rad: Array, rps: float) -> Array:
    """Return the time derivative of the state, by the nonlinear model, for these plane angles and shaft speed."""
    u, v, w, p, q, r, roll, pitch, yaw = state[:EAST]
    force = net_loads(model, state[:ROLL], state[ROLL:YAW], planes_rad, rps, state[DEPTH])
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
    use_mix: bool,
    speed_loop: bool = False,
    assumed_vehicle: Vehicle | None = None,
) -> Trim:
    """Find straight and level flight at a commanded speed and depth, or raise NoTrim.

    Args:
        use_mix: Whether the planes move together by the paper's mix. Otherwise each one is free.
        speed_loop: Whether the extended law's speed loop sets the shaft speed.
        assumed_vehicle: The vehicle that the controller assumes, if that is not `vehicle`.
    """
    model, assumed_model = hydrodynamics(vehicle), hydrodynamics(assumed_vehicle or vehicle)
    plane_basis = plane_mix(assumed_model) if use_mix else np.eye(len(vehicle.planes))
    propeller = assumed_model.vehicle.propeller
    rps = nominal_rps = speed_mps * propeller.rev_per_m
    result = _trim_at_shaft_speed(model, assumed_model, plane_basis, rps, speed_mps, depth_m)
    for _ in range(_SHAFT_ITERATIONS if speed_loop else 0):
        rps *= np.clip(result.speed_mps / speed_mps, *SPEED_BAND) * speed_mps / result.speed_mps
        rps = min(float(np.clip(rps / nominal_rps, *SHAFT_RANGE)) * nominal_rps, propeller.max_rps)
        result = _trim_at_shaft_speed(model, assumed_model, plane_basis, rps, speed_mps, depth_m)
    return result


def _trim_at_shaft_speed(
    model: Hydrodynamics, assumed_model: Hydrodynamics, plane_basis: Array, rps: float, speed_mps: float, depth_m: float
) -> Trim:
    """Solve for straight and level flight at a fixed shaft speed, or raise NoTrim.

    Each column of `plane_basis` is one independent combination of plane angles. `speed_mps` is the initial guess.
    """

    def unpack(unknowns: Array) -> tuple[Array, Array]:
        """Return the state and the plane angles that a vector of unknowns represents."""
        state = np.zeros(STATES)
        state[_UNKNOWN_STATES], state[DEPTH] = unknowns[: len(_UNKNOWN_STATES)], depth_m
        state[:P] *= speed_mps  # so that every unknown is an angle, or a ratio of similar size
        return state, plane_basis @ unknowns[len(_UNKNOWN_STATES) :]

    def residual(unknowns: Array) -> Array:
        """Return the state derivatives that must be zero at trim."""
        return state_rates(model, *unpack(unknowns), rps)[_STEADY_STATES]

    # Newton's method. With redundant planes, the minimum-norm step keeps their angles small.
    unknowns = np.eye(len(_UNKNOWN_STATES) + plane_basis.shape[1])[0]
    for _ in range(_MAX_ITERATIONS):
        step, _, rank, _ = np.linalg.lstsq(jacobian(residual, unknowns), -residual(unknowns), rcond=None)
        size = np.abs(step).max()
        if size < _TOLERANCE_RAD and rank == len(_STEADY_STATES):
            return _linearise(model, assumed_model, *unpack(unknowns), rps)
        unknowns = unknowns + step * _MAX_STEP_RAD / max(size, _MAX_STEP_RAD)
    raise NoTrim(
        f"vehicle {model.vehicle.name!r} has no straight and level flight at {speed_mps:g} m/s and {depth_m:g} m; "
        "try a higher speed, or check its net buoyancy, propeller and planes"
    )


def _linearise(model: Hydrodynamics, assumed_model: Hydrodynamics, state: Array, planes_rad: Array, rps: float) -> Trim:
    """Return the Trim at a steady state, with the Jacobians of `model` there."""
    a = jacobian(lambda x: state_rates(model, x, planes_rad, rps), state)
    b = jacobian(lambda angles: state_rates(model, state, angles, rps), planes_rad)
    return Trim(assumed_model, linear_model(assumed_model), state, planes_rad, a, b, model.vehicle.servo)
