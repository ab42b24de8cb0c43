"""Tune a controller for a trimmed vehicle."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.design.findings import Finding
from ctrl_core.offline.design.linear_systems import ComplexArray, max_pole_real_part
from ctrl_core.offline.design.loops import (
    CROSS_TRACK_STATES,
    cross_track_to_rates,
    gyro_smoothing_weight,
    line_of_sight_gains,
    linearised_loops,
    paper_loop,
)
from ctrl_core.offline.design.margins import Margins, margins, required_delay_margin_s
from ctrl_core.offline.design.reference_system import vehicle_with_autopilot
from ctrl_core.offline.design.trim import ROLL, STATES, Q, Trim
from ctrl_core.onboard.kernel_config import schedule
from ctrl_core.settings.controller import L1, Autopilot, ControllerSettings, Extended, Guidance, System
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.linear import plane_mix
from ctrl_core.vehicles.scale import time_scale

MIN_GAIN_MARGIN = 1.4  # both up and down
MIN_PHASE_MARGIN_DEG = 18.0
PERTURBED_GAIN_MARGIN = 1.15  # both up and down, for a vehicle sampled from the uncertainty
MAX_MEAN_RATE_DEGPS = 2.1  # the mean plane rate allowed on the BB2; Froude-scaled for other vehicles
MAX_MEAN_RATE_FRACTION = 0.3  # the mean plane rate allowed, as a fraction of the rate limit

# The extended law: factors on its defaults, in the order in which they are tried.
BANDWIDTH_FACTORS = (1.0, 0.85, 0.7, 0.5, 0.35, 0.25)
LEAD_FACTORS = (1.0, 0.5, 2.0)  # the default lead is zero if the servos have no latency
ADAPTATION_FACTORS = (1.0, 0.4)  # a model error destabilises adaptation more than tracking

# The paper's law: the proportions that are kept from the paper.
INTEGRAL_RATIO = 1 / 6  # K_I / K_P, over the autopilot's bandwidth
FAST_POLE_RATIO = 10.0  # the two fast poles of the L1 filter C(s), over its slow one

# The paper's law: the cost of the search.
OFFSET_LENGTHS = 0.01  # a cross-track error of this many lengths costs as much as the planes at their full rate
SWERVE_LENGTHS = 3.0  # the length scale of the test path's swerve
MIN_RETURN_DIFFERENCE = 0.45  # the distance that every eigenvalue of the open loop L must keep from −1
MAX_NOISE_FRACTION = 0.65  # the part of the allowed mean plane rate that gyro noise may use
# The limit on k_R and on C(s)'s bandwidth, times the time that a plane takes to reach its stop.
# Above it, the planes' rate limit starts an oscillation.
MAX_BANDWIDTH_TRAVEL_RAD = 0.7
_UNSTABLE_COST = 1e6
_PENALTY_WEIGHT = 20.0

# The paper's law: the search grid, in quarter octaves.
_STEP_SIZES = (4, 2, 1)
_MAX_GRID_INDEX = 28
# How far C(s)'s bandwidth may be below k_R. The cost has no disturbance term, so without this limit the bandwidth
# would drift to zero. C(s) is also kept no faster than M(s).
_MAX_FILTER_BELOW_GUIDANCE = 8

# Five bandwidths on that grid: the autopilot's in pitch and yaw, C(s)'s in pitch and yaw, and k_R.
GridPoint = tuple[int, ...]


def margin_findings(loop_margins: list[Margins], vehicle: Vehicle) -> list[Finding]:
    """Return the findings that the worst delay, phase and gain margins among a design's loops are large enough."""
    gain = min(min(each.gain_up, 1 / each.gain_down) for each in loop_margins)
    return [
        Finding(
            "delay margin", min(each.delay_s for each in loop_margins), ">=", required_delay_margin_s(vehicle), "s"
        ),
        Finding("phase margin", min(each.phase_deg for each in loop_margins), ">=", MIN_PHASE_MARGIN_DEG, "°"),
        Finding("gain margin, each way", gain, ">=", MIN_GAIN_MARGIN),
    ]


