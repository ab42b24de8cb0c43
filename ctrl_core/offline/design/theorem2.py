"""The paper's Lemma 1 and Theorem 2: the conditions under which the L1 loop stays near its reference system."""

import math
from dataclasses import dataclass

import numpy as np

from ctrl_core.offline.design.findings import Finding
from ctrl_core.offline.design.linear_systems import l1_norm, max_pole_real_part
from ctrl_core.offline.design.reference_system import reference_system
from ctrl_core.onboard.kernel_config.l1 import StateSpace, realise
from ctrl_core.settings.controller import L1

# The assumed bound on the uncertainty f is a fraction of the state plus a fraction of the largest command.
STATE_FRACTION = 0.05
COMMAND_FRACTION = 0.1
SLACK = 1e-3  # γ̄₁ as a fraction of the largest command, and the margin left in the strict inequalities


@dataclass(frozen=True)
class Theorem2Assumptions:
    """The bounds that Theorem 2 assumes: ‖f‖ ≤ F ‖x‖ + L₀, and the largest initial state and command.

    They are in the units of the plant's states and inputs, which are all rad/s.
    """

    slope: float  # F
    bias_radps: float  # L₀
    start_radps: float  # ρ₀, which bounds the initial state
    command_radps: float  # M_ω, which bounds the rate command


@dataclass(frozen=True)
class Theorem2:
    """The norm, bounds and conditions of Lemma 1 and Theorem 2. A bound that does not exist is infinite."""

    assumed: Theorem2Assumptions
    g_norm: float  # ‖G‖; the condition holds for any F below its inverse
    rho_1_radps: float  # bounds the state's response to the initial state
    rho_2_radps: float  # bounds the state's response to the command
    rho_r_radps: float  # bounds the reference system's state
    rho_ur_radps: float  # bounds the reference system's input
    conditions: list[Finding]

    @property
    def guaranteed(self) -> bool:
        """Whether all of the conditions hold, so that the bounds are valid."""
        return all(condition.holds for condition in self.conditions)


def assumed_uncertainty(max_command_radps: float) -> Theorem2Assumptions:
    """Return the default bounds for Theorem 2, in proportion to the largest rate command."""
    bias_radps = COMMAND_FRACTION * max_command_radps
    return Theorem2Assumptions(STATE_FRACTION, bias_radps, bias_radps, max_command_radps)


def theorem2(plant: StateSpace, settings: L1, assumed: Theorem2Assumptions) -> Theorem2:
    """Evaluate the conditions and bounds of Lemma 1 and Theorem 2, for a plant and its L1 settings.

    The paper's feedback gain K is taken as 0. That is valid whenever the autopilot alone is stable, as the paper
    assumes.
    """
    a, b, c, d = reference_system(plant, settings)
    n = len(plant.a)
    # The initial state acts as an impulse, so its effect equals the step response of s times the system.
    start = np.eye(len(a), n)
    inputs = [(b[:, :2], d[:, :2]), (b[:, 2:], d[:, 2:]), (a @ start, c @ start)]
    (g, h2, x_start), (ch3, u_command, u_start) = (
        [l1_norm(StateSpace(a, input_matrix, c[rows], feedthrough[rows])) for input_matrix, feedthrough in inputs]
        for rows in (slice(n), slice(n, None))
    )
    rho_1, rho_2 = x_start * assumed.start_radps, h2 * assumed.command_radps
    constant = assumed.slope * SLACK * assumed.command_radps + assumed.bias_radps  # L_ρr ρr + L₀, minus F ρr
    loop_gain = g * assumed.slope if math.isfinite(g) else math.inf
    rho_r = rho_ur = math.inf
    if loop_gain < 1:
        rho_r = (1 + SLACK) * (rho_1 + rho_2 + g * constant) / (1 - loop_gain)
        rho_ur = ch3 * (assumed.slope * rho_r + constant)
        rho_ur += u_start * assumed.start_radps + u_command * assumed.command_radps
    conditions = [
        Finding("autopilot alone stable, as its slowest pole", max_pole_real_part(plant.a), "<", 0, "1/s"),
        Finding("H1 stable, as its slowest pole", max_pole_real_part(a), "<", 0, "1/s"),
        Finding("C·M⁻¹ proper, as its relative degree", _relative_degree(settings), ">=", 0),
        Finding("L1-norm condition, as ‖G‖ F", loop_gain, "<", 1),
    ]
    return Theorem2(assumed, g, rho_1, rho_2, rho_r, rho_ur, conditions)


def _relative_degree(settings: L1) -> int:
    """Return the relative degree of C·M⁻¹, for the L1 filter C and the desired model M.

    CmBm is nonsingular, so it is exactly one less than the relative degree of C.
    """
    a, b, c, d = realise(settings.filter, "controller.l1.filter")
    markov = [d, *(c @ np.linalg.matrix_power(a, power) @ b for power in range(len(a)))]
    return next(degree for degree, term in enumerate(markov) if term.any()) - 1
