"""`planesman plan`: plan a route over a bathymetry grid, and write it as a scenario."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from planesman.cli.imports import gc_paused

POINT = "N,E,D"
# These repeat the readers' own types, which would bring NumPy into --help.
Vertical = Literal["up", "down"]
Axes = Literal["north-east", "east-north"]
Units = Literal["metres", "degrees"]
DepthUnits = Literal["metres", "feet", "us-feet", "fathoms"]


def _option(text: str, metavar: str | None = None) -> Any:
    """Return a Typer option with this help text, whose default is not shown."""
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
    with gc_paused():
        from ctrl_core.files.schema import FORMAT
        from ctrl_core.offline.planning.request import Blocked
        from hil.routes.options import RouteOptions, plan_route
        from hil.routes.outputs import check_outputs, scenario_toml, write_outputs

    check_outputs(out, picture, track or [])
    route_options = RouteOptions(
        start=start,
        goal=goal,
        via=via or [],
        waypoints=waypoints,
        depth=depth,
        z=z,
        axes=axes,
        keep_in=keep_in,
        keep_out=keep_out or [],
        fence_margin=fence_margin,
        grid=grid,
        grid_z=grid_z,
        grid_units=grid_units,
        grid_z_units=grid_z_units,
        grid_crs=grid_crs,
        water_level=water_level,
        min_depth=min_depth,
        max_depth=max_depth,
        clearance=clearance,
        vehicle=vehicle,
        speed=speed,
        min_radius=min_radius,
        max_pitch=max_pitch,
        origin=origin,
    )
    try:
        planned = plan_route(route_options)
    except Blocked as blocked:
        if as_json:
            reason = {"limit": blocked.limit, "position_m": blocked.position.tolist(), "message": str(blocked)}
            print(json.dumps({"format": FORMAT, "found": False, "blocked": reason}))
        print(f"planesman: no path: {blocked}", file=sys.stderr)
        raise typer.Exit(1) from None

    route, written = planned.route, write_outputs(planned, out, picture, track or [])
    if as_json:
        summary = {"format": FORMAT, "found": True, **route.metrics(), "scenario": str(out) if out else None}
        segments = [points.tolist() for points in route.path.segments]
        print(json.dumps(summary | {"segments": segments, "notes": planned.notes}))
    elif out:
        print(route.describe(), *(f"Wrote {path}" for path in written), sep="\n")
    else:
        print(scenario_toml(planned, Path()), end="")
