"""A path against what the vehicle can do and where it may go."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.climb import struck_in_climbing
from ctrl_core.offline.design.findings import Finding, Stretch
from ctrl_core.paths.bernstein import Path, curve
from ctrl_core.paths.fences import Boundary
from ctrl_core.paths.turns import Pose
from ctrl_core.settings.mission import Mission
from ctrl_core.terrain.grid import Grid

STATIONS, MAX_STATIONS = 4000, 40_000
STATIONS_PER_LENGTH, STATIONS_PER_SEGMENT = 4, 16


@dataclass(frozen=True)
class Survey:
    """The path at closely spaced stations."""

    distance_m: Array
    position_m: Array
    tangent: Array
    curvature: Array  # 1/m

    def against(self, name: str, values: Array, side: Literal["<=", ">="], limit: float, unit: str) -> Finding:
        """The worst of `values`, with each stretch in which they pass the limit."""
        excess = values - limit if side == "<=" else limit - values
        edges = np.flatnonzero(np.diff(excess > 0, prepend=False, append=False))
        stretches = []
        for first, after in edges.reshape(-1, 2):
            worst = first + excess[first:after].argmax()
            start, end, at = self.distance_m[[first, after - 1, worst]].tolist()
            stretches.append(Stretch(start, end, at, self.position_m[worst].tolist()))
        return Finding(name, float(values[excess.argmax()]), side, limit, unit, tuple(stretches))


def survey(path: Path, vehicle_length_m: float) -> Survey:
    """Even stations, and more in each segment so that a short, sharp one is not stepped over."""
    count = int(np.clip(STATIONS_PER_LENGTH * path.length_m / vehicle_length_m, STATIONS, MAX_STATIONS))
    fractions = np.linspace(0, 1, max(STATIONS_PER_SEGMENT, STATIONS // len(path.segments)))
    points = np.concatenate([curve(segment, fractions) for segment in path.segments])
    chords = np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))
    distance_m = np.union1d(np.linspace(0, 1, count), chords / chords[-1]) * path.length_m
    position, tangent, bend = path.sample(distance_m)
    return Survey(distance_m, position, tangent, np.linalg.norm(bend, axis=1))


def max_rate_radps(mission: Mission, water_mps: float) -> float:
    """ω_c,max: the rate of the vehicle's tightest turn."""
    return water_mps / mission.vehicle.limits.min_turn_radius_m


def _by_station(mission: Mission, path: Survey, of_legs: list[float]) -> Array:
    ends_m = [leg.end_m for leg in mission.layout.legs]
    return np.take(of_legs, np.searchsorted(ends_m, path.distance_m), mode="clip")


def steering_limits(
    mission: Mission, path: Survey, made_good: Mapping[float, float], current_mps: list[float]
) -> Iterator[Finding]:
    """`made_good` has the speed through the water for each speed that the mission asks for."""
    limits = mission.vehicle.limits
    water_mps = _by_station(mission, path, [made_good[speed] for speed in mission.leg_speeds_mps])
    with np.errstate(divide="ignore"):
        yield path.against("turning radius", 1 / path.curvature, ">=", limits.min_turn_radius_m, "m")
    pitch_deg = np.degrees(np.arcsin(np.minimum(np.abs(path.tangent[:, 2]), 1)))
    yield path.against("pitch", pitch_deg, "<=", limits.max_path_pitch_deg, "°")

    along = path.tangent[:, :2] @ current_mps
    across_squared = np.maximum(math.hypot(*current_mps) ** 2 - along**2, 0)
    if any(current_mps):
        opposing = np.sqrt(across_squared + np.minimum(along, 0) ** 2)
        worst_mps = float(water_mps[(opposing / water_mps).argmax()])
        scaled = opposing * worst_mps / water_mps  # each stretch is judged against its own speed
        yield path.against("current across and against the path", scaled, "<=", worst_mps, "m/s")
    ground_mps = np.maximum(along + np.sqrt(np.maximum(water_mps**2 - across_squared, 0)), 0)
    share = ground_mps * path.curvature / water_mps
    worst_mps = float(water_mps[share.argmax()])
    most_degps = math.degrees(max_rate_radps(mission, worst_mps))
    yield path.against("rate command", np.degrees(share * worst_mps), "<=", most_degps, "°/s")


def _least_depth_m(mission: Mission) -> float:
    return max(mission.vehicle.surface_depth_m, mission.limits.min_depth_m or 0)


def as_flown(mission: Mission, path: Survey, floor: Grid | float | None) -> Survey:
    """With the depth that the floor gives to each leg that keeps an altitude."""
    if floor is None:
        return path
    north, east, depth = path.position_m.T
    altitude_m = _by_station(mission, path, [leg.altitude_m or math.nan for leg in mission.layout.legs])
    wanted_m = (floor.floor_at(north, east) if isinstance(floor, Grid) else floor) - altitude_m
    flown_m = np.where(np.isnan(wanted_m), depth, np.maximum(wanted_m, _least_depth_m(mission)))
    return replace(path, position_m=np.column_stack([north, east, flown_m]))


def room_limits(mission: Mission, path: Survey, floor: Grid | float | None) -> Iterator[Finding]:
    """The path as flown, against the surface, the floor (a grid or a flat depth), and the failsafes' bounds."""
    vehicle, failsafes = mission.vehicle, mission.limits
    north, east, depth = path.position_m.T
    yield path.against("least depth", depth, ">=", _least_depth_m(mission), "m")
    if failsafes.max_depth_m:
        yield path.against("greatest depth", depth, "<=", failsafes.max_depth_m, "m")
    for number, (fence, keep_out) in enumerate(failsafes.fences, failsafes.fence is None):
        inside_m = Boundary.of(fence.document(), keeps_in=True).room_m(path.position_m)
        if keep_out:
            yield path.against(f"distance outside keep_out.{number - 1}", -inside_m, ">=", 0, "m")
        elif fence.radius_m:
            yield path.against("range from the fence's centre", fence.radius_m - inside_m, "<=", fence.radius_m, "m")
        else:
            yield path.against("distance inside the fence", inside_m, ">=", 0, "m")
    if floor is None:
        return
    if isinstance(floor, Grid):
        altitude, clearance = floor.floor_at(north, east) - depth, floor.clearance(path.position_m)
    else:
        altitude = clearance = floor - depth
    # Where the grid has no data, no room can be shown.
    name = "clearance (zero off the grid)" if np.isnan(clearance).any() else "clearance"
    yield path.against(name, np.nan_to_num(clearance), ">=", vehicle.keel_m, "m")
    if failsafes.min_altitude_m:
        yield path.against("altitude", np.nan_to_num(altitude), ">=", failsafes.min_altitude_m, "m")


def blind_climbs(mission: Mission, path: Survey, floor: Grid | float | None) -> Iterator[str]:
    """A warning for each climb to the surface, from the path as flown, that the chart may be in the way of."""
    if not isinstance(floor, Grid):
        return
    starts_m = {leg.start_m for leg in mission.layout.legs if leg.kind in ("fix", "pause", "end")}
    starts_m |= {mission.curve.length_m} if mission.limits.at_end == "surface" else set()
    for station in np.searchsorted(path.distance_m[:-1], sorted(starts_m)):
        start = Pose(path.position_m[station], math.atan2(*path.tangent[station, 1::-1]))
        if (struck := struck_in_climbing(floor, start, mission.vehicle)) is not None:
            yield (
                f"WARNING: the climb to the surface from {path.distance_m[station]:.0f} m along the path could strike "
                f"the floor near north {struck[0]:.0f}, east {struck[1]:.0f}; begin it shallower, or in more open water"
            )
