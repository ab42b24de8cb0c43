"""Proposes a controller for a trimmed vehicle."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.design.findings import Finding
from ctrl_core.offline.design.loops import OFFSETS, gyro_share, line_of_sight, loops_of, paper_loop, turn_towards
from ctrl_core.offline.design.margins import Margins, margins, needed_delay_margin_s
from ctrl_core.offline.design.reference import piloted_vehicle
from ctrl_core.offline.design.systems import Response, slowest_decay
from ctrl_core.offline.design.trim import ROLL, STATES, Q, Trim
from ctrl_core.onboard.kernel_config import schedule
from ctrl_core.settings.controller import L1, Autopilot, ControllerSettings, Extended, Guidance, System
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.linear import plane_mix
from ctrl_core.vehicles.scale import time_scale

MIN_GAIN_MARGIN = 1.4  # each way
MIN_PHASE_MARGIN_DEG = 18.0
BACK_OFFS = (1.0, 0.85, 0.7, 0.5, 0.35, 0.25)
LEADS = (1.0, 0.5, 2.0)  # times the usual, which is none with prompt servos
ADAPTATIONS = (1.0, 0.4)  # it is adaptation, more than tracking, that a wrong model upsets
DOUBTED_GAIN = 1.15  # each way: what a vehicle within the uncertainty must still have to spare
# The planes thrash if they average more than this on the BB2, or this share of their rate limit.
THRASH_DEGPS, THRASH_SHARE = 2.1, 0.3

# The paper's proportions: K_I / K_P beside the autopilot's bandwidth, and C(s)'s two fast poles.
INTEGRAL_SHARE, ROLL_OFF = 1 / 6, 10.0
# The search weighs an offset of this many lengths the same as the planes moving at their full rate.
OFFSET_LENGTHS = 0.01
SWERVE_LENGTHS = 3.0
MIN_RETURN_DIFFERENCE = 0.45  # the distance that every eigenvalue of L keeps from −1
MAX_NOISE_SHARE = 0.65  # of the rate at which the planes thrash
# k_R and C(s), times how long a plane takes to reach its stop. Faster, a rate limit starts an oscillation.
MAX_SWING_RAD = 0.7
# In quarter octaves. C(s) is no faster than M(s), and may lag k_R by this much: the cost holds no
# disturbance, so left free it would drift to nothing.
_SEARCH_STEPS, _MAX_STEPS, _MAX_FILTER_LAG = (4, 2, 1), 28, 8
_UNSTABLE, _PENALTY = 1e6, 20.0

Steps = tuple[int, ...]


def requirements(found: list[Margins], vehicle: Vehicle) -> list[Finding]:
    """What every loop of a design must meet for it to be handed over."""
    gain = min(min(each.gain_up, 1 / each.gain_down) for each in found)
    return [
        Finding("delay margin", min(each.delay_s for each in found), ">=", needed_delay_margin_s(vehicle), "s"),
        Finding("phase margin", min(each.phase_deg for each in found), ">=", MIN_PHASE_MARGIN_DEG, "°"),
        Finding("gain margin, each way", gain, ">=", MIN_GAIN_MARGIN),
    ]


def thrash_degps(vehicle: Vehicle) -> float:
    return min(THRASH_DEGPS / time_scale(vehicle), THRASH_SHARE * min(plane.rate_degps for plane in vehicle.planes))


def unsteady(mission: Mission, others: Sequence[Trim]) -> int:
    """How many of the vehicles that the true one might be are unstable under the mission's law, or nearly."""
    gains = (1 / DOUBTED_GAIN, 1.0, DOUBTED_GAIN)
    return sum(not all(loop.stable(gain) for loop in loops_of(mission, each) for gain in gains) for each in others)


def propose(mission: Mission, trim: Trim, others: Sequence[Trim] = (), caution: float = 1.0) -> ControllerSettings:
    """Settings for the mission's preset. They are the best found, so check their margins.

    `others` are the vehicles that the true one might be. A `caution` above 1 asks for that much quieter planes.
    """
    return (_paper if mission.controller.preset == "paper" else _extended)(mission, trim, others, caution)


