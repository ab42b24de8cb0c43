"""The kernel's configuration for the extended law, and for flying on with a jammed plane."""

import math
from functools import lru_cache

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.onboard.kernel_config import schedule
from ctrl_core.settings.controller import Extended
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.linear import linear_model
from ctrl_core.vehicles.scale import time_scale

# These are the BB2's. Times and speeds are scaled for other vehicles.
JAM_CONFIRM_S = 8.0
JAM_ANGLE_DEG = 4.0  # the least difference from the command that counts as a jam
JAM_MIN_SPEED_MPS = 1.5  # slower, sensor noise and buoyancy outweigh a plane
JAM_RELEASE_DEGPS = 0.25  # how fast a jammed plane's command returns to centre
# What the model leaves out on each axis, in degrees of the strongest plane. Suction and buoyancy act in heave, and a
# wrong current in sway; little but the planes makes a roll or a yaw moment.
FORCE_UNCERTAINTY_DEG = {"sway": 15, "heave": 40, "roll": 2, "pitch": 5, "yaw": 2}
# These belong to the sea, so they are not scaled.
WAVE_ONSET_MPS2 = 0.004  # RMS in the wave band: above what sensor noise gives in calm water
WAVE_AVERAGING_S = 30.0  # a few waves


def extended_fields(mission: Mission) -> tuple[Document, Document]:
    """Return the fields of `pm_extended_config`, and those of `pm_allocation_config` that replace a jammed plane."""
    law, reallocation = _design(mission.vehicle.model_dump_json(), mission.controller.extended)
    return law | {"smoothing": schedule.smoothing(mission.vehicle, mission.period_s)}, reallocation


@lru_cache(maxsize=4)  # a campaign flies one nominal vehicle thousands of times
def _design(vehicle_json: str, settings: Extended) -> tuple[Document, Document]:
    """Design the law, and the replacement of a jammed plane. The vehicle is JSON so that it can be the cache's key."""
    vehicle = Vehicle.model_validate_json(vehicle_json)
    model = hydrodynamics(vehicle)
    linear = linear_model(model)
    speeds = schedule.scheduled_speeds(vehicle)
    calm, seaway = schedule.bandwidths(settings, vehicle)
    wave_filter = schedule.filters_waves(settings, vehicle)
    damping, planes, restoring = linear.acceleration_matrices()
    strongest = np.abs(linear.planes).max(axis=1)
    law = {
        "speed_mps": speeds,
        "calm": [vars(schedule.design_gains(vehicle, linear, u, calm)) for u in speeds],
        "seaway": [vars(schedule.design_gains(vehicle, linear, u, seaway)) for u in speeds if wave_filter],
        "damping": damping,
        "still_damping": linear.zero_speed_acceleration_matrix(),
        "planes": planes,
        "restoring": restoring,
        "wave_filter": wave_filter,
        "wave_band_radps": schedule.WAVE_BAND_RADPS,
        "wave_onset_mps2": WAVE_ONSET_MPS2,
        "wave_averaging_s": WAVE_AVERAGING_S,
        "notch_lag_s": schedule.NOTCH_LAG_S,
        "jam_detection": settings.jam_detection and _has_redundant_plane(linear.planes),
        "jam_angle_rad": math.radians(JAM_ANGLE_DEG),
        "jam_confirm_s": JAM_CONFIRM_S * time_scale(vehicle),
        "jam_min_speed_mps": JAM_MIN_SPEED_MPS * time_scale(vehicle),
        "inertia": linear.inertia,
        "plane_forces": linear.planes,
        "hull_forces": linear.damping,
        "force_uncertainty": strongest * np.radians(list(FORCE_UNCERTAINTY_DEG.values())),
    }
    reallocation = {
        "substitute": [_substitute_angles(linear.planes, jammed) for jammed in range(len(vehicle.planes))],
        "jam_release_radps": math.radians(JAM_RELEASE_DEGPS) / time_scale(vehicle),
    }
    return law, reallocation


def _has_redundant_plane(forces: np.ndarray) -> bool:
    """Return whether the vehicle has a plane to spare. Only such a vehicle can use the knowledge that one is jammed."""
    return bool(np.linalg.matrix_rank(forces, tol=1e-6 * np.abs(forces).max()) < forces.shape[1])


def _substitute_angles(forces: np.ndarray, jammed: int) -> np.ndarray:
    """Return the angles of the other planes whose forces come closest to those of one radian of the jammed one."""
    weighted = forces / np.maximum(np.abs(forces).max(axis=1, keepdims=True), 1e-30)
    others = np.where(np.arange(forces.shape[1]) == jammed, 0, weighted)
    return np.asarray(np.linalg.lstsq(others, weighted[:, jammed], rcond=1e-6)[0])
