"""The paper's Theorem 1: the bound on the path-following error. docs/design.md derives the gain condition."""

import math
from dataclasses import dataclass

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.design.findings import Finding
from ctrl_core.settings.controller import Guidance

DECAY_FRACTION = 0.95  # δ_λ: the fraction of the decay rate that is used to overcome the rate error
MAX_C = 1 / math.sqrt(2)  # at this c, the region of attraction reaches a direction error of 90°


@dataclass(frozen=True)
class Theorem1Assumptions:
    """The bounds that Theorem 1 assumes. Speeds are over ground."""

    min_speed_mps: float
    max_speed_mps: float
    max_curvature: float  # 1/m
    max_command_radps: float  # ω_c,max
    rate_error_radps: float  # δ_ω
    start_angle_rad: float  # between the velocity and the path, on which the vehicle starts


@dataclass(frozen=True)
class Theorem1:
    """Theorem 1's region of attraction, error bounds and conditions. The bounds are valid only if `guaranteed`."""

    c: float  # the region of attraction is V ≤ c², for the Lyapunov function V
    c1_m: float  # c₁: the length by which V scales the position error
    decay_per_s: float  # λ
    region_m: float  # the region of attraction, along each of its two axes
    region_deg: float
    ultimate_bound_m: float  # by the paper's formula
    tight_bound_m: float  # the tighter bound that the same proof gives
    conditions: list[Finding]
    printed_decay: Finding  # the paper's own condition on λ, which the derivation does not need

    @property
    def guaranteed(self) -> bool:
        """Whether all of the theorem's conditions hold."""
        return all(condition.holds for condition in self.conditions)


def decay_rate(gains: Guidance, assumptions: Theorem1Assumptions, c: Array, c1: Array) -> Array:
    """Return the largest λ with V̇ ≤ −2λV throughout the region (c, c₁), under perfect rate tracking.

    V is the paper's Lyapunov function. The result may be negative.
    """
    position_decay = assumptions.min_speed_mps * (1 - 2 * c**2) / np.hypot(gains.approach_m, c * c1)
    attitude_decay = gains.attitude_gain_per_s * (1 - c**2)
    coupled_decay = (position_decay + attitude_decay) / 2 - np.hypot(
        (position_decay - attitude_decay) / 2, assumptions.max_speed_mps / c1
    )
    return np.asarray(np.minimum(coupled_decay, gains.target_gain_per_s))


def c_limit(gains: Guidance, assumptions: Theorem1Assumptions, c: Array, c1: Array) -> Array:
    """Return the largest c that keeps the rate command within its limit, by the paper's condition.

    The turn rates of the path frame, ω_T, and of the desired direction, ω_DT, are taken at their largest in the region.
    """
    region_m, curvature = c * c1, assumptions.max_curvature
    # The virtual target starts abeam of the vehicle, and moves fastest when the vehicle is on the inside of a bend.
    target_radps = curvature * assumptions.max_speed_mps / np.maximum(1 - curvature * region_m, 1e-3)
    lead_m = np.minimum(target_radps / gains.target_gain_per_s, 1) * region_m
    sideways_mps = (
        assumptions.max_speed_mps * np.minimum(2 * c + region_m / gains.approach_m, 1) + target_radps * lead_m
    )
    spare_radps = assumptions.max_command_radps - target_radps - sideways_mps / gains.approach_m
    return np.asarray(np.minimum(spare_radps / (2 * gains.attitude_gain_per_s), MAX_C))


def theorem1(gains: Guidance, assumptions: Theorem1Assumptions, region: tuple[float, float] | None = None) -> Theorem1:
    """Evaluate Theorem 1's conditions and bounds for the guidance gains.

    `region` is the pair (c, c₁). By default, the best region for these gains is searched for.
    """
    c, c1 = region or _best_region(gains, assumptions)
    arguments = (gains, assumptions, np.array(c), np.array(c1))
    decay, rate_error = float(decay_rate(*arguments)), assumptions.rate_error_radps
    # √V is guaranteed to decrease while it is above this level.
    ultimate_level = rate_error / (2 * decay * DECAY_FRACTION) if decay > 0 else math.inf
    printed_limit = assumptions.min_speed_mps / (c1**2 * math.hypot(gains.approach_m, c * c1))
    return Theorem1(
        c=c,
        c1_m=c1,
        decay_per_s=decay,
        region_m=c * c1,
        region_deg=math.degrees(2 * math.asin(c)),
        ultimate_bound_m=c1 * math.sqrt(c * ultimate_level),
        tight_bound_m=c1 * ultimate_level,
        conditions=[
            Finding("c, within the rate-command limit", c, "<", float(c_limit(*arguments))),
            Finding("gain condition on k_γ, k_R and d, as the λ they secure", decay, ">", 0, "1/s"),
            Finding("δω, below 2 λ δλ c", rate_error, "<", 2 * max(decay, 0) * DECAY_FRACTION * c, "rad/s"),
            Finding("start inside the region, as √V", math.sin(assumptions.start_angle_rad / 2), "<=", c),
        ],
        printed_decay=Finding(
            "λ as printed, for the least λ that δω allows",
            rate_error / (2 * DECAY_FRACTION * c),
            "<",
            printed_limit,
            "1/s",
        ),
    )


def _best_region(gains: Guidance, assumptions: Theorem1Assumptions) -> tuple[float, float]:
    """Return the (c, c₁) with the tightest error bound among those that meet every condition, by a grid search.

    If none meets them all, return the one that tolerates the largest rate error.
    """
    c, c1 = np.meshgrid(np.geomspace(1e-4, 0.7, 300), gains.approach_m * np.geomspace(1e-3, 30, 300))
    decay = decay_rate(gains, assumptions, c, c1)
    tolerated_radps = 2 * decay * DECAY_FRACTION * c
    allowed = c < c_limit(gains, assumptions, c, c1)
    feasible = (
        allowed & (tolerated_radps > assumptions.rate_error_radps) & (c >= math.sin(assumptions.start_angle_rad / 2))
    )
    if feasible.any():
        row = np.where(feasible, decay / c1, -np.inf).max(axis=1).argmax()
        column = np.where(
            feasible[row], tolerated_radps[row], -np.inf
        ).argmax()  # the c with the widest margin, at that c₁
    else:
        candidates = np.where(allowed | ~allowed.any(), tolerated_radps, -np.inf)
        row, column = np.unravel_index(candidates.argmax(), c.shape)
    return float(c[row, column]), float(c1[row, column])
