"""Check a path against the vehicle's steering limits, the depth limits, the fences and the sea floor."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.climb import find_climb_collision
from ctrl_core.offline.design.findings import Finding, Stretch
from ctrl_core.paths.bernstein import Path, evaluate_bezier
from ctrl_core.paths.fences import Boundary
from ctrl_core.paths.manoeuvres import Pose
from ctrl_core.settings.mission import Mission
from ctrl_core.terrain.grid import Grid

# A station is a point at which the path is sampled.
MIN_STATIONS = 4000
MAX_STATIONS = 40_000  # of the evenly spaced ones
STATIONS_PER_LENGTH = 4  # per vehicle length
MIN_STATIONS_PER_SEGMENT = 16


@dataclass(frozen=True)
class SampledPath:
    """A path sampled at closely spaced points, called stations."""

    distance_m: Array
    position_m: Array
    tangent: Array
    curvature: Array  # 1/m

    def check_limit(self, name: str, values: Array, relation: Literal["<=", ">="], limit: float, unit: str) -> Finding:
        """Return the finding for the worst of `values`, one per station, with each stretch that violates the limit."""
        excess = values - limit if relation == "<=" else limit - values
        edges = np.flatnonzero(np.diff(excess > 0, prepend=False, append=False))
        stretches = []
        for first, after in edges.reshape(-1, 2):
            worst = first + excess[first:after].argmax()
            start, end, worst_at = self.distance_m[[first, after - 1, worst]].tolist()
            stretches.append(Stretch(start, end, worst_at, self.position_m[worst].tolist()))
        return Finding(name, float(values[excess.argmax()]), relation, limit, unit, tuple(stretches))


def sample_path(path: Path, vehicle_length_m: float) -> SampledPath:
    """Sample the path at evenly spaced stations, with more in each segment so that no short, sharp one is missed."""
    count = int(np.clip(STATIONS_PER_LENGTH * path.length_m / vehicle_length_m, MIN_STATIONS, MAX_STATIONS))
    fractions = np.linspace(0, 1, max(MIN_STATIONS_PER_SEGMENT, MIN_STATIONS // len(path.segments)))
    points = np.concatenate([evaluate_bezier(segment, fractions) for segment in path.segments])
    chords = np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))
    distance_m = np.union1d(np.linspace(0, 1, count), chords / chords[-1]) * path.length_m
    position, tangent, bend = path.sample(distance_m)
    return SampledPath(distance_m, position, tangent, np.linalg.norm(bend, axis=1))


def max_rate_radps(mission: Mission, water_mps: float) -> float:
    """Return the turn rate in the vehicle's tightest turn, at this speed through the water (the paper's ω_c,max)."""
    return water_mps / mission.vehicle.limits.min_turn_radius_m


def _leg_values_at_stations(mission: Mission, path: SampledPath, leg_values: list[float]) -> Array:
    """Return, for each station, the entry of `leg_values` for the leg that the station is on."""
    ends_m = [leg.end_m for leg in mission.layout.legs]
    return np.take(leg_values, np.searchsorted(ends_m, path.distance_m), mode="clip")


def steering_findings(
    mission: Mission, path: SampledPath, water_speeds: Mapping[float, float], current_mps: list[float]
) -> Iterator[Finding]:
    """Yield the findings for the path's turning radius, pitch, opposing current and commanded turn rate.

    `water_speeds` maps each commanded speed of the mission to the trimmed speed through the water.
    """
    limits = mission.vehicle.limits
    water_mps = _leg_values_at_stations(mission, path, [water_speeds[speed] for speed in mission.leg_speeds_mps])
    with np.errstate(divide="ignore"):
        yield path.check_limit("turning radius", 1 / path.curvature, ">=", limits.min_turn_radius_m, "m")
    pitch_deg = np.degrees(np.arcsin(np.minimum(np.abs(path.tangent[:, 2]), 1)))
    yield path.check_limit("pitch", pitch_deg, "<=", limits.max_path_pitch_deg, "°")

    along = path.tangent[:, :2] @ current_mps
    across_squared = np.maximum(math.hypot(*current_mps) ** 2 - along**2, 0)
    if any(current_mps):
        opposing = np.sqrt(across_squared + np.minimum(along, 0) ** 2)
        worst_mps = float(water_mps[(opposing / water_mps).argmax()])
        scaled = opposing * worst_mps / water_mps  # each stretch is judged against its own speed
        yield path.check_limit("current across and against the path", scaled, "<=", worst_mps, "m/s")
    ground_mps = np.maximum(along + np.sqrt(np.maximum(water_mps**2 - across_squared, 0)), 0)
    rate_over_speed = ground_mps * path.curvature / water_mps
    worst_mps = float(water_mps[rate_over_speed.argmax()])
    max_rate_degps = math.degrees(max_rate_radps(mission, worst_mps))
    yield path.check_limit("rate command", np.degrees(rate_over_speed * worst_mps), "<=", max_rate_degps, "°/s")


def _min_depth_m(mission: Mission) -> float:
    """Return the shallowest depth allowed: where the vehicle breaks the surface, or the mission's limit if deeper."""
    return max(mission.vehicle.surface_depth_m, mission.limits.min_depth_m or 0)


