"""Routes and areas from a user's file, in metres north, east and down. Its contents say what it is, not its name."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files import kinds
from ctrl_core.files.columns import Vertical
from ctrl_core.files.geodesy import Origin, to_local, wrapped
from ctrl_core.files.items import MAX_RANGE_M, Item, ItemError, Itinerary, too_far, translate
from ctrl_core.files.map_files import GEOJSON_TYPES, geojson_shapes, gpx_shapes, kml_shapes
from ctrl_core.files.mission_files import plan_items, waypoints_items
from ctrl_core.files.nested import open_archive, parse_json, parse_xml, unpack
from ctrl_core.files.shapes import MAX_POINTS, Shape, areas_in, check_count, gathered, route_in, several
from ctrl_core.files.table import Table, text_table, workbook_table
from ctrl_core.files.text import decode, read_bytes, read_head

MAX_FILE_BYTES = 32_000_000

Axes = Literal["north-east", "east-north"]

_READ = "give CSV, xlsx, KML, KMZ, GPX, GeoJSON, .plan or .waypoints"
_Z_SETTING = 'path.z (--z for plan) to "down" for depths or "up" for heights above the surface'
_DEPTH_SETTING = "depth_m (--depth for plan)"
_ARCHIVE_KINDS = {
    ".shp": "a zipped shapefile",
    "content.xml": "an OpenDocument file",
    "document.xml": "a Word document",
}
_SAME_CORNER_M = 1e-3


@dataclass(frozen=True, eq=False)
class Points:
    """Rows of north, east and depth; the origin they are measured from; and the rows by segment."""

    rows: Array
    origin: Origin | None
    segments: tuple[Array, ...]
    itinerary: Itinerary | None = None  # All that a ground station's mission asks for. Its stops are the rows.
    notes: tuple[str, ...] = ()  # What the file holds that is not used.


class Area(NamedTuple):
    """Rings of north and east, whose last corner does not repeat the first."""

    outline: Array
    holes: tuple[Array, ...]


class _Shapes(NamedTuple):
    found: list[Shape]
    wanted: str | None


def read_points(
    path: Path, *, origin: Origin | None, z: Vertical | None, axes: Axes | None = None, depth_m: float | None = None
) -> Points:
    """Read a route.

    Args:
        path: The file. In a map file with several shapes, `file#name` chooses one.
        origin: Where north and east are zero. For a file in degrees it defaults to the first point.
        z: Which way the vertical column points, where the file leaves that open.
        axes: Which way columns named x and y point.
        depth_m: The depth of every point, in place of any in the file.

    Raises:
        InputError: The file is unreadable, too large or ambiguous.
    """
    path, content = _read(path)
    if isinstance(content, list):
        return _mission(content, origin, z, depth_m, path)
    notes: list[str] = []
    if isinstance(content, _Shapes):
        shape, notes = route_in(*content, path)
        content = _as_table(shape, depth_m is None, path)
    level, origin = _level(content, origin, axes, path)
    rows = np.column_stack([level, _depths(content, z, path) if depth_m is None else np.full(len(level), depth_m)])
    return Points(rows, origin, _by_segment(rows, content.segments), None, tuple(notes))


def read_areas(
    path: Path, *, origin: Origin | None, axes: Axes | None = None, only_one: bool = False
) -> tuple[list[Area], Origin | None]:
    """Read the polygons of fences or of a survey, and the origin that they are measured from. See `read_points`."""
    path, content = _read(path)
    if isinstance(content, list):
        raise InputError(f"{path} is a mission, which brings its own fences and surveys: give it as the route")
    polygons = [[content]] if isinstance(content, Table) else []
    if isinstance(content, _Shapes):
        shapes = areas_in(*content, path)
        if only_one and len(shapes) > 1:
            raise several("areas", shapes, content.found, path)
        for shape in shapes:
            polygons.append(
                [_as_table(shape._replace(places=ring), False, path) for ring in (shape.places, *shape.holes)]
            )
    areas = []
    for tables in polygons:
        rings = []
        for table in tables:
            corners, origin = _level(table, origin, axes, path)
            rings.append(corners[np.hypot(*(np.roll(corners, -1, axis=0) - corners).T) > _SAME_CORNER_M])
            if len(rings[-1]) < 3:
                raise InputError(f"{path}: an area has {len(rings[-1])} corners: it needs at least 3")
        areas.append(Area(rings[0], tuple(rings[1:])))
    return areas, origin


def _read(path: Path) -> tuple[Path, Table | _Shapes | list[Item]]:
    wanted = None
    if "#" in path.name and not path.exists():
        marks = (mark.start() for mark in re.finditer("(?<=.)#", path.name))
        if cut := next((cut for cut in marks if path.with_name(path.name[:cut]).is_file()), None):
            path, wanted = path.with_name(path.name[:cut]), path.name[cut + 1 :]
    content = _content(path)
    if isinstance(content, _Shapes):
        return path, content._replace(wanted=wanted)
    if wanted is not None:
        raise InputError(f"{path} has no named shapes: remove #{wanted}")
    return path, content


def _content(path: Path) -> Table | _Shapes | list[Item]:
    kind = kinds.kind_of(read_head(path))
    if kind not in (None, kinds.ZIP, kinds.JSON, kinds.KML, kinds.GPX, kinds.XML):
        raise InputError(f"{path} is {kind}, which is not read for points: {_READ}")
    data = read_bytes(path, MAX_FILE_BYTES)
    if kind == kinds.ZIP:
        with open_archive(data, path) as archive:
            if any(name.startswith("xl/") for name in archive.namelist()):
                return workbook_table(data, path, MAX_POINTS)
            data, kind = unpack(archive, _kml_among(archive.namelist(), path), path, MAX_FILE_BYTES), kinds.KML
    text = decode(data, path)
    if kind == kinds.JSON:
        document = parse_json(text, path)
        if isinstance(document, dict) and "mission" in document:
            return plan_items(document, path)
        if not isinstance(document, dict) or document.get("type") not in GEOJSON_TYPES:
            raise InputError(f"{path} is JSON, but neither GeoJSON nor a QGroundControl plan: {_READ}")
        return _Shapes(gathered(geojson_shapes(document, path), path), None)
    if kind:
        root = parse_xml(text, path)
        if root.tag not in ("gpx", "kml", "Document", "Folder", "Placemark"):
            raise InputError(f"{path} is XML that holds <{root.tag:.40}>, which is not read for points: {_READ}")
        return _Shapes(gathered((gpx_shapes if root.tag == "gpx" else kml_shapes)(root, path), path), None)
    if re.search(r"^\s*QGC\s+WPL", text[:1000], re.IGNORECASE | re.MULTILINE):
        return waypoints_items(text, path)
    return text_table(text, path, MAX_POINTS, level_too=True)


def _kml_among(names: list[str], path: Path) -> str:
    found = [name for name in names if name.lower().endswith(".kml") and not name.startswith("__MACOSX/")]
    if len(found) > 1:
        raise InputError(f"{path} holds {len(found)} KML files: unpack it, and give one")
    if not found:
        known = (kind for end, kind in _ARCHIVE_KINDS.items() if any(name.endswith(end) for name in names))
        raise InputError(f"{path} is {next(known, kinds.ZIP)}, which is not read for points: {_READ}")
    return found[0]


def _mission(items: list[Item], origin: Origin | None, z: Vertical | None, depth_m: float | None, path: Path) -> Points:
    check_count(len(items), path)
    try:
        itinerary = translate(items, origin)
    except ItemError as error:
        raise InputError(f"{path}, {error}") from None
    if not itinerary.stops:
        raise InputError(f"{path} has no waypoints: add some to the mission")
    rows = np.array([stop.position_m for stop in itinerary.stops])
    has_depth = np.array([depth_m is not None or not stop.altitude_m for stop in itinerary.stops])
    if has_depth.any():
        table = Table(("north", "east", "elevation"), rows[has_depth] * [1, 1, -1], [], [], "item")
        rows[has_depth, 2] = _depths(table, z, path) if depth_m is None else depth_m
    itinerary.stops = [
        stop._replace(position_m=row, altitude_m=None) if is_set else stop
        for stop, row, is_set in zip(itinerary.stops, rows.tolist(), has_depth, strict=True)
    ]
    return Points(rows, itinerary.origin, (rows,), itinerary, tuple(f"{path}: {note}" for note in itinerary.notes))


def _as_table(shape: Shape, with_heights: bool, path: Path) -> Table:
    # A double click, or a receiver at rest, gives a place twice.
    places = np.nan_to_num(shape.places, nan=np.inf)
    numbers = np.flatnonzero(np.append(True, (places[1:] != places[:-1]).any(axis=1))[: len(places)])
    places = shape.places[numbers]
    # Map programs write zero where nobody gave a height.
    width = 3 if with_heights and np.nan_to_num(places[:, 2]).any() else 2
    if width == 3 and shape.is_above_floor:
        raise InputError(f"{path}: its heights are above the sea floor: make them absolute, or set {_DEPTH_SETTING}")
    return Table(("latitude", "longitude", "elevation")[:width], places[:, :width], (numbers + 1).tolist(), [], "point")


def _level(table: Table, origin: Origin | None, axes: Axes | None, path: Path) -> tuple[Array, Origin | None]:
    """Rows of north and east, and their origin."""
    _require_finite(table, slice(0, 2), path)
    first, second = table.values[:, :2].T
    if table.roles[0] == "x" and axes is None:
        raise InputError(
            f"{path}: x and y could each be north or east: head the columns north and east, "
            'or set path.axes (--axes for plan) to "north-east" or "east-north"'
        )
    if table.roles[0] != "latitude" or not len(first):
        return table.values[:, [1, 0] if table.roles[0] == "x" and axes == "east-north" else [0, 1]], origin
    if np.abs(first).max() > 90 or np.abs(second).max() > 360:
        raise InputError(f"{path}: a latitude or longitude is out of range: give decimal degrees, in the right order")
    origin = origin or Origin(float(first[0]), wrapped(float(second[0])))
    level = np.column_stack(to_local(origin, first, second))
    if (ranges := np.hypot(*level.T)).max() > MAX_RANGE_M:
        raise InputError(f"{path}: {too_far(f'point {ranges.argmax() + 1}', ranges.max())} (--origin for plan)")
    return level, origin


def _require_finite(table: Table, columns: slice, path: Path) -> None:
    for row, column in np.argwhere(~np.isfinite(table.values[:, columns])):
        raise InputError(f"{path}, {table.row_word} {table.lines[row]}: give a finite {table.roles[columns][column]}")


def _depths(table: Table, z: Vertical | None, path: Path) -> Array:
    if len(table.roles) < 3:
        column = "add a column named depth, or " if table.row_word == "line" else ""
        raise InputError(f"{path} gives no depths: {column}set {_DEPTH_SETTING}")
    _require_finite(table, slice(2, 3), path)
    role, values = table.roles[2], table.values[:, 2]
    if role in ("depth", "elevation"):
        depths = values if role == "depth" else 0.0 - values
        # A name is believed unless it puts the whole route in the air.
        if depths.max() > 0 or not depths.any():
            return depths
        doubt = f"every {role} is above the surface"
    elif role == "altitude":
        doubt = "altitude could be measured from the surface or the sea floor, which is not supported"
    else:
        doubt = "z could be up or down"
    if z is None:
        fix = (
            "give depths, positive down, in a column named depth"
            if table.row_word == "line"
            else f"set {_DEPTH_SETTING}"
        )
        raise InputError(f"{path}: {doubt}: {fix}, or set {_Z_SETTING}")
    return values if z == "down" else 0.0 - values


def _by_segment(rows: Array, labels: list[str]) -> tuple[Array, ...]:
    # A blank label continues the segment above, as merged cells do.
    named = [(index, label) for index, label in enumerate(labels) if label]
    starts = [index for (_, before), (index, label) in pairwise(named) if label != before]
    return tuple(np.split(rows, starts))
