"""The navigation filter's settings, as the kernel's numbers."""

import math

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.kernel.binding import lib
from ctrl_core.settings.mission import Mission, time_scale
from ctrl_core.vehicles.hydrodynamics import Hydrodynamics, loads
from ctrl_core.vehicles.linear import LinearModel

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