def max_mean_plane_rate_degps(vehicle: Vehicle) -> float:
    """Return the highest mean plane rate that a design may have on this vehicle."""
    return min(
        MAX_MEAN_RATE_DEGPS / time_scale(vehicle),
        MAX_MEAN_RATE_FRACTION * min(plane.rate_degps for plane in vehicle.planes),
    )


def count_unstable(mission: Mission, perturbed_trims: Sequence[Trim]) -> int:
    """Return how many of the perturbed vehicles are unstable, or nearly so, under the mission's controller."""
    gains = (1 / PERTURBED_GAIN_MARGIN, 1.0, PERTURBED_GAIN_MARGIN)
    return sum(
        not all(loop.is_stable(gain) for loop in linearised_loops(mission, each) for gain in gains)
        for each in perturbed_trims
    )


def tune_controller(
    mission: Mission, trim: Trim, perturbed_trims: Sequence[Trim] = (), detuning: float = 1.0
) -> ControllerSettings:
    """Return tuned controller settings for the mission's preset. They are the best found, so check their margins.

    `perturbed_trims` are those of vehicles sampled from the uncertainty, which should also be stable. A `detuning`
    above 1 asks for that many times less plane activity.
    """
    return (_tune_paper if mission.controller.preset == "paper" else _tune_extended)(
        mission, trim, perturbed_trims, detuning
    )


def _with_controller(mission: Mission, settings: ControllerSettings) -> Mission:
    """Return a copy of the mission with these controller settings."""
    return mission.model_copy(update={"controller": settings})


def _round_significant(value: float) -> float:
    """Round to three significant digits."""
    return float(f"{value:.3g}")


def _tune_extended(
    mission: Mission, trim: Trim, perturbed_trims: Sequence[Trim], detuning: float
) -> ControllerSettings:
    """Tune the extended law, starting from its defaults.

    The calm-water and the seaway bandwidths are each reduced, and the lead is varied, until the margins are met.
    """
    vehicle = mission.vehicle
    calm, seaway = schedule.bandwidths(Extended(), vehicle)

    def scaled_mission(calm_factor: float, seaway_factor: float, adaptation: float, lead: float) -> Mission:
        """Return the mission with the default bandwidths and lead multiplied by these factors."""
        extended = Extended(
            tracking_radps=_round_significant(calm_factor * calm.tracking_radps / detuning),
            adaptation_radps=_round_significant(adaptation * calm_factor * calm.adaptation_radps / detuning),
            seaway_tracking_radps=_round_significant(seaway_factor * seaway.tracking_radps / detuning),
            seaway_adaptation_radps=_round_significant(adaptation * seaway_factor * seaway.adaptation_radps / detuning),
            lead_s=_round_significant(lead * calm.lead_s),
            wave_filter=schedule.filters_waves(Extended(), vehicle),
        )
        return _with_controller(
            mission, ControllerSettings(preset="extended", period_s=mission.period_s, extended=extended)
        )

    def best_factors(loop_slice: slice, choices: Iterable[tuple[float, ...]]) -> tuple[float, ...]:
        """Return the first choice of factors whose loops meet every requirement, or else the one that fails least."""
        failures = {}
        for choice in choices:
            tried = scaled_mission(choice[0], *choice)
            loop_margins = [margins(loop) for loop in linearised_loops(tried, trim)[loop_slice]]
            if not loop_margins:
                return choice
            unmet = sum(not each.holds for each in margin_findings(loop_margins, vehicle))
            failures[choice] = (
                sum(not each.stable for each in loop_margins),
                unmet + count_unstable(tried, perturbed_trims),
            )
            if not any(failures[choice]):
                break
        return min(failures, key=failures.__getitem__)

    adaptations = ADAPTATION_FACTORS if perturbed_trims else ADAPTATION_FACTORS[:1]
    leads = LEAD_FACTORS if calm.lead_s else LEAD_FACTORS[:1]
    calm_factor, adaptation, lead = best_factors(slice(1), itertools.product(BANDWIDTH_FACTORS, adaptations, leads))
    seaway_factor = best_factors(slice(1, None), itertools.product(BANDWIDTH_FACTORS, [adaptation], [lead]))[0]
    return scaled_mission(calm_factor, seaway_factor, adaptation, lead).controller


