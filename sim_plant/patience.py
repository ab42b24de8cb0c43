"""How long a run may go on, if its scenario does not say."""

from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.scale import time_scale

RECOVERY_S = 10_000.0  # on the BB2: to launch, to try each rung of the ladder, and to lie still
SLOWEST_RISE_MPS = 0.05


def mission_limit_s(mission: Mission, duration_s: float | None) -> float:
    """Several times what the mission should take."""
    return duration_s or 4 * mission.planned_s + 60


def run_limit_s(mission: Mission, duration_s: float | None) -> float:
    """The same, with time for the slowest recovery."""
    deepest_m = max(float(points[:, 2].max()) for points in mission.curve.segments)
    hold_s = mission.limits.max_hold_s or 0
    recovery_s = hold_s + RECOVERY_S * time_scale(mission.vehicle) + deepest_m / SLOWEST_RISE_MPS
    return duration_s or mission_limit_s(mission, duration_s) + recovery_s
