"""Default failsafe limits. In format 2, each limit that a file leaves out gets a safe value from the mission."""

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.settings.failsafes import Failsafes, Fence
from ctrl_core.settings.steps.layout import Layout
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import time_scale

# The limits that are not monitored unless they have a value.
OPTIONAL_LIMITS = (
    *("max_depth_m", "min_depth_m", "min_altitude_m", "fence"),
    *("max_cross_track_m", "max_uncertainty_m", "min_speed_mps", "max_mission_s"),
)
# These three times are for the BB2, and are scaled for other vehicles.
LOOKAHEAD_S = 30.0  # the default of lookahead_s
MAX_HOLD_S = 1200.0  # the default of max_hold_s
LAUNCH_ALLOWANCE_S = 4000.0  # to reach the path from a launch, and to surface at its end
RATED_SHARE = 0.9  # the share of its rated depth that a vehicle may use
UNRATED_DEPTH_M = 100.0  # the depth allowed for altitude flight, if the vehicle has no rated depth
MIN_DEPTH_MARGIN_M = 8.0  # the least margin below the path, since waves heave a small vehicle by metres
FENCE_MARGIN_RADII = 10  # in minimum turning radii
MIN_FENCE_MARGIN_M = 100.0
# The position uncertainty allowed, as a share of the distance run, the transit to the path included.
# It is twice the likely drift with a magnetic compass.
DRIFT_SHARE = 0.1
PATH_SAMPLES = 2000


def default_fence_margin_m(vehicle: Vehicle) -> float:
    """Return the margin between the path and the default fence. It leaves room to join the path, and to hold."""
    return max(FENCE_MARGIN_RADII * vehicle.limits.min_turn_radius_m, MIN_FENCE_MARGIN_M)


def with_defaults(given: Failsafes, vehicle: Vehicle, derived: Document) -> Failsafes:
    """Return the `given` failsafes, with each missing value taken from `derived` or from the vehicle's scale."""
    scale = time_scale(vehicle)
    defaults = {"at_end": "stop", "lookahead_s": LOOKAHEAD_S * scale, "max_hold_s": MAX_HOLD_S * scale} | derived
    return given.model_copy(update={key: value for key, value in defaults.items() if getattr(given, key) is None})


def safe_defaults(vehicle: Vehicle, layout: Layout, slowest_mps: float, measures_altitude: bool) -> Document:
    """Return a safe value for each optional limit, and for `at_end`, derived from the vehicle and its path."""
    path, altitudes_m = layout.path, [leg.altitude_m for leg in layout.legs if leg.altitude_m]
    points = path.sample(np.linspace(0, path.length_m, PATH_SAMPLES))[0]
    centre = (points.min(axis=0) + points.max(axis=0))[:2] / 2
    radius_of_path_m = float(np.linalg.norm(points[:, :2] - centre, axis=1).max())
    deepest_m = float(points[:, 2].max()) + max(vehicle.length_m / 2, MIN_DEPTH_MARGIN_M)
    if altitudes_m:  # the floor decides how deep it goes
        deepest_m = max(deepest_m, vehicle.rated_depth_m or UNRATED_DEPTH_M)
    lowest_m = min([3 * vehicle.keel_m + 1, *np.divide(altitudes_m, 2).tolist()])
    cross_track_m = max(vehicle.length_m, 10.0)
    return {
        "at_end": "surface",
        "max_depth_m": min(deepest_m, RATED_SHARE * (vehicle.rated_depth_m or np.inf)),
        "min_depth_m": vehicle.surface_depth_m,
        "min_altitude_m": lowest_m if measures_altitude else None,
        "fence": Fence(centre_m=centre.tolist(), radius_m=radius_of_path_m + default_fence_margin_m(vehicle)),
        "max_cross_track_m": cross_track_m,
        "max_uncertainty_m": 3 * cross_track_m + DRIFT_SHARE * (layout.length_m + 2 * default_fence_margin_m(vehicle)),
        "min_speed_mps": slowest_mps / 4,
        "max_mission_s": 3 * layout.duration_s + LAUNCH_ALLOWANCE_S * time_scale(vehicle),
    }