def _tune_paper(mission: Mission, trim: Trim, perturbed_trims: Sequence[Trim], detuning: float) -> ControllerSettings:
    """Tune the paper's law by a search over five bandwidths.

    They are the autopilot's and the L1 filter C(s)'s, each in pitch and in yaw, and the guidance gain k_R.
    """
    natural_radps = 4 * trim.speed_mps / mission.vehicle.length_m
    radps = natural_radps * np.geomspace(0.01, 30, 90)

    travel_time_s = max(plane.limit_deg / plane.rate_degps for plane in mission.vehicle.planes)
    ceiling = math.floor(4 * math.log2(MAX_BANDWIDTH_TRAVEL_RAD / detuning / travel_time_s / natural_radps))

    def settings_at(point: GridPoint) -> ControllerSettings:
        """Return the controller settings for a point of the search grid."""
        return _paper_settings(mission, trim, natural_radps * 2 ** (np.array(point) / 4))

    @cache
    def cost(point: GridPoint) -> float:
        """Return the cost of a grid point, with its penalties; infinite outside the allowed range."""
        in_order = all(point[4] - _MAX_FILTER_BELOW_GUIDANCE <= point[2 + axis] <= point[axis] for axis in (0, 1))
        if not in_order or max(point[2:]) > ceiling or max(map(abs, point)) > _MAX_GRID_INDEX:
            return math.inf
        tried = _with_controller(mission, settings_at(point))
        return _tracking_cost(tried, trim, radps) + _PENALTY_WEIGHT * (
            _noise_excess(tried, trim, detuning) + count_unstable(tried, perturbed_trims)
        )

    seeds = itertools.product(range(-8, 17, 4), range(ceiling, ceiling - 17, -4))
    start = min(((fast, fast, slow - 4, slow - 4, slow) for fast, slow in seeds), key=cost)
    return settings_at(_pattern_search(cost, start))


def _pattern_search(cost: Callable[[GridPoint], float], point: GridPoint) -> GridPoint:
    """Return a local minimum of `cost`, by a pattern search from `point`.

    It moves one bandwidth at a time, or several together, in finer and finer steps.
    """
    directions = np.array([*np.eye(5, dtype=int), [1, 1, 0, 0, 0], [0, 0, 1, 1, 1]])
    for size in _STEP_SIZES:
        moves, previous = size * np.vstack([directions, -directions]), None
        while point != previous:
            previous = point
            for move in moves:
                trial = tuple((point + move).tolist())
                point = trial if cost(trial) < cost(point) - 1e-3 else point
    return point


def _paper_settings(mission: Mission, trim: Trim, bandwidths: Array) -> ControllerSettings:
    """Return the settings of the paper's law for five bandwidths, keeping the paper's structure and proportions.

    For comparison, the paper's own pitch bandwidths on the BB2 at 2 m/s are all 0.1 rad/s.
    """
    autopilot, filters, (attitude,) = np.split(np.array([_round_significant(each) for each in bandwidths]), [2, 4])
    authority = np.abs(np.diag(trim.b[Q:ROLL] @ plane_mix(trim.model)))
    kp = np.degrees(autopilot / authority)
    denominators = [
        [float(f"{term:.9g}") for term in np.poly(-each * np.array([1, FAST_POLE_RATIO, FAST_POLE_RATIO]))]
        for each in filters
    ]
    return ControllerSettings(
        preset="paper",
        period_s=mission.period_s,
        guidance=Guidance(
            target_gain_per_s=_round_significant(1 / time_scale(mission.vehicle)),
            attitude_gain_per_s=float(attitude),
            approach_m=_round_significant(mission.vehicle.limits.min_turn_radius_m),
        ),
        autopilot=Autopilot(
            kp_deg_per_radps=[_round_significant(gain) for gain in kp],
            ki_deg_per_rad=[_round_significant(gain) for gain in kp * autopilot * INTEGRAL_RATIO],
        ),
        l1=L1(
            model=System(
                numerators=[[pole] for pole in autopilot.tolist()],
                denominators=[[1, pole] for pole in autopilot.tolist()],
            ),
            filter=System(numerators=[denominator[-1:] for denominator in denominators], denominators=denominators),
        ),
    )


