"""`planesman plan`: a route over a bathymetry grid, written as a scenario."""

import json
import math
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ctrl_core.arrays import Array
from ctrl_core.desk.planning.planner import Route, plan
from ctrl_core.desk.planning.request import Blocked, Request
from ctrl_core.desk.planning.scenario import relative_to, scenario_text
from ctrl_core.desk.terrain.generated import GENERATED_CANYON
from ctrl_core.desk.terrain.grid import Box, Grid
from ctrl_core.desk.terrain.raster import DepthUnits, Source, Units
from ctrl_core.desk.terrain.read import margin_for, open_chart
from ctrl_core.errors import InputError
from ctrl_core.files.columns import Vertical
from ctrl_core.files.geodesy import Origin, check_origin
from ctrl_core.files.points import Axes, read_points
from ctrl_core.files.schema import FORMAT
from ctrl_core.paths.waypoints import Limits
from ctrl_core.settings.mission import cruising_speed
from ctrl_core.vehicles.description import BUILT_IN, Vehicle, load_vehicle

POINT = "N,E,D"
MAX_METRES = 100_000


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


def command(
    start: Annotated[str | None, _option("North, east and depth in metres.", POINT)] = None,
    goal: Annotated[str | None, _option("Where the path ends.", POINT)] = None,
    via: Annotated[list[str] | None, _option("A point to pass through. Repeatable.", POINT)] = None,
    waypoints: Annotated[Path | None, _option("A file of points to pass through.", "FILE")] = None,
    grid: Annotated[str | None, _option(f"Bathymetry, or {GENERATED_CANYON}.", "FILE")] = None,
    min_depth: Annotated[float | None, _option("Never shallower than this.", "METRES")] = None,
    max_depth: Annotated[float | None, _option("Never deeper than this.", "METRES")] = None,
    clearance: Annotated[float | None, _option("Default: half the vehicle's length.", "METRES")] = None,
    vehicle: Annotated[str, typer.Option(help="A built-in vehicle or a file.")] = "bb2",
    speed: Annotated[float | None, _option("The scenario's speed. Default: one to suit the vehicle.", "M/S")] = None,
    min_radius: Annotated[float | None, _option("Replaces the vehicle's limit.", "METRES")] = None,
    max_pitch: Annotated[float | None, _option("Replaces the vehicle's limit.", "DEGREES")] = None,
    origin: Annotated[str | None, _option("Where north and east are zero.", "LAT,LON")] = None,
    z: Annotated[Vertical | None, _option("Which way the waypoints' z points.")] = None,
    axes: Annotated[Axes | None, _option("Which way the waypoints' x and y point.")] = None,
    grid_z: Annotated[Vertical | None, _option("Which way the grid's values point.")] = None,
    grid_units: Annotated[Units | None, _option("The grid's horizontal units.")] = None,
    grid_z_units: Annotated[DepthUnits | None, _option("The unit of the grid's values.")] = None,
    grid_crs: Annotated[str | None, _option("The grid's coordinate system.", "EPSG:CODE")] = None,
    water_level: Annotated[float | None, _option("The water's height above the grid's zero.", "METRES")] = None,
    out: Annotated[Path | None, _option("The scenario to write. Default: stdout.", "FILE")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only the summary, as JSON.")] = False,
) -> None:
    """Plan a path whose clearance, turning radius, pitch and depth are proved along its whole length."""
    if out and out.exists():
        raise InputError(f"{out} exists: remove it, or give another --out")
    if via and waypoints:
        raise InputError("give --via or --waypoints, not both")
    boat, datum = load_vehicle(vehicle), _origin(origin)
    speed = cruising_speed(boat) if speed is None else speed
    _within("--speed", speed, 0.01, boat.propeller.top_speed_mps)
    limits = _limits(boat, min_radius, max_pitch)
    source = Source(grid, grid_z, grid_units, grid_z_units, grid_crs, water_level) if grid else None
    with open_chart(source) if source else nullcontext() as chart:
        datum = datum or (chart.centre if chart else None)
        between = [_numbers("--via", text, POINT) for text in via or []]
        if waypoints:
            listed = read_points(waypoints, origin=datum, z=z, axes=axes)
            if chart and not chart.is_on_the_globe and listed.origin != datum:
                raise InputError(f"{waypoints} is in degrees and {grid} in metres: give the grid's --origin LAT,LON")
            between, datum = list(listed.rows), listed.origin
        points = _route(start, between, goal)
        box = Box.round(points)
        floor = chart.grid(datum, box, margin_for(limits.min_radius_m) + 2 * math.hypot(*box.size)) if chart else None
    request = _request(points, boat, limits, (min_depth, max_depth), floor, clearance)
    found = _plan_or_exit(request, as_json)
    if points[:, 2].min() < boat.surface_depth_m:
        print(
            f"planesman: above {boat.surface_depth_m:g} m this vehicle breaks the surface, which sim cannot fly",
            file=sys.stderr,
        )

    folder = out.parent if out else Path()
    is_built_in = vehicle.lower() in {path.stem for path in BUILT_IN.glob("*.toml")}
    settings = {
        "vehicle": vehicle if is_built_in else relative_to(folder, vehicle),
        "speed_mps": speed,
        "origin": datum._asdict() if datum else None,
    }
    name = relative_to(folder, grid) if grid and grid != GENERATED_CANYON else grid
    terrain = source._asdict() | {"grid": name} if source else {}
    _deliver(found, scenario_text(found, settings, terrain), out, as_json)


def _numbers(flag: str, text: str, shape: str) -> Array:
    try:
        values = np.array(text.replace("−", "-").strip("()[] ").split(","), dtype=float)
    except ValueError:
        values = np.empty(0)
    if len(values) != len(shape.split(",")) or not np.isfinite(values).all():
        raise InputError(f"{flag} {text}: write {shape}, as numbers with commas between them")
    return values


def _within(flag: str, value: float, least: float, most: float) -> float:
    if not least <= value <= most:
        raise InputError(f"{flag} {value:g}: give a number from {least:g} to {most:g}")
    return value


def _origin(text: str | None) -> Origin | None:
    if text is None:
        return None
    origin = Origin(*_numbers("--origin", text, "LAT,LON").tolist())
    check_origin(origin)  # Refuses a place that is not on the globe.
    return origin


def _route(start: str | None, between: list[Array], goal: str | None) -> Array:
    """The points in order. An end that the waypoints repeat is given once."""
    points = list(between)
    if start and not np.array_equal(first := _numbers("--start", start, POINT), points[0] if points else []):
        points.insert(0, first)
    if goal and not np.array_equal(last := _numbers("--goal", goal, POINT), between[-1] if between else []):
        points.append(last)
    if len(points) < 2:
        raise InputError(f"give --start {POINT} and --goal {POINT}, or --waypoints with at least two points")
    return np.array(points)


def _limits(boat: Vehicle, radius_m: float | None, pitch_deg: float | None) -> Limits:
    radius_m = boat.limits.min_turn_radius_m if radius_m is None else radius_m
    pitch_deg = boat.limits.max_path_pitch_deg if pitch_deg is None else pitch_deg
    return Limits(
        _within("--min-radius", radius_m, 0.1, MAX_METRES),
        math.radians(_within("--max-pitch", pitch_deg, 0.1, 60)),
    )


def _request(
    points: Array,
    boat: Vehicle,
    limits: Limits,
    band: tuple[float | None, float | None],
    floor: Grid | None,
    clearance_m: float | None,
) -> Request:
    top, bottom = band
    if top is None:
        # Well clear of broaching, unless the route itself goes shallower.
        top = max(0.0, min(2 * boat.surface_depth_m, float(points[:, 2].min()), bottom or math.inf))
    top = _within("--min-depth", top, 0, MAX_METRES)
    bottom = _within("--max-depth", MAX_METRES if bottom is None else bottom, top, MAX_METRES)
    if floor is None and clearance_m is not None:
        raise InputError("--clearance needs a sea floor: give --grid")
    clearance_m = _within("--clearance", boat.length_m / 2 if clearance_m is None else clearance_m, 0.01, 10_000)
    return Request(points, limits, top, bottom, floor, clearance_m)


def _plan_or_exit(request: Request, as_json: bool) -> Route:
    try:
        return plan(request)
    except Blocked as blocked:
        if as_json:
            reason = {
                "limit": blocked.limit,
                "position_m": blocked.position.tolist(),
                "message": str(blocked),
            }
            print(json.dumps({"format": FORMAT, "found": False, "blocked": reason}))
        print(f"planesman: no path: {blocked}", file=sys.stderr)
        raise typer.Exit(1) from None


def _deliver(found: Route, scenario: str, out: Path | None, as_json: bool) -> None:
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write(scenario)
    if as_json:
        summary = {"format": FORMAT, "found": True, **found.figures(), "scenario": str(out) if out else None}
        print(json.dumps(summary | {"segments": [points.tolist() for points in found.path.segments]}))
    elif out:
        print(f"{found.describe()}\nWrote {out}")
    else:
        print(scenario, end="")
