"""How long a run may go on, if its scenario does not say."""

from ctrl_core.vehicles.scale import time_scale
from sim_plant.world.whole import World

RECOVERY_S = 10_000.0  # on the BB2: to launch, to try each rung of the ladder, and to lie still
SLOWEST_RISE_MPS = 0.05


def mission_limit_s(world: World) -> float:
    """Several times what the mission should take."""
    return world.duration_s or 4 * world.planned_s + 60


def run_limit_s(world: World) -> float:
    """The same, with time for the slowest recovery."""
    deepest_m = max(float(points[:, 2].max()) for points in world.curve.segments)
    recovery_s = (world.limits.max_hold_s or 0) + RECOVERY_S * time_scale(world.vehicle) + deepest_m / SLOWEST_RISE_MPS
    return world.duration_s or mission_limit_s(world) + recovery_s
