"""Writes a planned route as a scenario file, as tracks, and as a picture."""

import sys
from pathlib import Path

from ctrl_core.errors import InputError, require_extra
from ctrl_core.files.schema import Document
from ctrl_core.files.text import read_head
from ctrl_core.offline.planning.proof import Route
from ctrl_core.offline.planning.scenario import relative_to, scenario_text
from ctrl_core.terrain.generated import GENERATED_CANYON
from ctrl_core.vehicles.description import BUILT_IN
from hil.report.tracks import Track, check_track_name, degrees_converter, write_tracks
from hil.routes.options import PlannedRoute

PICTURE_SOFTWARE_TAG = "planesman plan"  # in the metadata of the pictures that are drawn here


def check_outputs(out: Path | None, picture: Path | None, tracks: list[Path]) -> None:
    """Refuse an output file that exists, is named twice, or is of a kind that cannot be written."""
    named = [("--out", out), ("--picture", picture), *(("--track", path) for path in tracks)]
    paths = [path.resolve() for _, path in named if path]
    for flag, path in named:
        if path and paths.count(path.resolve()) > 1:
            raise InputError(f"{path} is named for two outputs: give another {flag}")
        if path and path.exists() and not (flag == "--picture" and _was_drawn_by_plan(path)):
            raise InputError(f"{path} exists: remove it, or give another {flag}")
    for path in tracks:
        check_track_name(path)
    if picture:
        require_extra("matplotlib", "plot", "--picture")
        if picture.suffix.lower() != ".png":
            raise InputError(f"{picture}: end a picture's name in .png")


def _was_drawn_by_plan(path: Path) -> bool:
    """Return whether `plan` drew the file."""
    return path.is_file() and f"Software\0{PICTURE_SOFTWARE_TAG}".encode() in read_head(path)


def write_outputs(planned: PlannedRoute, out: Path | None, picture: Path | None, tracks: list[Path]) -> list[Path]:
    """Write the files that are asked for, and return them. The route's notes go to stderr."""
    route = planned.route
    to_degrees = degrees_converter(planned.origin, route.request.grid)
    if tracks and to_degrees is None:
        raise InputError("--track needs to know where on Earth the route is: give --origin LAT,LON")
    for note in planned.notes:
        print(f"planesman: {note}", file=sys.stderr)
    if out:
        text = scenario_toml(planned, out.parent)
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write(text)
    title = out.stem if out else "Planned route"
    for path in tracks:
        assert to_degrees is not None
        write_tracks(path, title, [Track.from_path("planned", route.path)], to_degrees)
    return [*([out] if out else []), *tracks, *_draw_picture(route, title, picture, out)]


def scenario_toml(planned: PlannedRoute, folder: Path) -> str:
    """Return the route as the text of a scenario file, which names other files relative to `folder`."""
    vehicle, source = planned.vehicle, planned.chart
    is_built_in = vehicle.lower() in {path.stem for path in BUILT_IN.glob("*.toml")}
    settings: Document = {"vehicle": vehicle if is_built_in else relative_to(folder, vehicle)}
    if planned.origin:
        settings["origin"] = planned.origin._asdict()
    if source:
        name = source.grid if source.grid == GENERATED_CANYON else relative_to(folder, source.grid)
        settings["terrain"] = {
            key: value for key, value in source._replace(grid=name)._asdict().items() if value is not None
        }
    return scenario_text(planned.route, settings | planned.settings)


def _draw_picture(route: Route, title: str, picture: Path | None, out: Path | None) -> list[Path]:
    """Draw the route into `picture`, or else beside `out`, and return a list of the file if it was drawn.

    A picture that `plan` drew earlier is replaced, so that it is not mistaken for this route's. No other file is.
    """
    path = picture or (out and out.with_suffix(".png"))
    if path is None:
        return []
    try:
        check_outputs(None, path, [])
    except InputError as error:
        print(f"planesman: no picture was drawn: {error}", file=sys.stderr)
        return []
    from hil.report.route import draw_route

    draw_route(route, title, path, PICTURE_SOFTWARE_TAG)
    return [path]
