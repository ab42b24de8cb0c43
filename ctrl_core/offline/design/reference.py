"""The paper's inner-loop plant Gp, and its reference system: the L1 loop as Ts goes to zero."""

import numpy as np
from scipy import linalg

from ctrl_core.arrays import Array
from ctrl_core.offline.design.systems import system_of
from ctrl_core.offline.design.trim import PITCH, ROLL, YAW, P, Q, Trim, V
from ctrl_core.onboard.kernel_config.l1 import StateSpace, realise
from ctrl_core.settings.controller import L1, Autopilot
from ctrl_core.vehicles.linear import plane_mix


def piloted_vehicle(trim: Trim, autopilot: Autopilot) -> StateSpace:
    """The vehicle under its PI autopilot, at a fixed speed and depth: from u_ad to (q, r).

    So that one norm can compare them, the states are all in rad/s: v/L, w/L, p, q, r, then the angles
    times u/L, and each integrator as the rate error that would move the planes as far.
    """
    kp, ki = np.radians(autopilot.kp_deg_per_radps), np.radians(autopilot.ki_deg_per_rad)
    kept, integrating = slice(V, YAW), ki > 0
    push = trim.b[kept] @ plane_mix(trim.model) * kp
    gyros = np.eye(YAW - V)[Q - V : ROLL - V]

    def rates(x: Array, integral: Array, reference: Array) -> tuple[list[Array], Array]:
        error = reference - gyros @ x
        motion = trim.a[kept, kept] @ x + push @ error + push[:, integrating] @ integral
        return [motion, (np.diag(ki / kp) @ error)[integrating]], gyros @ x

    a, b, c, d = system_of(rates, [YAW - V, int(integrating.sum())], [2])
    length_m, unit = trim.model.vehicle.length_m, np.ones(len(a))
    unit[: P - V], unit[ROLL - V : YAW - V] = 1 / length_m, trim.speed_mps / length_m
    plant = StateSpace(unit[:, None] * a / unit, unit[:, None] * b, c / unit, d)
    return _without_steady_climb(plant) if integrating[0] else plant


def _without_steady_climb(plant: StateSpace) -> StateSpace:
    """The pitch integrator can hold any steady climb, and the gyros cannot see one.

    The paper asks for an observable plant, so the states are measured from the climb at the present pitch.
    """
    pitch = PITCH - V
    climb = linalg.svd(np.vstack([plant.a, plant.c]))[2][-1]
    others = np.delete(np.eye(len(climb)), pitch, axis=0)
    measured = others - np.outer(others @ climb / climb[pitch], np.eye(len(climb))[pitch])
    return StateSpace(measured @ plant.a @ others.T, measured @ plant.b, plant.c @ others.T, plant.d)


def reference_system(plant: StateSpace, settings: L1) -> StateSpace:
    """From (f, ω_c) to (x_ref, u_ref), with K = 0. The plant's states come first, and its poles are H1's.

    σ_ref is the input that M(s) would need to give the plant's output, less the input that the plant got.
    """
    model = realise(settings.model, "controller.l1.model")
    low_pass = realise(settings.filter, "controller.l1.filter")
    unseen = linalg.null_space(model.c)
    feedforward = -np.linalg.inv(model.c @ np.linalg.solve(model.a, model.b))

    def rates(x: Array, zeros: Array, filtered: Array, f: Array, command: Array) -> tuple[list[Array], Array]:
        u = feedforward @ command - low_pass.c @ filtered
        motion = plant.a @ x + plant.b @ (u + f)
        drift = model.a @ (np.linalg.pinv(model.c) @ plant.c @ x + unseen @ zeros)
        needed = np.linalg.solve(model.c @ model.b, plant.c @ motion - model.c @ drift)
        following = [
            motion,
            unseen.T @ (drift + model.b @ needed),
            low_pass.a @ filtered + low_pass.b @ (needed - u),
        ]
        return following, np.vstack([x, u])

    return system_of(rates, [len(plant.a), unseen.shape[1], len(low_pass.a)], [2, 2])
