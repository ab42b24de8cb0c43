"""The failsafes' settings, as the kernel's numbers."""

import math

from ctrl_core.files.schema import Document
from ctrl_core.kernel.binding import HAZARDS, MODES
from ctrl_core.settings.mission import Mission, time_scale

ACTIONS = {
    "stop": ("imu_stale", "imu_invalid", "imu_frozen", "non_finite", "actuator_link"),
    "surface": (
        *("depth_stale", "depth_invalid", "depth_frozen"),
        *("leak", "overruns", "altitude", "too_slow", "mission_time"),
    ),
    "hold": ("coasting", "uncertainty", "too_deep", "too_shallow", "pitch", "fence", "cross_track"),
    "report": ("dvl_stale", "dvl_invalid", "dvl_frozen", "plane_jammed"),
}
# How long a condition must last, on the BB2. The others act at once: they have their own time-outs.
CONFIRM_S = {
    **dict.fromkeys(("too_deep", "too_shallow", "altitude", "pitch", "fence"), 0.5),
    **dict.fromkeys(("uncertainty", "cross_track"), 2.0),
    "too_slow": 60.0,
}
LOOKAHEAD_S = 30.0


def failsafe_fields(mission: Mission) -> Document:
    limits, scale = mission.failsafes, time_scale(mission.vehicle)
    action = {hazard: name for name, hazards in ACTIONS.items() for hazard in hazards} | limits.actions
    needed = ["imu_", "depth_", "non_finite", "actuator_link", "leak", "overruns"]
    needed += [] if limits.arm_without_dvl else ["dvl_"]
    # No sensor can be expected more often than the loop looks.
    shortest_timeout_s = 3 * mission.period_s
    upper = (
        "max_uncertainty_m",
        "max_depth_m",
        "max_cross_track_m",
        "max_mission_s",
        "max_coast_s",
        "max_overrun_s",
    )
    lower = ("min_depth_m", "min_altitude_m", "min_speed_mps")
    return {
        "action": [MODES.index(action[hazard].replace("report", "follow")) for hazard in HAZARDS],
        "confirm_s": [CONFIRM_S.get(hazard, 0) * scale for hazard in HAZARDS],
        "arming_checks": sum(1 << bit for bit, hazard in enumerate(HAZARDS) if hazard.startswith(tuple(needed))),
        "at_end": MODES.index(limits.at_end),
        **{
            name: max(getattr(limits, name), shortest_timeout_s)
            for name in ("imu_timeout_s", "dvl_timeout_s", "depth_timeout_s")
        },
        **{name: getattr(limits, name) or math.inf for name in upper},
        **{name: -math.inf if getattr(limits, name) is None else getattr(limits, name) for name in lower},
        "lookahead_s": limits.lookahead_s or LOOKAHEAD_S * scale,
        "max_pitch_sine": math.sin(math.radians(limits.max_pitch_deg)),
        "fence_centre_m": limits.fence.centre_m if limits.fence else [0, 0],
        "fence_radius_m": limits.fence.radius_m if limits.fence else math.inf,
        # A little below where the hull breaks the surface, so that the propeller stops first.
        "surface_depth_m": mission.vehicle.surface_depth_m + max(0.01 * mission.vehicle.length_m, 0.3),
    }
