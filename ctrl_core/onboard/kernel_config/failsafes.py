"""The failsafes' settings, as the kernel's numbers."""

import itertools
import math
from typing import get_args

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.kernel.binding import HAZARDS, MODES
from ctrl_core.settings.failsafes import Action
from ctrl_core.settings.limits import fence_room_m
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.scale import awash_m, time_scale

RUNGS = get_args(Action)  # in the ladder's order
ACTIONS = {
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
# Each rung's deadline, and how far the vehicle may sink on it: in lengths, but at least in metres.
AIMS = {
    "report": (0, 0, 0),
    "hold": (120, 0.3, 3),
    "surface": (100, 0.3, 3),
    "stop": (240, 0.4, 8),
    "abort": (240, 0.4, 8),
}
DANGER_S = 45.0  # for an abort device to stop a dive
STEERING_S = 12.0
HEADWAY_S = 300.0
SETTLE_S = 300.0


def arming_checks(mission: Mission) -> int:
    needed = ["imu_", "depth_", "non_finite", "actuator_link", "leak", "battery", "overruns"]
    needed += [] if mission.limits.arm_without_dvl else ["dvl_", "altitude_unknown"]
    return sum(1 << bit for bit, hazard in enumerate(HAZARDS) if hazard.startswith(tuple(needed)))


def failsafe_fields(mission: Mission) -> Document:
    limits, vehicle, scale = mission.limits, mission.vehicle, time_scale(mission.vehicle)
    action = {hazard: name for name, hazards in ACTIONS.items() for hazard in hazards} | limits.actions
    shortest_timeout_s = 3 * mission.period_s  # no sensor can be expected more often than the loop looks
    timeouts = ("imu_timeout_s", "dvl_timeout_s", "depth_timeout_s")
    upper = ("uncertainty_m", "depth_m", "cross_track_m", "mission_s", "coast_s", "overrun_s", "hold_s")
    lower = ("min_depth_m", "min_altitude_m", "min_speed_mps")
    model = hydrodynamics(vehicle)
    moments = model.plane_forces[:, 4:].T
    most = np.abs(moments) @ np.radians([plane.limit_deg for plane in vehicle.planes])
    return {
        "action": [RUNGS.index(action[hazard]) for hazard in HAZARDS],
        "confirm_s": [CONFIRM_S.get(hazard, 0) * scale for hazard in HAZARDS],
        "arming_checks": arming_checks(mission),
        "at_end": MODES.index(str(limits.at_end)),
        "can_abort": mission.can_abort,
        **{name: max(getattr(limits, name), shortest_timeout_s) for name in timeouts},
        **{f"max_{name}": getattr(limits, f"max_{name}") or math.inf for name in upper},
        **{name: -math.inf if getattr(limits, name) is None else getattr(limits, name) for name in lower},
        "lookahead_s": limits.lookahead_s,
        "max_pitch_sine": math.sin(math.radians(limits.max_pitch_deg)),
        "headway_s": HEADWAY_S * scale,
        # A little below where the hull breaks the surface, so that the propeller stops first.
        "surface_depth_m": vehicle.surface_depth_m + awash_m(vehicle),
        "awash_m": awash_m(vehicle),
        "rated_depth_m": vehicle.rated_depth_m or math.inf,
        "keel_m": vehicle.keel_m,
        "aim": [
            {"deadline_s": deadline_s * scale, "slack_m": max(lengths * vehicle.length_m, least_m)}
            for deadline_s, lengths, least_m in map(AIMS.__getitem__, RUNGS)
        ],
        "danger_s": DANGER_S * scale,
        "settle_s": SETTLE_S * scale,
        "effort": moments / np.maximum(most, 1e-30)[:, None],
        "pitch_reach": most[0] / max(model.righting_nm, 1e-30),
        "steering_s": max(STEERING_S * scale, shortest_timeout_s),
        "fences": _fence_fields(mission),
    }


def _fence_fields(mission: Mission) -> Document:
    fences = mission.limits.fences
    firsts = itertools.accumulate((len(fence.corners_m) for fence, _ in fences), initial=0)
    derived = mission.limits.fence and not mission.failsafes.fence
    return {
        "count": len(fences),
        "launch_room_m": fence_room_m(mission.vehicle) if derived else 0,
        "fence": [
            {"radius_m": fence.radius_m or 0, "first": first, "corners": len(fence.corners_m), "keep_out": keep_out}
            for (fence, keep_out), first in zip(fences, firsts, strict=False)
        ],
        "corner_m": [corner for fence, _ in fences for corner in fence.corners_m],
    }
