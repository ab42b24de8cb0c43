"""The supervisor's configuration: the limits, the response to each hazard, and when a response has failed."""

import itertools
import math
from typing import get_args

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.kernel.binding import HAZARDS, MODES
from ctrl_core.settings.failsafes import Action
from ctrl_core.settings.limits import default_fence_margin_m
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.scale import time_scale

LEVELS = get_args(Action)  # the failsafe levels, in the order of `pm_failsafe_level`
DEFAULT_ACTIONS = {
    "stop": ("imu_stale", "imu_invalid", "imu_frozen", "non_finite", "actuator_link", "steering_lost", "sinking"),
    "surface": (
        *("depth_stale", "depth_invalid", "depth_frozen", "depth_blocked"),
        *("leak", "battery", "overruns", "altitude", "too_slow", "no_headway", "mission_time"),
    ),
    "hold": ("coasting", "uncertainty", "too_deep", "too_shallow", "pitch", "fence", "cross_track"),
    "report": ("dvl_stale", "dvl_invalid", "dvl_frozen", "plane_jammed", "altitude_unknown", "no_fix"),
}
# Times are the BB2's, and are scaled for other vehicles.
# How long a condition must last. The others act at once: they have their own time-outs.
CONFIRM_S = {
    **dict.fromkeys(("too_deep", "too_shallow", "altitude", "pitch", "fence", "sinking"), 0.5),
    **dict.fromkeys(("uncertainty", "cross_track"), 2.0),
    "too_slow": 60.0,
}
# For each level: its deadline in seconds, how many lengths the vehicle may sink, and the least of that in metres.
EXIT_CONDITIONS = {
    "report": (0, 0, 0),
    "hold": (120, 0.3, 3),
    "surface": (100, 0.3, 3),
    "stop": (240, 0.4, 8),
    "abort": (240, 0.4, 8),
}
IMPACT_S = 45.0  # the time that an abort device needs to stop a dive
STEERING_S = 12.0  # how long a hard-over command may have no effect
HEADWAY_S = 300.0  # how long the vehicle may make no progress
SETTLE_S = 300.0  # how long a vehicle that has surfaced or aborted is watched


def arming_checks(mission: Mission) -> int:
    """Return the hazards that forbid arming, as a `pm_hazard_set`."""
    needed = ["imu_", "depth_", "non_finite", "actuator_link", "leak", "battery", "overruns"]
    needed += [] if mission.limits.arm_without_dvl else ["dvl_", "altitude_unknown"]
    return sum(1 << bit for bit, hazard in enumerate(HAZARDS) if hazard.startswith(tuple(needed)))


def timeout_s(mission: Mission, wanted_s: float) -> float:
    """Return a time-out, lengthened if need be to three of the loop's periods. The loop cannot judge a shorter one."""
    return max(wanted_s, 3 * mission.period_s)


def supervisor_fields(mission: Mission) -> Document:
    """Return the fields of `pm_supervisor_config`."""
    limits, vehicle, scale = mission.limits, mission.vehicle, time_scale(mission.vehicle)
    action = {hazard: name for name, hazards in DEFAULT_ACTIONS.items() for hazard in hazards} | limits.actions
    upper = ("uncertainty_m", "depth_m", "cross_track_m", "mission_s", "coast_s", "overrun_s", "hold_s")
    lower = ("min_depth_m", "min_altitude_m", "min_speed_mps")
    model = hydrodynamics(vehicle)
    moments = model.plane_forces[:, 4:].T
    max_moments = np.abs(moments) @ np.radians([plane.limit_deg for plane in vehicle.planes])
    return {
        "action": [LEVELS.index(action[hazard]) for hazard in HAZARDS],
        "confirm_s": [CONFIRM_S.get(hazard, 0) * scale for hazard in HAZARDS],
        "arming_checks": arming_checks(mission),
        "at_end": MODES.index(str(limits.at_end)),
        "can_abort": mission.can_abort,
        "resume": _resume_fields(mission),
        **{f"max_{name}": getattr(limits, f"max_{name}") or math.inf for name in upper},
        **{name: -math.inf if getattr(limits, name) is None else getattr(limits, name) for name in lower},
        "lookahead_s": limits.lookahead_s,
        "max_pitch_sine": math.sin(math.radians(limits.max_pitch_deg)),
        "headway_s": HEADWAY_S * scale,
        "rated_depth_m": vehicle.rated_depth_m or math.inf,
        "keel_m": vehicle.keel_m,
        "exit": [
            {"deadline_s": deadline_s * scale, "max_sink_m": max(lengths * vehicle.length_m, least_m)}
            for deadline_s, lengths, least_m in map(EXIT_CONDITIONS.__getitem__, LEVELS)
        ],
        "impact_s": IMPACT_S * scale,
        "settle_s": SETTLE_S * scale,
        "effort": moments / np.maximum(max_moments, 1e-30)[:, None],
        "pitch_authority": max_moments[0] / max(model.righting_nm, 1e-30),
        "steering_s": timeout_s(mission, STEERING_S * scale),
        "fences": _fence_fields(mission),
    }


def _resume_fields(mission: Mission) -> Document:
    """Return the fields of `pm_resumed_dive`; none for a new dive."""
    if not (resume := mission.resume):
        return {}
    launched = resume.launch_m is not None
    return {"launched": launched, "under_way_s": resume.under_way_s, "launch_m": resume.launch_m or (0, 0)}


def _fence_fields(mission: Mission) -> Document:
    """Return the fields of `pm_fences`. A fence that the user did not give grows to hold the launch."""
    fences = mission.limits.fences
    firsts = itertools.accumulate((len(fence.corners_m) for fence, _ in fences), initial=0)
    derived = mission.limits.fence and not mission.failsafes.fence
    return {
        "count": len(fences),
        "launch_room_m": default_fence_margin_m(mission.vehicle) if derived else 0,
        "fence": [
            {"radius_m": fence.radius_m or 0, "first": first, "corners": len(fence.corners_m), "keep_out": keep_out}
            for (fence, keep_out), first in zip(fences, firsts, strict=False)
        ],
        "corner_m": [corner for fence, _ in fences for corner in fence.corners_m],
    }
