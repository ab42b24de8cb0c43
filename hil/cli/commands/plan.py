"""`planesman plan`: a route over a bathymetry grid, written as a scenario."""

import json
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError, require_extra
from ctrl_core.files.columns import Vertical
from ctrl_core.files.geodesy import Origin, check_origin, wrapped
from ctrl_core.files.schema import FORMAT, Document
from ctrl_core.files.text import read_head
from ctrl_core.offline.planning.flight import plan_flight
from ctrl_core.offline.planning.planner import plan
from ctrl_core.offline.planning.proof import Route
from ctrl_core.offline.planning.request import Blocked, Request
from ctrl_core.offline.planning.scenario import relative_to, scenario_text
from ctrl_core.offline.planning.voyage import Voyage
from ctrl_core.paths.fences import boundaries, room_m
from ctrl_core.paths.turns import Limits
from ctrl_core.settings.path import FileSettings
from ctrl_core.terrain.generated import GENERATED_CANYON
from ctrl_core.terrain.raster import EPSG_CODE, MAX_WATER_LEVEL_M, Source
from ctrl_core.terrain.read import open_chart
from ctrl_core.vehicles.description import BUILT_IN, Vehicle, load_vehicle
from ctrl_core.vehicles.scale import cruising_speed
from hil.report.tracks import Track, check_track_name, placer, write_tracks

POINT = "N,E,D"
# The readers' own types would bring NumPy into --help.
Axes = Literal["north-east", "east-north"]
Units = Literal["metres", "degrees"]
DepthUnits = Literal["metres", "feet", "us-feet", "fathoms"]
MAX_METRES = 100_000
FENCE_MARGIN_RADII = 2.0
PICTURE_MARK = "planesman plan"
_SHARE_OF_FENCE_ROOM = 0.8


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


