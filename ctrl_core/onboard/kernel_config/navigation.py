"""Navigation's configuration: the sensors, the filters' noise, and the motion model."""

import math

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.kernel.binding import lib
from ctrl_core.onboard.kernel_config.failsafes import timeout_s
from ctrl_core.rotations import quaternion_from_euler
from ctrl_core.settings.mission import Mission
from ctrl_core.settings.navigation import LearntCorrections, Navigation
from ctrl_core.vehicles.hydrodynamics import Hydrodynamics, net_loads
from ctrl_core.vehicles.linear import LinearModel
from ctrl_core.vehicles.scale import time_scale

# A DVL ping may be this old and still be matched with the attitude that it was taken at; a fix, with the position.
HISTORY_S = 2.0
TRAIL_S = 32.0
# A fix reaches the control law through two lags of this length, on the BB2.
CORRECTION_S = 20.0
# One standard deviation of a magnetic compass's bias, and of its sine and of its cosine term.
MAGNETIC_ERRORS_DEG = (1.0, 2.0, 2.0)
# The sensors' errors may drift by their own size in this time.
CALIBRATION_DRIFT_S = 10 * 3600.0
# Quadratic damping is measured at this drift angle, and in a turn of this many radians to a length.
SLIP = 0.2
# A shorter vehicle moves with the waves. This is a tenth of an ocean wave's length.
MAX_WAVE_RIDING_LENGTH_M = 10.0
# The rates of depth and altitude are smoothed over this share of the time that the failsafes look ahead.
TREND_SHARE = 0.25


def navigation_fields(mission: Mission, model: Hydrodynamics, linear: LinearModel) -> Document:
    """Return the fields of `pm_navigation_config`."""
    limits = mission.limits
    assert limits.lookahead_s is not None  # `limits` has every default filled in
    settings, period_s, scale = mission.navigation, mission.period_s, time_scale(mission.vehicle)
    gyro_noise = math.radians(settings.gyro_noise_degps)
    gyro_bias = math.radians(settings.gyro_bias_degps)
    smoothing_s = scale * min(0.4 * math.sqrt(settings.gyro_noise_degps / 0.01), 0.6)
    # The model's velocity errs by a few mm/s, for half a minute at a time on the BB2; the current is steadier.
    motion_noise = {"value": 1e-7, "fast": 3e-6 * scale, "slow": 1e-7, "fast_decay": 0.03 / scale}
    unaided_noise = 3e-6 * max(scale, 1 / scale)  # a small hull is thrown about more
    return {
        "filter": settings.filter,
        "has_dvl": settings.has_dvl,
        "starts_adrift": settings.start_m is not None,
        "history_step_s": HISTORY_S / lib.PM_HISTORY,
        "trail_step_s": TRAIL_S / lib.PM_HISTORY,
        **{sensor: getattr(settings, sensor).fields() for sensor in ("imu", "dvl", "depth")},
        "declination": quaternion_from_euler(0, 0, math.radians(settings.declination_deg)),
        "start_m": settings.start_m or mission.curve.segments[0][0, :2],
        "rides_waves": mission.vehicle.length_m < MAX_WAVE_RIDING_LENGTH_M,
        "imu_timeout_s": timeout_s(mission, limits.imu_timeout_s),
        "dvl_timeout_s": timeout_s(mission, limits.dvl_timeout_s),
        "depth_timeout_s": timeout_s(mission, limits.depth_timeout_s),
        "trend_s": TREND_SHARE * limits.lookahead_s,
        **_horizontal_filter_fields(settings, motion_noise, unaided_noise),
        # The bias may drift by its own size in a quarter of an hour.
        "attitude_noise": {"value": gyro_noise**2 * max(period_s, 0.05) / scale, "slow": gyro_bias**2 / 900},
        "motion_noise": motion_noise,
        "unaided_depth_rate_noise": unaided_noise - motion_noise["fast"],
        "attitude_variance": math.radians(settings.attitude_noise_deg) ** 2,
        "gyro_bias_variance": gyro_bias**2,
        "dvl_variance": settings.dvl_noise_mps**2,
        "depth_variance": settings.depth_noise_m**2,
        "attitude_gate_rad": math.radians(10),
        "dvl_gate_mps": 0.1,
        "depth_gate_m": 0.5,
        "fix_gate_m": 2.0,
        "rate_smoothing": -math.expm1(-period_s / smoothing_s),
        "correction_s": CORRECTION_S * scale,
        "drift_per_m": settings.drift_percent / 100,
        "frozen_s": mission.failsafes.frozen_s,
        "model": _model_fields(model, linear),
    }


