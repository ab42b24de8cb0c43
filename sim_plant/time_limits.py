"""The limits on a run's simulated time, for a scenario that gives no `duration_s`."""

from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.scale import time_scale

# The time allowed to launch, to try each failsafe level, and to come to rest. It is for the BB2, and Froude-scaled.
RECOVERY_ALLOWANCE_S = 10_000.0
SLOWEST_ASCENT_MPS = 0.05  # the slowest ascent that a run's time limit allows for


def mission_limit_s(mission: Mission, duration_s: float | None) -> float:
    """Return the time limit of the mission alone: `duration_s` if given, or else several times its planned duration."""
    return duration_s or 4 * mission.planned_s + 60


def run_limit_s(mission: Mission, duration_s: float | None) -> float:
    """Return the time limit of the whole run, including any recovery after a failsafe.

    It is `duration_s` if that is given. Otherwise it is the mission's limit, plus the longest hold, the time to try
    each failsafe level, and the slowest ascent from the path's deepest point.
    """
    deepest_m = max(float(points[:, 2].max()) for points in mission.curve.segments)
    hold_s = mission.limits.max_hold_s or 0
    recovery_s = hold_s + RECOVERY_ALLOWANCE_S * time_scale(mission.vehicle) + deepest_m / SLOWEST_ASCENT_MPS
    return duration_s or mission_limit_s(mission, duration_s) + recovery_s