def command(
    start: Annotated[str | None, _option("North, east and depth in metres.", POINT)] = None,
    goal: Annotated[str | None, _option("Where the path ends.", POINT)] = None,
    via: Annotated[list[str] | None, _option("A point to pass through. Repeatable.", POINT)] = None,
    waypoints: Annotated[Path | None, _option("A file of points to pass through.", "FILE")] = None,
    depth: Annotated[float | None, _option("The depth of all the file's points.", "METRES")] = None,
    keep_in: Annotated[Path | None, _option("An area to stay in.", "FILE")] = None,
    keep_out: Annotated[list[Path] | None, _option("Areas to stay out of. Repeatable.", "FILE")] = None,
    fence_margin: Annotated[float | None, _option("How far to stay from fences.", "METRES")] = None,
    grid: Annotated[str | None, _option("Bathymetry, or generated-canyon.", "FILE")] = None,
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
    picture: Annotated[Path | None, _option("The picture to draw. Default: beside --out.", "FILE.png")] = None,
    track: Annotated[list[Path] | None, _option("GeoJSON or KML to write. Repeatable.", "FILE")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only the summary, as JSON.")] = False,
) -> None:
    """Plan a path whose clearance, turning radius, pitch and depth are proved along its whole length."""
    _check_outputs(out, picture, track or [])
    if via and waypoints:
        raise InputError("give --via or --waypoints, not both")
    if depth is not None and not waypoints:
        raise InputError("--depth is for a file of points: give --waypoints, or remove it")
    if grid is None and clearance is not None:
        raise InputError("--clearance needs a sea floor: give --grid")
    boat = load_vehicle(vehicle)
    speed = _within("--speed", cruising_speed(boat) if speed is None else speed, 0.01, boat.propeller.top_speed_mps)
    source = _source(Source(grid or "", grid_z, grid_units, grid_z_units, grid_crs, water_level))
    reading = FileSettings(z=z, axes=axes, depth_m=depth and _within("--depth", depth, 0, MAX_METRES))
    with open_chart(source) if source else nullcontext() as chart:
        voyage = Voyage(chart, reading, _origin(origin))
        if waypoints:
            voyage.read_route(waypoints)
        between = [_numbers("--via", text, POINT) for text in via or []]
        voyage.add_points(_point("--start", start), between, _point("--goal", goal))
        for path in [keep_in] if keep_in else []:
            voyage.add_fence(path, keeps_in=True)
        for path in keep_out or []:
            voyage.add_fence(path, keeps_in=False)
        request = _request(voyage, boat, _limits(boat, min_radius, max_pitch), (min_depth, max_depth), clearance)
        planner = partial(plan, read_floor=partial(chart.grid, voyage.origin) if chart else None)
        with _exit_if_blocked(as_json):
            found, keys, notes = plan_flight(
                _with_margin(request, fence_margin), voyage.itinerary, boat, speed, planner
            )

    floor, folder = found.request.grid, out.parent if out else Path()
    place = placer(voyage.origin, floor)
    if track and place is None:
        raise InputError("--track needs to know where on Earth the route is: give --origin LAT,LON")
    document = _settings(vehicle, voyage, source, folder) | keys
    notes = [*voyage.itinerary.notes, *(floor.notes if floor else ()), *notes]
    if voyage.points[:, 2].min() < boat.surface_depth_m:
        notes.append(f"above {boat.surface_depth_m:g} m this vehicle breaks the surface, which sim cannot fly")
    for note in notes:
        print(f"planesman: {note}", file=sys.stderr)

    title, written = out.stem if out else "Planned route", _save(scenario_text(found, document), out, as_json)
    for path in track or []:
        assert place is not None
        write_tracks(path, title, [Track.along("planned", found.path)], place)
    written += [*(track or []), *_draw(found, title, picture, out)]
    if as_json:
        summary = {"format": FORMAT, "found": True, **found.figures(), "scenario": str(out) if out else None}
        print(json.dumps(summary | {"segments": [points.tolist() for points in found.path.segments], "notes": notes}))
    elif out:
        print(found.describe(), *(f"Wrote {path}" for path in written), sep="\n")


def _check_outputs(out: Path | None, picture: Path | None, tracks: list[Path]) -> None:
    named = [("--out", out), ("--picture", picture), *(("--track", path) for path in tracks)]
    paths = [path.resolve() for _, path in named if path]
    for flag, path in named:
        if path and paths.count(path.resolve()) > 1:
            raise InputError(f"{path} is named for two outputs: give another {flag}")
        if path and path.exists() and not (flag == "--picture" and _is_our_picture(path)):
            raise InputError(f"{path} exists: remove it, or give another {flag}")
    for path in tracks:
        check_track_name(path)
    if picture:
        require_extra("matplotlib", "plot", "--picture")
        if picture.suffix.lower() != ".png":
            raise InputError(f"{picture}: end a picture's name in .png")


def _is_our_picture(path: Path) -> bool:
    return path.is_file() and f"Software\0{PICTURE_MARK}".encode() in read_head(path)


def _source(source: Source) -> Source | None:
    if source.crs and not re.match(EPSG_CODE, source.crs):
        raise InputError(f"--grid-crs {source.crs}: write a code such as EPSG:32610")
    if source.water_level_m is not None:
        _within("--water-level", source.water_level_m, -MAX_WATER_LEVEL_M, MAX_WATER_LEVEL_M)
    if not source.grid and (source.z_units or source.crs or source.water_level_m is not None):
        raise InputError("--grid-z-units, --grid-crs and --water-level describe a grid: give --grid")
    return source if source.grid else None


def _point(flag: str, text: str | None) -> Array | None:
    return _numbers(flag, text, POINT) if text else None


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
    latitude, longitude = check_origin(Origin(*_numbers("--origin", text, "LAT,LON").tolist()))
    return Origin(latitude, longitude if abs(longitude) <= 180 else wrapped(longitude))


def _limits(boat: Vehicle, radius_m: float | None, pitch_deg: float | None) -> Limits:
    radius_m = boat.limits.min_turn_radius_m if radius_m is None else radius_m
    pitch_deg = boat.limits.max_path_pitch_deg if pitch_deg is None else pitch_deg
    return Limits(
        _within("--min-radius", radius_m, 0.1, MAX_METRES),
        math.radians(_within("--max-pitch", pitch_deg, 0.1, 60)),
    )


def _request(
    voyage: Voyage, boat: Vehicle, limits: Limits, band: tuple[float | None, float | None], clearance_m: float | None
) -> Request:
    for stop in voyage.itinerary.stops:
        _within(f"item {stop.number}: speed", stop.speed_mps or 0, 0, boat.propeller.top_speed_mps)
    points, (top, bottom) = voyage.points, band
    if top is None:
        # Well clear of broaching, unless the route itself goes shallower.
        top = max(0.0, min(2 * boat.surface_depth_m, float(points[:, 2].min()), bottom or math.inf))
    top = _within("--min-depth", top, 0, MAX_METRES)
    bottom = _within("--max-depth", MAX_METRES if bottom is None else bottom, top, MAX_METRES)
    clearance_m = _within("--clearance", boat.length_m / 2 if clearance_m is None else clearance_m, 0.01, 10_000)
    fences = boundaries(voyage.itinerary.failsafes())
    return Request(points, limits, top, bottom, None, clearance_m, fences, lines=voyage.lines)


def _with_margin(request: Request, margin_m: float | None) -> Request:
    if margin_m is None:
        # Less, where the route's own points come nearer.
        allowed_m = _SHARE_OF_FENCE_ROOM * max(room_m(request.fences, request.points).min(), 0)
        margin_m = min(FENCE_MARGIN_RADII * request.limits.min_radius_m, float(f"{allowed_m:.2g}"))
    elif not request.fences:
        raise InputError("--fence-margin needs a fence: give --keep-in or --keep-out")
    return replace(request, fence_margin_m=_within("--fence-margin", margin_m, 0, MAX_METRES))


@contextmanager
def _exit_if_blocked(as_json: bool) -> Iterator[None]:
    try:
        yield
    except Blocked as blocked:
        if as_json:
            reason = {"limit": blocked.limit, "position_m": blocked.position.tolist(), "message": str(blocked)}
            print(json.dumps({"format": FORMAT, "found": False, "blocked": reason}))
        print(f"planesman: no path: {blocked}", file=sys.stderr)
        raise typer.Exit(1) from None


def _settings(vehicle: str, voyage: Voyage, source: Source | None, folder: Path) -> Document:
    is_built_in = vehicle.lower() in {path.stem for path in BUILT_IN.glob("*.toml")}
    settings: Document = {"vehicle": vehicle if is_built_in else relative_to(folder, vehicle)}
    if voyage.origin:
        settings["origin"] = voyage.origin._asdict()
    if source:
        name = source.grid if source.grid == GENERATED_CANYON else relative_to(folder, source.grid)
        settings["terrain"] = {
            key: value for key, value in source._replace(grid=name)._asdict().items() if value is not None
        }
    return settings


def _save(scenario: str, out: Path | None, as_json: bool) -> list[Path]:
    if out is None:
        print("" if as_json else scenario, end="")
        return []
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.open("x", encoding="utf-8") as file:
        file.write(scenario)
    return [out]


def _draw(found: Route, title: str, picture: Path | None, out: Path | None) -> list[Path]:
    """A picture that `plan` drew earlier may go, or it would pass for this route's. Nothing else may."""
    path = picture or (out and out.with_suffix(".png"))
    if path is None:
        return []
    try:
        _check_outputs(None, path, [])
    except InputError as error:
        print(f"planesman: no picture was drawn: {error}", file=sys.stderr)
        return []
    from hil.report.route import draw_route

    draw_route(found, title, path, PICTURE_MARK)
    return [path]
