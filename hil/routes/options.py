"""Checks the options of `plan`, turns them into a request to the planner, and runs it."""

import math
import re
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.columns import Vertical
from ctrl_core.files.geodesy import Origin, check_origin, wrap_angle
from ctrl_core.files.schema import Document
from ctrl_core.offline.planning.inputs import RouteInputs
from ctrl_core.offline.planning.mission import plan_mission
from ctrl_core.offline.planning.planner import plan
from ctrl_core.offline.planning.proof import Route
from ctrl_core.offline.planning.request import Request
from ctrl_core.paths.fences import boundaries, distance_to_fences_m
from ctrl_core.paths.manoeuvres import Limits
from ctrl_core.settings.path import FileSettings
from ctrl_core.terrain.raster import EPSG_CODE, MAX_WATER_LEVEL_M, ChartSource, DepthUnits, Units
from ctrl_core.terrain.read import open_chart
from ctrl_core.vehicles.description import Vehicle, load_vehicle
from ctrl_core.vehicles.scale import cruising_speed

POINT = "N,E,D"  # how a point is written in an option
MAX_METRES = 100_000  # the largest depth, radius or margin that an option may give
FENCE_MARGIN_RADII = 2.0  # the default margin from fences, in minimum turning radii
_MAX_FENCE_GAP_FRACTION = 0.8  # the most that the default margin takes of the gap between a given point and a fence


@dataclass(frozen=True, kw_only=True)
class RouteOptions:
    """The options of `plan` that describe the route, named as their flags are. None is an option that was not given."""

    start: str | None
    goal: str | None
    via: list[str]
    waypoints: Path | None
    depth: float | None
    z: Vertical | None
    axes: Literal["north-east", "east-north"] | None
    keep_in: Path | None
    keep_out: list[Path]
    fence_margin: float | None
    grid: str | None
    grid_z: Vertical | None
    grid_units: Units | None
    grid_z_units: DepthUnits | None
    grid_crs: str | None
    water_level: float | None
    min_depth: float | None
    max_depth: float | None
    clearance: float | None
    vehicle: str
    speed: float | None
    min_radius: float | None
    max_pitch: float | None
    origin: str | None


class PlannedRoute(NamedTuple):
    """A route that was found, with what is needed to write it as a scenario."""

    route: Route
    origin: Origin | None
    chart: ChartSource | None
    vehicle: str  # a built-in's name, or a file's
    settings: Document  # the scenario's speed, its path or mission, and its failsafes
    notes: list[str]  # remarks for the user


def plan_route(options: RouteOptions) -> PlannedRoute:
    """Plan the route that the options describe.

    Raises:
        InputError: An option or a file is not valid.
        Blocked: No path keeps within the limits.
    """
    if options.via and options.waypoints:
        raise InputError("give --via or --waypoints, not both")
    if options.depth is not None and not options.waypoints:
        raise InputError("--depth is for a file of points: give --waypoints, or remove it")
    if options.grid is None and options.clearance is not None:
        raise InputError("--clearance needs a sea floor: give --grid")
    vehicle = load_vehicle(options.vehicle)
    speed_mps = cruising_speed(vehicle) if options.speed is None else options.speed
    _require_within("--speed", speed_mps, 0.01, vehicle.propeller.top_speed_mps)
    source = _chart_source(options)
    depth_m = options.depth and _require_within("--depth", options.depth, 0, MAX_METRES)
    file_settings = FileSettings(z=options.z, axes=options.axes, depth_m=depth_m)
    with open_chart(source) if source else nullcontext() as chart:
        inputs = RouteInputs(chart, file_settings, _parse_origin(options.origin))
        _add_points_and_fences(inputs, options)
        request = _with_fence_margin(_build_request(inputs, vehicle, options), options.fence_margin)
        planner = partial(plan, read_floor=partial(chart.grid, inputs.origin) if chart else None)
        route, settings, notes = plan_mission(request, inputs.waypoint_mission, vehicle, speed_mps, planner)

    floor = route.request.grid
    notes = [*inputs.waypoint_mission.notes, *(floor.notes if floor else ()), *notes]
    if inputs.points[:, 2].min() < vehicle.surface_depth_m:
        notes.append(f"above {vehicle.surface_depth_m:g} m this vehicle breaks the surface, which sim cannot fly")
    return PlannedRoute(route, inputs.origin, source, options.vehicle, settings, notes)


def _add_points_and_fences(inputs: RouteInputs, options: RouteOptions) -> None:
    """Add to `inputs` the route's points and fences, from the options and from the files that they name."""
    if options.waypoints:
        inputs.read_route(options.waypoints)
    between = [_parse_numbers("--via", text, POINT) for text in options.via]
    inputs.add_points(_parse_point("--start", options.start), between, _parse_point("--goal", options.goal))
    if options.keep_in:
        inputs.add_fence(options.keep_in, keeps_in=True)
    for path in options.keep_out:
        inputs.add_fence(path, keeps_in=False)