def _tracking_cost(mission: Mission, trim: Trim, radps: Array) -> float:
    """Return the cost of the mission's `paper` controller: cross-track error plus plane rate, in a swerve.

    Penalties lead the search first to stability, and then to the required margins.
    """
    loop = paper_loop(mission, trim)
    growth = math.log(np.abs(np.linalg.eigvals(loop.closed_loop_matrix())).max()) / loop.period_s
    growth = max(growth, max_pole_real_part(vehicle_with_autopilot(trim, mission.controller.autopilot).a))
    if growth >= 0:
        return _UNSTABLE_COST + growth / float(radps[0])
    plant, law = loop.frequency_responses(radps)
    open_loop = -law[:, :, :STATES] @ plant

    # The path swerves aside and back, starting with a bend to the tightest radius within one length.
    vehicle, s, u = mission.vehicle, 1j * radps[:, None, None], trim.speed_mps
    length_s = vehicle.length_m / u
    path = u**2 / vehicle.limits.min_turn_radius_m / (1 + s * length_s) / (s + 1 / (SWERVE_LENGTHS * length_s)) ** 3
    per_offset, per_drift = line_of_sight_gains(mission.controller.guidance, u)
    command = -cross_track_to_rates(trim) * (s**2 / u + per_drift * s + per_offset) * path
    planes = np.linalg.solve(np.eye(plant.shape[2]) + open_loop, law[:, :, STATES:] @ command)
    offset = (plant[:, CROSS_TRACK_STATES] @ planes - np.eye(2) * path) / (OFFSET_LENGTHS * vehicle.length_m)
    rate = s * planes / np.radians([[plane.rate_degps] for plane in vehicle.planes])
    power = (np.abs(offset) ** 2).sum(axis=(1, 2)) + (np.abs(rate) ** 2).max(axis=1).sum(axis=1)
    shortfall = _margin_shortfall(np.linalg.eigvals(open_loop), radps, vehicle)
    return math.log(power @ radps) + _PENALTY_WEIGHT * shortfall


def _margin_shortfall(loci: ComplexArray, radps: Array, vehicle: Vehicle) -> float:
    """Return the sum of the fractions by which the distance from −1 and the delay margin fall short.

    `loci` holds the open loop's eigenvalues at the frequencies `radps`.
    """
    nearest = np.abs(1 + loci).min()
    crossing = np.abs(np.abs(loci) - 1) < 0.15
    delay_s = ((np.angle(loci) + math.pi) / radps[:, None])[crossing].min(initial=math.inf)
    ratios = (nearest / MIN_RETURN_DIFFERENCE, delay_s / required_delay_margin_s(vehicle))
    return float(sum(max(1 - ratio, 0) for ratio in ratios))


def _noise_excess(mission: Mission, trim: Trim, detuning: float) -> float:
    """Return by how many octaves the plane rate due to gyro noise exceeds its allowance, summed over both axes."""
    step_radps = gyro_smoothing_weight(mission, trim) * math.radians(mission.navigation.gyro_noise_degps)
    noise_degps = np.array(mission.controller.autopilot.kp_deg_per_radps) * step_radps / mission.period_s
    allowed_degps = MAX_NOISE_FRACTION * max_mean_plane_rate_degps(mission.vehicle) / detuning
    return float(np.maximum(np.log2(noise_degps / allowed_degps), 0).sum())
