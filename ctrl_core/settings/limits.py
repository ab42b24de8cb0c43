"""The limits that a mission is held to: those that it states and, in format 2, a safe value for each of the rest."""

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.settings.failsafes import Failsafes, Fence
from ctrl_core.settings.steps.layout import Layout
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import time_scale

OPTIONAL = (
    *("max_depth_m", "min_depth_m", "min_altitude_m", "fence"),
    *("max_cross_track_m", "max_uncertainty_m", "min_speed_mps", "max_mission_s"),
)
# On the BB2; scaled for other vehicles.
LOOKAHEAD_S, HOLD_S = 30.0, 1200.0
LAUNCH_S = 4000.0  # to reach the path from a launch, and to come up from it
RATED_SHARE = 0.9
UNRATED_DEPTH_M = 100.0
MIN_DEPTH_ROOM_M = 8.0  # waves heave a small vehicle by metres
FENCE_ROOM_TURNS, MIN_FENCE_ROOM_M = 10, 100.0  # room to join the path, and to hold, from anywhere on it
DRIFT_SHARE = 0.1  # of the mission's length, and the way to it: twice what a magnetic compass is likely to cost
SAMPLES = 2000


def fence_room_m(vehicle: Vehicle) -> float:
    return max(FENCE_ROOM_TURNS * vehicle.limits.min_turn_radius_m, MIN_FENCE_ROOM_M)


def settled(stated: Failsafes, vehicle: Vehicle, derived: Document) -> Failsafes:
    scale = time_scale(vehicle)
    defaults = {"at_end": "stop", "lookahead_s": LOOKAHEAD_S * scale, "max_hold_s": HOLD_S * scale} | derived
    return stated.model_copy(update={key: value for key, value in defaults.items() if getattr(stated, key) is None})


def safe_defaults(vehicle: Vehicle, layout: Layout, slowest_mps: float, has_range: bool) -> Document:
    path, altitudes_m = layout.path, [leg.altitude_m for leg in layout.legs if leg.altitude_m]
    points = path.sample(np.linspace(0, path.length_m, SAMPLES))[0]
    centre = (points.min(axis=0) + points.max(axis=0))[:2] / 2
    reach_m = float(np.linalg.norm(points[:, :2] - centre, axis=1).max())
    deepest_m = float(points[:, 2].max()) + max(vehicle.length_m / 2, MIN_DEPTH_ROOM_M)
    if altitudes_m:  # the floor decides how deep it goes
        deepest_m = max(deepest_m, vehicle.rated_depth_m or UNRATED_DEPTH_M)
    astray_m = max(vehicle.length_m, 10.0)
    return {
        "at_end": "surface",
        "max_depth_m": min(deepest_m, RATED_SHARE * (vehicle.rated_depth_m or np.inf)),
        "min_depth_m": vehicle.surface_depth_m,
        "min_altitude_m": min([3 * vehicle.keel_m + 1, *np.divide(altitudes_m, 2).tolist()]) if has_range else None,
        "fence": Fence(centre_m=centre.tolist(), radius_m=reach_m + fence_room_m(vehicle)),
        "max_cross_track_m": astray_m,
        "max_uncertainty_m": 3 * astray_m + DRIFT_SHARE * (layout.length_m + 2 * fence_room_m(vehicle)),
        "min_speed_mps": slowest_mps / 4,
        "max_mission_s": 3 * layout.duration_s + LAUNCH_S * time_scale(vehicle),
    }
