"""The paper's inner-loop plant Gp, and its reference system: the L1 loop as the sample period Ts goes to zero."""

import numpy as np
from scipy import linalg

from ctrl_core.arrays import Array
from ctrl_core.offline.design.linear_systems import state_space_from_equations
from ctrl_core.offline.design.trim import PITCH, ROLL, YAW, P, Q, Trim, V
from ctrl_core.onboard.kernel_config.l1 import StateSpace, realise
from ctrl_core.settings.controller import L1, Autopilot
from ctrl_core.vehicles.linear import plane_mix


def vehicle_with_autopilot(trim: Trim, autopilot: Autopilot) -> StateSpace:
    """Return the linear model of the vehicle under its PI autopilot, from the rate reference u_ad to (q, r).

    Speed and depth are fixed. So that one norm can compare them, the states are all scaled to rad/s: v/L, w/L, p, q, r,
    then the angles times u/L, and each integrator as the rate error that would move the planes as far.
    """
    kp, ki = np.radians(autopilot.kp_deg_per_radps), np.radians(autopilot.ki_deg_per_rad)
    kept, integrating = slice(V, YAW), ki > 0
    error_input = trim.b[kept] @ plane_mix(trim.model) * kp
    rate_output = np.eye(YAW - V)[Q - V : ROLL - V]

    def equations(x: Array, integral: Array, reference: Array) -> tuple[list[Array], Array]:
        """Return the derivatives of the vehicle's states and of the integrators, and the output (q, r)."""
        error = reference - rate_output @ x
        motion = trim.a[kept, kept] @ x + error_input @ error + error_input[:, integrating] @ integral
        return [motion, (np.diag(ki / kp) @ error)[integrating]], rate_output @ x

    a, b, c, d = state_space_from_equations(equations, [YAW - V, int(integrating.sum())], [2])
    length_m, scale = trim.model.vehicle.length_m, np.ones(len(a))
    scale[: P - V], scale[ROLL - V : YAW - V] = 1 / length_m, trim.speed_mps / length_m
    plant = StateSpace(scale[:, None] * a / scale, scale[:, None] * b, c / scale, d)
    return _without_steady_climb(plant) if integrating[0] else plant


def _without_steady_climb(plant: StateSpace) -> StateSpace:
    """Return the plant with its unobservable steady-climb mode removed.

    The pitch integrator can hold any steady climb, and the gyros cannot see one. The paper requires an observable
    plant, so the states are measured relative to the steady climb at the present pitch.
    """
    pitch = PITCH - V
    climb = linalg.svd(np.vstack([plant.a, plant.c]))[2][-1]
    drop_pitch = np.delete(np.eye(len(climb)), pitch, axis=0)
    projection = drop_pitch - np.outer(drop_pitch @ climb / climb[pitch], np.eye(len(climb))[pitch])
    return StateSpace(projection @ plant.a @ drop_pitch.T, projection @ plant.b, plant.c @ drop_pitch.T, plant.d)


def reference_system(plant: StateSpace, settings: L1) -> StateSpace:
    """Return the paper's reference system, from (f, ω_c) to (x_ref, u_ref), with K = 0.

    The plant's states come first, and the poles are those of the paper's H1. The disturbance σ_ref is the input that
    the desired model M(s) would need to give the plant's output, minus the input that the plant received.
    """
    model = realise(settings.model, "controller.l1.model")
    low_pass = realise(settings.filter, "controller.l1.filter")
    unmeasured_basis = linalg.null_space(model.c)
    feedforward = -np.linalg.inv(model.c @ np.linalg.solve(model.a, model.b))

    def equations(x: Array, unmeasured: Array, filtered: Array, f: Array, command: Array) -> tuple[list[Array], Array]:
        """Return the derivatives of the plant's, the model's unmeasured and the filter's states, and the outputs."""
        u = feedforward @ command - low_pass.c @ filtered
        motion = plant.a @ x + plant.b @ (u + f)
        drift = model.a @ (np.linalg.pinv(model.c) @ plant.c @ x + unmeasured_basis @ unmeasured)
        equivalent_input = np.linalg.solve(model.c @ model.b, plant.c @ motion - model.c @ drift)
        derivatives = [
            motion,
            unmeasured_basis.T @ (drift + model.b @ equivalent_input),
            low_pass.a @ filtered + low_pass.b @ (equivalent_input - u),
        ]
        return derivatives, np.vstack([x, u])

    return state_space_from_equations(equations, [len(plant.a), unmeasured_basis.shape[1], len(low_pass.a)], [2, 2])
