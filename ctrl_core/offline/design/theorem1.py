"""Theorem 1: the bound on the path-following error. docs/design.md derives the gain condition."""

import math
from dataclasses import dataclass

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.design.findings import Finding
from ctrl_core.settings.controller import Guidance

DECAY_SHARE = 0.95  # δ_λ: the share of the decay that is spent on the rate error
MAX_C = 1 / math.sqrt(2)


@dataclass(frozen=True)
class Premises:
    """What the theorem takes as given. Speeds are over ground."""

    min_speed_mps: float
    max_speed_mps: float
    max_curvature: float  # 1/m
    max_command_radps: float  # ω_c,max
    rate_error_radps: float  # δ_ω
    start_angle_rad: float  # between the velocity and the path, on which the vehicle starts


@dataclass(frozen=True)
class Theorem1:
    """The figures mean something only if `guaranteed`."""

    c: float
    c1_m: float
    decay_per_s: float  # λ
    region_m: float  # the region of attraction, along each of its two axes
    region_deg: float
    ultimate_bound_m: float  # as printed
    tight_bound_m: float  # what the same argument gives
    conditions: list[Finding]
    printed_decay: Finding  # the paper's own condition on λ, which the derivation does not need

    @property
    def guaranteed(self) -> bool:
        return all(condition.holds for condition in self.conditions)


def decay_rate(gains: Guidance, given: Premises, c: Array, c1: Array) -> Array:
    """The largest λ with V̇ ≤ −2λV throughout the region, under perfect rate tracking. It may be negative."""
    closing = given.min_speed_mps * (1 - 2 * c**2) / np.hypot(gains.approach_m, c * c1)
    aligning = gains.attitude_gain_per_s * (1 - c**2)
    weakest = (closing + aligning) / 2 - np.hypot((closing - aligning) / 2, given.max_speed_mps / c1)
    return np.asarray(np.minimum(weakest, gains.target_gain_per_s))


def c_limit(gains: Guidance, given: Premises, c: Array, c1: Array) -> Array:
    """The paper's limit on c, with ω_T and ω_DT at their largest in the region."""
    reach_m, bend = c * c1, given.max_curvature
    # The target starts abeam of the vehicle, and runs fastest when that is on the inside of a bend.
    target_radps = bend * given.max_speed_mps / np.maximum(1 - bend * reach_m, 1e-3)
    lead_m = np.minimum(target_radps / gains.target_gain_per_s, 1) * reach_m
    sideways_mps = given.max_speed_mps * np.minimum(2 * c + reach_m / gains.approach_m, 1) + target_radps * lead_m
    spare_radps = given.max_command_radps - target_radps - sideways_mps / gains.approach_m
    return np.asarray(np.minimum(spare_radps / (2 * gains.attitude_gain_per_s), MAX_C))


def theorem1(gains: Guidance, given: Premises, region: tuple[float, float] | None = None) -> Theorem1:
    """For `region`, which is (c, c₁); or else for the one that serves these gains best."""
    c, c1 = region or _best_region(gains, given)
    at = (gains, given, np.array(c), np.array(c1))
    decay, error = float(decay_rate(*at)), given.rate_error_radps
    floor = error / (2 * decay * DECAY_SHARE) if decay > 0 else math.inf  # √V is sure to fall above this
    printed_limit = given.min_speed_mps / (c1**2 * math.hypot(gains.approach_m, c * c1))
    return Theorem1(
        c=c,
        c1_m=c1,
        decay_per_s=decay,
        region_m=c * c1,
        region_deg=math.degrees(2 * math.asin(c)),
        ultimate_bound_m=c1 * math.sqrt(c * floor),
        tight_bound_m=c1 * floor,
        conditions=[
            Finding("c, within the rate-command limit", c, "<", float(c_limit(*at))),
            Finding("gain condition on k_γ, k_R and d, as the λ they secure", decay, ">", 0, "1/s"),
            Finding("δω, below 2 λ δλ c", error, "<", 2 * max(decay, 0) * DECAY_SHARE * c, "rad/s"),
            Finding("start inside the region, as √V", math.sin(given.start_angle_rad / 2), "<=", c),
        ],
        printed_decay=Finding(
            "λ as printed, for the least λ that δω allows",
            error / (2 * DECAY_SHARE * c),
            "<",
            printed_limit,
            "1/s",
        ),
    )


def _best_region(gains: Guidance, given: Premises) -> tuple[float, float]:
    """Of the regions that meet every condition, the one with the tightest bound; or else the nearest."""
    c, c1 = np.meshgrid(np.geomspace(1e-4, 0.7, 300), gains.approach_m * np.geomspace(1e-3, 30, 300))
    decay = decay_rate(gains, given, c, c1)
    bearable_radps = 2 * decay * DECAY_SHARE * c
    allowed = c < c_limit(gains, given, c, c1)
    sound = allowed & (bearable_radps > given.rate_error_radps) & (c >= math.sin(given.start_angle_rad / 2))
    if sound.any():
        row = np.where(sound, decay / c1, -np.inf).max(axis=1).argmax()
        column = np.where(sound[row], bearable_radps[row], -np.inf).argmax()  # and the widest margin with it
    else:
        candidates = np.where(allowed | ~allowed.any(), bearable_radps, -np.inf)
        row, column = np.unravel_index(candidates.argmax(), c.shape)
    return float(c[row, column]), float(c1[row, column])