def _with(mission: Mission, settings: ControllerSettings) -> Mission:
    return mission.model_copy(update={"controller": settings})


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _extended(mission: Mission, trim: Trim, others: Sequence[Trim], caution: float) -> ControllerSettings:
    """The defaults. Calm and seaway gains are each slowed, and the lead changed, until their margins are sound."""
    vehicle = mission.vehicle
    calm, seaway = schedule.bandwidths(Extended(), vehicle)

    def slowed(calm_share: float, seaway_share: float, adaptation: float, lead: float) -> Mission:
        extended = Extended(
            tracking_radps=_rounded(calm_share * calm.tracking_radps / caution),
            adaptation_radps=_rounded(adaptation * calm_share * calm.adaptation_radps / caution),
            seaway_tracking_radps=_rounded(seaway_share * seaway.tracking_radps / caution),
            seaway_adaptation_radps=_rounded(adaptation * seaway_share * seaway.adaptation_radps / caution),
            lead_s=_rounded(lead * calm.lead_s),
            wave_filter=schedule.filters_waves(Extended(), vehicle),
        )
        return _with(mission, ControllerSettings(preset="extended", period_s=mission.period_s, extended=extended))

    def best(which: slice, choices: Iterable[tuple[float, ...]]) -> tuple[float, ...]:
        """The first that is sound. Failing that, the first of those with the fewest faults."""
        faults = {}
        for choice in choices:
            tried = slowed(choice[0], *choice)
            found = [margins(loop) for loop in loops_of(tried, trim)[which]]
            if not found:
                return choice
            lacking = sum(not each.holds for each in requirements(found, vehicle))
            faults[choice] = (sum(not each.stable for each in found), lacking + unsteady(tried, others))
            if not any(faults[choice]):
                break
        return min(faults, key=faults.__getitem__)

    adaptations, leads = ADAPTATIONS if others else ADAPTATIONS[:1], LEADS if calm.lead_s else LEADS[:1]
    calm_share, adaptation, lead = best(slice(1), itertools.product(BACK_OFFS, adaptations, leads))
    seaway_share = best(slice(1, None), itertools.product(BACK_OFFS, [adaptation], [lead]))[0]
    return slowed(calm_share, seaway_share, adaptation, lead).controller


def _paper(mission: Mission, trim: Trim, others: Sequence[Trim], caution: float) -> ControllerSettings:
    """Searches five bandwidths: the autopilot's and C(s)'s, in pitch and in yaw, and k_R."""
    natural_radps = 4 * trim.speed_mps / mission.vehicle.length_m
    radps = natural_radps * np.geomspace(0.01, 30, 90)

    swing_s = max(plane.limit_deg / plane.rate_degps for plane in mission.vehicle.planes)
    ceiling = math.floor(4 * math.log2(MAX_SWING_RAD / caution / swing_s / natural_radps))

    def settings_at(steps: Steps) -> ControllerSettings:
        return _paper_settings(mission, trim, natural_radps * 2 ** (np.array(steps) / 4))

    @cache
    def cost(steps: Steps) -> float:
        in_order = all(steps[4] - _MAX_FILTER_LAG <= steps[2 + axis] <= steps[axis] for axis in (0, 1))
        if not in_order or max(steps[2:]) > ceiling or max(map(abs, steps)) > _MAX_STEPS:
            return math.inf
        tried = _with(mission, settings_at(steps))
        return _cost(tried, trim, radps) + _PENALTY * (_noise_excess(tried, trim, caution) + unsteady(tried, others))

    seeds = itertools.product(range(-8, 17, 4), range(ceiling, ceiling - 17, -4))
    start = min(((fast, fast, slow - 4, slow - 4, slow) for fast, slow in seeds), key=cost)
    return settings_at(_descend(cost, start))


def _descend(cost: Callable[[Steps], float], here: Steps) -> Steps:
    """A pattern search: one bandwidth at a time, or several together, in finer and finer steps."""
    ways = np.array([*np.eye(5, dtype=int), [1, 1, 0, 0, 0], [0, 0, 1, 1, 1]])
    for size in _SEARCH_STEPS:
        moves, before = size * np.vstack([ways, -ways]), None
        while here != before:
            before = here
            for move in moves:
                there = tuple((here + move).tolist())
                here = there if cost(there) < cost(here) - 1e-3 else here
    return here