def _horizontal_filter_fields(settings: Navigation, motion_noise: Document, unaided_noise: float) -> Document:
    """Return the prior and the process noise of each state of the horizontal filter, with and without bottom lock."""
    mean, error, noise = np.zeros((3, lib.PM_STATES))
    calibration = settings.learnt or LearntCorrections()
    position, model_error, current, fix = (
        slice(first, first + 2) for first in (lib.PM_NORTH, lib.PM_SURGE_ERROR, lib.PM_CURRENT_NORTH, lib.PM_FIX_NORTH)
    )
    compass = slice(lib.PM_HEADING_BIAS, lib.PM_HEADING_COSINE + 1)
    mean[compass] = np.radians(
        [calibration.heading_bias_deg, calibration.heading_sine_deg, calibration.heading_cosine_deg]
    )
    error[compass] = np.radians(MAGNETIC_ERRORS_DEG) if settings.compass == "magnetic" else 0
    if settings.has_dvl:
        mean[lib.PM_DVL_SCALE] = calibration.dvl_scale_percent / 100
        error[lib.PM_DVL_SCALE] = settings.dvl_error_percent / 100
    mean[lib.PM_SPEED_SCALE] = calibration.speed_scale_percent / 100
    error[lib.PM_SPEED_SCALE] = settings.speed_error_percent / 100
    noise[:] = error**2 / CALIBRATION_DRIFT_S

    mean[current], error[current] = calibration.current_mps, settings.current_error_mps
    error[position], error[fix] = settings.start_error_m / math.sqrt(2), 1
    noise[position], noise[model_error] = motion_noise["value"], motion_noise["fast"]
    unaided = noise.copy()
    unaided[model_error], unaided[current] = unaided_noise, settings.current_change_mps**2 / 3600
    noise[current] = np.minimum(unaided[current], motion_noise["slow"])
    return {"prior_mean": mean, "prior_variance": error**2, "process_noise": noise, "unaided_process_noise": unaided}


def _model_fields(model: Hydrodynamics, linear: LinearModel) -> Document:
    """Return the fields of `pm_motion_model`: the vehicle's coefficients, divided by its mass to give accelerations."""
    masses = np.diag(model.mass_matrix)
    straight = np.zeros(len(model.plane_forces))

    def force(axis: int, motion: int, size: float) -> float:
        """Return the force on an axis at unit forward speed, with one more velocity or rate of this size."""
        moving = np.eye(6)[0] + size * np.eye(6)[motion]
        return float(net_loads(model, moving, np.zeros(2), straight, 0, model.depths_m[-1])[axis])

    def slip(axis: int, rate: int) -> Document:
        """Return the fields of `pm_slip_model` for sway or heave, given the turn rate that drives it."""

        def quadratic_term(motion: int, size: float) -> float:
            odd = (force(axis, motion, size) - force(axis, motion, -size)) / 2
            return float(odd - size * (linear.damping + linear.zero_speed_damping)[axis - 1, motion - 1]) / size**2

        forces = {
            "still": linear.zero_speed_damping[axis - 1, axis - 1],
            "linear": linear.damping[axis - 1, axis - 1],
            "quadratic": min(quadratic_term(axis, SLIP), 0),
            "turn": linear.damping[axis - 1, rate - 1],
            "tight_turn": quadratic_term(rate, SLIP / model.vehicle.length_m),
            "buoyancy_mps2": model.buoyancy_n,
            "planes": linear.planes[axis - 1],
        }
        return {name: value / masses[axis] for name, value in forces.items()}

    return {
        "spin_up_rps2": model.vehicle.propeller.acceleration_rps2,
        "thrust": np.array([*model.thrust[:2], force(0, 0, 0) - model.damping[0]]) / masses[0],
        "still": model.damping[0] / masses[0],
        "turn": model.vehicle.mass_kg / masses[0],
        "buoyancy_mps2": model.buoyancy_n / masses[0],
        "sway": slip(1, 5),
        "heave": slip(2, 4),
    }