def _chart_source(options: RouteOptions) -> ChartSource | None:
    """Return the chart that `--grid` and its related flags describe, or None if there is none."""
    source = ChartSource(
        options.grid or "",
        options.grid_z,
        options.grid_units,
        options.grid_z_units,
        options.grid_crs,
        options.water_level,
    )
    if source.crs and not re.match(EPSG_CODE, source.crs):
        raise InputError(f"--grid-crs {source.crs}: write a code such as EPSG:32610")
    if source.water_level_m is not None:
        _require_within("--water-level", source.water_level_m, -MAX_WATER_LEVEL_M, MAX_WATER_LEVEL_M)
    if not source.grid and (source.z_units or source.crs or source.water_level_m is not None):
        raise InputError("--grid-z-units, --grid-crs and --water-level describe a grid: give --grid")
    return source if source.grid else None


def _parse_point(flag: str, text: str | None) -> Array | None:
    """Return the north, east and depth that a flag gives, or None if it was not given."""
    return _parse_numbers(flag, text, POINT) if text else None


def _parse_numbers(flag: str, text: str, shape: str) -> Array:
    """Return a flag's comma-separated numbers. There must be as many as `shape`, such as `LAT,LON`, has names."""
    try:
        values = np.array(text.replace("−", "-").strip("()[] ").split(","), dtype=float)
    except ValueError:
        values = np.empty(0)
    if len(values) != len(shape.split(",")) or not np.isfinite(values).all():
        raise InputError(f"{flag} {text}: write {shape}, as numbers with commas between them")
    return values


def _require_within(flag: str, value: float, minimum: float, maximum: float) -> float:
    """Return a flag's value, and refuse one that is out of range."""
    if not minimum <= value <= maximum:
        raise InputError(f"{flag} {value:g}: give a number from {minimum:g} to {maximum:g}")
    return value


def _parse_origin(text: str | None) -> Origin | None:
    """Return the origin that `--origin` gives, with its longitude within 180°."""
    if text is None:
        return None
    latitude, longitude = check_origin(Origin(*_parse_numbers("--origin", text, "LAT,LON").tolist()))
    return Origin(latitude, longitude if abs(longitude) <= 180 else wrap_angle(longitude))


def _path_limits(vehicle: Vehicle, radius_m: float | None, pitch_deg: float | None) -> Limits:
    """Return the minimum turning radius and the maximum pitch: as given, or else the vehicle's."""
    radius_m = vehicle.limits.min_turn_radius_m if radius_m is None else radius_m
    pitch_deg = vehicle.limits.max_path_pitch_deg if pitch_deg is None else pitch_deg
    return Limits(
        _require_within("--min-radius", radius_m, 0.1, MAX_METRES),
        math.radians(_require_within("--max-pitch", pitch_deg, 0.1, 60)),
    )


def _build_request(inputs: RouteInputs, vehicle: Vehicle, options: RouteOptions) -> Request:
    """Return the planner's request: the points, the limits, the band of depths, the clearance and the fences."""
    limits = _path_limits(vehicle, options.min_radius, options.max_pitch)
    for waypoint in inputs.waypoint_mission.waypoints:
        _require_within(f"item {waypoint.number}: speed", waypoint.speed_mps or 0, 0, vehicle.propeller.top_speed_mps)
    points, min_depth_m, max_depth_m = inputs.points, options.min_depth, options.max_depth
    if min_depth_m is None:
        # By default, stay at twice the depth of broaching or below, unless the route itself goes shallower.
        min_depth_m = max(0.0, min(2 * vehicle.surface_depth_m, float(points[:, 2].min()), max_depth_m or math.inf))
    min_depth_m = _require_within("--min-depth", min_depth_m, 0, MAX_METRES)
    max_depth_m = _require_within(
        "--max-depth", MAX_METRES if max_depth_m is None else max_depth_m, min_depth_m, MAX_METRES
    )
    clearance_m = vehicle.length_m / 2 if options.clearance is None else options.clearance
    _require_within("--clearance", clearance_m, 0.01, 10_000)
    fences = boundaries(inputs.waypoint_mission.failsafes())
    return Request(
        points, limits, min_depth_m, max_depth_m, None, clearance_m, fences, survey_lines=inputs.survey_lines
    )


def _with_fence_margin(request: Request, margin_m: float | None) -> Request:
    """Return the request with its margin from the fences: as given, or else a default that the points allow."""
    if margin_m is None:
        # The default margin is reduced if the route's own points are nearer to a fence.
        allowed_m = _MAX_FENCE_GAP_FRACTION * max(distance_to_fences_m(request.fences, request.points).min(), 0)
        margin_m = min(FENCE_MARGIN_RADII * request.limits.min_radius_m, float(f"{allowed_m:.2g}"))
    elif not request.fences:
        raise InputError("--fence-margin needs a fence: give --keep-in or --keep-out")
    return replace(request, fence_margin_m=_require_within("--fence-margin", margin_m, 0, MAX_METRES))