def apply_altitude_keeping(mission: Mission, path: SampledPath, floor: Grid | float | None) -> SampledPath:
    """Return the sampled path with each altitude-keeping leg moved to the depth that the floor gives it."""
    if floor is None:
        return path
    north, east, depth = path.position_m.T
    altitude_m = _leg_values_at_stations(mission, path, [leg.altitude_m or math.nan for leg in mission.layout.legs])
    target_depth_m = (floor.floor_at(north, east) if isinstance(floor, Grid) else floor) - altitude_m
    flown_m = np.where(np.isnan(target_depth_m), depth, np.maximum(target_depth_m, _min_depth_m(mission)))
    return replace(path, position_m=np.column_stack([north, east, flown_m]))


def position_findings(mission: Mission, path: SampledPath, floor: Grid | float | None) -> Iterator[Finding]:
    """Yield the findings for the path's depth, the fences, and its clearance and altitude above the floor.

    `path` must already have its altitude-keeping legs at their depths. `floor` is a grid or the depth of a flat floor.
    """
    vehicle, failsafes = mission.vehicle, mission.limits
    north, east, depth = path.position_m.T
    yield path.check_limit("least depth", depth, ">=", _min_depth_m(mission), "m")
    if failsafes.max_depth_m:
        yield path.check_limit("greatest depth", depth, "<=", failsafes.max_depth_m, "m")
    for number, (fence, keep_out) in enumerate(failsafes.fences, failsafes.fence is None):
        inside_m = Boundary.from_table(fence.document(), keeps_in=True).signed_distance_m(path.position_m)
        if keep_out:
            yield path.check_limit(f"distance outside keep_out.{number - 1}", -inside_m, ">=", 0, "m")
        elif fence.radius_m:
            yield path.check_limit(
                "range from the fence's centre", fence.radius_m - inside_m, "<=", fence.radius_m, "m"
            )
        else:
            yield path.check_limit("distance inside the fence", inside_m, ">=", 0, "m")
    if floor is None:
        return
    if isinstance(floor, Grid):
        altitude, clearance = floor.floor_at(north, east) - depth, floor.clearance(path.position_m)
    else:
        altitude = clearance = floor - depth
    # Where the grid has no data, the clearance counts as zero.
    name = "clearance (zero off the grid)" if np.isnan(clearance).any() else "clearance"
    yield path.check_limit(name, np.nan_to_num(clearance), ">=", vehicle.keel_m, "m")
    if failsafes.min_altitude_m:
        yield path.check_limit("altitude", np.nan_to_num(altitude), ">=", failsafes.min_altitude_m, "m")


def climb_warnings(mission: Mission, path: SampledPath, floor: Grid | float | None) -> Iterator[str]:
    """Yield a warning for each of the mission's climbs to the surface that could hit the charted floor."""
    if not isinstance(floor, Grid):
        return
    starts_m = {leg.start_m for leg in mission.layout.legs if leg.kind in ("fix", "pause", "end")}
    starts_m |= {mission.curve.length_m} if mission.limits.at_end == "surface" else set()
    for station in np.searchsorted(path.distance_m[:-1], sorted(starts_m)):
        start = Pose(path.position_m[station], math.atan2(*path.tangent[station, 1::-1]))
        if (collision := find_climb_collision(floor, start, mission.vehicle)) is not None:
            yield (
                f"WARNING: the climb to the surface from {path.distance_m[station]:.0f} m along the path could strike "
                f"the floor near north {collision[0]:.0f}, east {collision[1]:.0f}; "
                "begin it shallower, or in more open water"
            )
