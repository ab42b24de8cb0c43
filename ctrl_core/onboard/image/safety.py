"""The navigation filter's and the failsafes' settings, as the kernel's numbers."""

import math

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.kernel.binding import HAZARDS, MODES, lib
from ctrl_core.settings.mission import Mission, time_scale
from ctrl_core.vehicles.hydrodynamics import Hydrodynamics, loads
from ctrl_core.vehicles.linear import LinearModel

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
# A DVL ping may be this old and still be matched with the attitude that it was taken at.
HISTORY_S = 2.0


def navigation_fields(mission: Mission, model: Hydrodynamics, linear: LinearModel) -> Document:
    settings, period_s, scale = mission.navigation, mission.period_s, time_scale(mission.vehicle)
    gyro_noise = math.radians(settings.gyro_noise_degps)
    gyro_bias = math.radians(settings.gyro_bias_degps)
    smoothing_s = scale * min(0.4 * math.sqrt(settings.gyro_noise_degps / 0.01), 0.6)
    mass, side, rise = np.diag(model.mass_matrix)[:3]
    straight = np.zeros(len(model.plane_forces))
    drag = loads(model, np.eye(6)[0], np.zeros(2), straight, 0, model.depths_m[-1])[0]
    return {
        "filter": settings.filter,
        "history_step_s": HISTORY_S / lib.PM_HISTORY,
        **{sensor: getattr(settings, sensor).fields() for sensor in ("imu", "dvl", "depth")},
        "start_m": mission.curve.segments[0][0, :2],
        # The bias may wander by its own size in a quarter of an hour.
        "attitude_noise": {"value": gyro_noise**2 * max(period_s, 0.05) / scale, "slow": gyro_bias**2 / 900},
        # The model's velocity errs by a few mm/s, for half a minute at a time; the current is steadier.
        "motion_noise": {"value": 1e-7, "fast": 3e-6 / scale, "slow": 1e-7, "fast_decay": 0.03 / scale},
        "attitude_variance": math.radians(settings.attitude_noise_deg) ** 2,
        "gyro_bias_variance": gyro_bias**2,
        "dvl_variance": settings.dvl_noise_mps**2,
        "depth_variance": settings.depth_noise_m**2,
        "attitude_gate_rad": math.radians(10),
        "dvl_gate_mps": 0.1,
        "depth_gate_m": 0.5,
        "fix_gate_m": 2.0,
        "rate_smoothing": -math.expm1(-period_s / smoothing_s),
        "drift_per_m": settings.drift_percent / 100,
        "frozen_s": mission.failsafes.frozen_s,
        "thrust": np.array([*model.thrust[:2], drag]) / mass,
        "surge_turn": mission.vehicle.mass_kg / mass,
        "buoyancy_mps2": model.buoyancy_n / mass,
        "sway": linear.damping[0, [0, 4]] / side,
        "heave": linear.damping[1, [1, 3]] / rise,
        "sway_planes": linear.planes[0] / side,
        "heave_planes": linear.planes[1] / rise,
    }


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