def _paper_settings(mission: Mission, trim: Trim, bandwidths: Array) -> ControllerSettings:
    """The paper's own structure and proportions. On the BB2 at 2 m/s, its pitch bandwidths are all 0.1."""
    autopilot, filters, (attitude,) = np.split(np.array([_rounded(each) for each in bandwidths]), [2, 4])
    authority = np.abs(np.diag(trim.b[Q:ROLL] @ plane_mix(trim.model)))
    kp = np.degrees(autopilot / authority)
    lags = [[float(f"{term:.9g}") for term in np.poly(-each * np.array([1, ROLL_OFF, ROLL_OFF]))] for each in filters]
    return ControllerSettings(
        preset="paper",
        period_s=mission.period_s,
        guidance=Guidance(
            target_gain_per_s=_rounded(1 / time_scale(mission.vehicle)),
            attitude_gain_per_s=float(attitude),
            approach_m=_rounded(mission.vehicle.limits.min_turn_radius_m),
        ),
        autopilot=Autopilot(
            kp_deg_per_radps=[_rounded(gain) for gain in kp],
            ki_deg_per_rad=[_rounded(gain) for gain in kp * autopilot * INTEGRAL_SHARE],
        ),
        l1=L1(
            model=System(
                numerators=[[pole] for pole in autopilot.tolist()],
                denominators=[[1, pole] for pole in autopilot.tolist()],
            ),
            filter=System(numerators=[lag[-1:] for lag in lags], denominators=lags),
        ),
    )


def _cost(mission: Mission, trim: Trim, radps: Array) -> float:
    """Tracking against plane rate, with penalties that lead the search to stability and then to margins."""
    loop = paper_loop(mission, trim)
    growth = math.log(np.abs(np.linalg.eigvals(loop.closed())).max()) / loop.period_s
    growth = max(growth, slowest_decay(piloted_vehicle(trim, mission.controller.autopilot).a))
    if growth >= 0:
        return _UNSTABLE + growth / float(radps[0])
    plant, law = loop.responses(radps)
    opened = -law[:, :, :STATES] @ plant

    # The path swerves aside and back, starting with a bend to the tightest radius within one length.
    vehicle, s, u = mission.vehicle, 1j * radps[:, None, None], trim.speed_mps
    length_s = vehicle.length_m / u
    path = u**2 / vehicle.limits.min_turn_radius_m / (1 + s * length_s) / (s + 1 / (SWERVE_LENGTHS * length_s)) ** 3
    per_offset, per_drift = line_of_sight(mission.controller.guidance, u)
    command = -turn_towards(trim) * (s**2 / u + per_drift * s + per_offset) * path
    planes = np.linalg.solve(np.eye(plant.shape[2]) + opened, law[:, :, STATES:] @ command)
    offset = (plant[:, OFFSETS] @ planes - np.eye(2) * path) / (OFFSET_LENGTHS * vehicle.length_m)
    rate = s * planes / np.radians([[plane.rate_degps] for plane in vehicle.planes])
    power = (np.abs(offset) ** 2).sum(axis=(1, 2)) + (np.abs(rate) ** 2).max(axis=1).sum(axis=1)
    shortfall = _margin_shortfall(np.linalg.eigvals(opened), radps, vehicle)
    return math.log(power @ radps) + _PENALTY * shortfall


def _margin_shortfall(loci: Response, radps: Array, vehicle: Vehicle) -> float:
    """By what share the eigenvalues of L come too near to −1, and the delay margin falls short."""
    nearest = np.abs(1 + loci).min()
    crossing = np.abs(np.abs(loci) - 1) < 0.15
    delay_s = ((np.angle(loci) + math.pi) / radps[:, None])[crossing].min(initial=math.inf)
    shares = (nearest / MIN_RETURN_DIFFERENCE, delay_s / needed_delay_margin_s(vehicle))
    return float(sum(max(1 - share, 0) for share in shares))


def _noise_excess(mission: Mission, trim: Trim, caution: float) -> float:
    """In octaves, how much too fast gyro noise alone would move the planes."""
    step_radps = gyro_share(mission, trim) * math.radians(mission.navigation.gyro_noise_degps)
    noise_degps = np.array(mission.controller.autopilot.kp_deg_per_radps) * step_radps / mission.period_s
    allowed_degps = MAX_NOISE_SHARE * thrash_degps(mission.vehicle) / caution
    return float(np.maximum(np.log2(noise_degps / allowed_degps), 0).sum())
