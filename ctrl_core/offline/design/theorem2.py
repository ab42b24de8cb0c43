"""Lemma 1 and Theorem 2: the conditions under which the L1 loop stays near its reference system."""

import math
from dataclasses import dataclass

import numpy as np

from ctrl_core.offline.design.findings import Finding
from ctrl_core.offline.design.reference import reference_system
from ctrl_core.offline.design.systems import l1_norm, slowest_decay
from ctrl_core.onboard.kernel_config.l1 import StateSpace, realise
from ctrl_core.settings.controller import L1

# The uncertainty assumed: f may be this share of the state, plus this share of the largest command.
STATE_SHARE, COMMAND_SHARE = 0.05, 0.1
SLACK = 1e-3  # γ̄₁ as a share of the largest command, and the room left in the strict inequalities


@dataclass(frozen=True)
class Uncertainty:
    """In the units of the plant's states and inputs, which are all rad/s."""

    slope: float  # F
    bias_radps: float  # L₀
    start_radps: float  # ρ₀
    command_radps: float  # M_ω


@dataclass(frozen=True)
class Theorem2:
    """A figure that does not exist is infinite."""

    assumed: Uncertainty
    g_norm: float  # ‖G‖; the condition holds for any F below its inverse
    rho_1_radps: float
    rho_2_radps: float
    rho_r_radps: float  # bounds the reference system's state
    rho_ur_radps: float  # and its input
    conditions: list[Finding]

    @property
    def guaranteed(self) -> bool:
        return all(condition.holds for condition in self.conditions)


def assumed_uncertainty(max_command_radps: float) -> Uncertainty:
    small = COMMAND_SHARE * max_command_radps
    return Uncertainty(STATE_SHARE, small, small, max_command_radps)


def theorem2(plant: StateSpace, settings: L1, assumed: Uncertainty) -> Theorem2:
    """With K = 0, which serves whenever the autopilot alone is stable, as the paper assumes."""
    a, b, c, d = reference_system(plant, settings)
    n = len(plant.a)
    # The start acts as an impulse, so s times its effect is the response to it as a step.
    start = np.eye(len(a), n)
    inputs = [(b[:, :2], d[:, :2]), (b[:, 2:], d[:, 2:]), (a @ start, c @ start)]
    (g, h2, x_start), (ch3, u_command, u_start) = (
        [l1_norm(StateSpace(a, into, c[rows], through[rows])) for into, through in inputs]
        for rows in (slice(n), slice(n, None))
    )
    rho_1, rho_2 = x_start * assumed.start_radps, h2 * assumed.command_radps
    constant = assumed.slope * SLACK * assumed.command_radps + assumed.bias_radps  # L_ρr ρr + L₀, less F ρr
    loop_gain = g * assumed.slope if math.isfinite(g) else math.inf
    rho_r = rho_ur = math.inf
    if loop_gain < 1:
        rho_r = (1 + SLACK) * (rho_1 + rho_2 + g * constant) / (1 - loop_gain)
        rho_ur = ch3 * (assumed.slope * rho_r + constant)
        rho_ur += u_start * assumed.start_radps + u_command * assumed.command_radps
    conditions = [
        Finding("autopilot alone stable, as its slowest pole", slowest_decay(plant.a), "<", 0, "1/s"),
        Finding("H1 stable, as its slowest pole", slowest_decay(a), "<", 0, "1/s"),
        Finding("C·M⁻¹ proper, as its relative degree", _relative_degree(settings), ">=", 0),
        Finding("L1-norm condition, as ‖G‖ F", loop_gain, "<", 1),
    ]
    return Theorem2(assumed, g, rho_1, rho_2, rho_r, rho_ur, conditions)


def _relative_degree(settings: L1) -> int:
    """Of C·M⁻¹. CmBm is nonsingular, so M⁻¹ takes exactly one from that of C."""
    a, b, c, d = realise(settings.filter, "controller.l1.filter")
    markov = [d, *(c @ np.linalg.matrix_power(a, power) @ b for power in range(len(a)))]
    return next(degree for degree, term in enumerate(markov) if term.any()) - 1
