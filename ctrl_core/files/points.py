"""Reading of routes and areas from a user's file, in metres north, east and down.

The file's type is detected from its contents, and not from its name.
"""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files import file_types
from ctrl_core.files.columns import Vertical
from ctrl_core.files.geodesy import Origin, to_local, wrap_angle
from ctrl_core.files.map_files import GEOJSON_TYPES, geojson_shapes, gpx_shapes, kml_shapes
from ctrl_core.files.mavlink_mission import (
    MAX_RANGE_M,
    ItemError,
    MissionItem,
    WaypointMission,
    too_far_message,
    translate_items,
)
from ctrl_core.files.mission_files import parse_plan_file, parse_waypoints_file
from ctrl_core.files.safe_parsing import open_archive, parse_json, parse_xml, read_member
from ctrl_core.files.shapes import (
    MAX_POINTS,
    Shape,
    ambiguous_shapes_error,
    check_point_count,
    collect_shapes,
    select_areas,
    select_route,
)
from ctrl_core.files.table import Table, parse_text_table, parse_workbook_table
from ctrl_core.files.text import decode_text, read_bytes, read_head

MAX_FILE_BYTES = 32_000_000

Axes = Literal["north-east", "east-north"]  # The directions of the columns named x and y.

_SUPPORTED_TYPES_HINT = "give CSV, xlsx, KML, KMZ, GPX, GeoJSON, .plan or .waypoints"
_Z_SETTING_HINT = 'path.z (--z for plan) to "down" for depths or "up" for heights above the surface'
_DEPTH_SETTING_HINT = "depth_m (--depth for plan)"
_ARCHIVE_TYPE_BY_MEMBER = {
    ".shp": "a zipped shapefile",
    "content.xml": "an OpenDocument file",
    "document.xml": "a Word document",
}
_SAME_CORNER_M = 1e-3  # Consecutive corners no farther apart than this are merged.


@dataclass(frozen=True, eq=False)
class Points:
    """A route that was read from a file, in local coordinates."""

    rows: Array  # North, east and depth of each point.
    origin: Origin | None  # Where north and east are zero.
    segments: tuple[Array, ...]  # The same rows, split by the file's `segment` column.
    waypoint_mission: WaypointMission | None = None  # Set for a ground station's mission, whose waypoints are the rows.
    notes: tuple[str, ...] = ()  # Messages about what the file holds that is not used.


class Area(NamedTuple):
    """A polygon with optional holes. Each ring is rows of north and east, and does not repeat its first corner."""

    outline: Array
    holes: tuple[Array, ...]


class _MapContent(NamedTuple):
    """The shapes in a map file, and the name or number with which the user selected among them, if any."""

    shapes: list[Shape]
    selector: str | None


def read_points(
    path: Path, *, origin: Origin | None, z: Vertical | None, axes: Axes | None = None, depth_m: float | None = None
) -> Points:
    """Read a route from a table, a map file or a ground station's mission, and convert it to local coordinates.

    Args:
        path: The file. In a map file with several shapes, `file#name` chooses one.
        origin: Where north and east are zero. For a file in degrees it defaults to the first point.
        z: Which way the vertical column points, where the file leaves that open.
        axes: Which way columns named x and y point.
        depth_m: The depth of every point, in place of any in the file.

    Raises:
        InputError: The file is unreadable, too large or ambiguous.
    """
    path, content = _read_with_selector(path)
    if isinstance(content, list):
        return _points_from_mission(content, origin, z, depth_m, path)
    notes: list[str] = []
    if isinstance(content, _MapContent):
        shape, notes = select_route(*content, path)
        content = _shape_to_table(shape, depth_m is None, path)
    north_east, origin = _horizontal_positions(content, origin, axes, path)
    rows = np.column_stack(
        [north_east, _depths(content, z, path) if depth_m is None else np.full(len(north_east), depth_m)]
    )
    return Points(rows, origin, _split_into_segments(rows, content.segments), None, tuple(notes))


def read_areas(
    path: Path, *, origin: Origin | None, axes: Axes | None = None, only_one: bool = False
) -> tuple[list[Area], Origin | None]:
    """Read the polygons of fences or of a survey, and return them with the origin that they are measured from.

    With `only_one`, a file that has several areas is refused. The other arguments are as for `read_points`.
    """
    path, content = _read_with_selector(path)
    if isinstance(content, list):
        raise InputError(f"{path} is a mission, which brings its own fences and surveys: give it as the route")
    polygons = [[content]] if isinstance(content, Table) else []
    if isinstance(content, _MapContent):
        shapes = select_areas(*content, path)
        if only_one and len(shapes) > 1:
            raise ambiguous_shapes_error("areas", shapes, content.shapes, path)
        for shape in shapes:
            polygons.append(
                [
                    _shape_to_table(shape._replace(positions=ring), False, path)
                    for ring in (shape.positions, *shape.holes)
                ]
            )
    areas = []
    for tables in polygons:
        rings = []
        for table in tables:
            corners, origin = _horizontal_positions(table, origin, axes, path)
            rings.append(corners[np.hypot(*(np.roll(corners, -1, axis=0) - corners).T) > _SAME_CORNER_M])
            if len(rings[-1]) < 3:
                raise InputError(f"{path}: an area has {len(rings[-1])} corners: it needs at least 3")
        areas.append(Area(rings[0], tuple(rings[1:])))
    return areas, origin


def _read_with_selector(path: Path) -> tuple[Path, Table | _MapContent | list[MissionItem]]:
    """Parse a file whose path may end in `#name` to select a shape. Return the real path and the file's content."""
    selector = None
    if "#" in path.name and not path.exists():
        hash_indices = (mark.start() for mark in re.finditer("(?<=.)#", path.name))
        if cut := next((cut for cut in hash_indices if path.with_name(path.name[:cut]).is_file()), None):
            path, selector = path.with_name(path.name[:cut]), path.name[cut + 1 :]
    content = _parse_file(path)
    if isinstance(content, _MapContent):
        return path, content._replace(selector=selector)
    if selector is not None:
        raise InputError(f"{path} has no named shapes: remove #{selector}")
    return path, content


def _parse_file(path: Path) -> Table | _MapContent | list[MissionItem]:
    """Detect the file's type, and parse it into a table, the shapes of a map, or a list of mission items."""
    file_type = file_types.detect_file_type(read_head(path))
    if file_type not in (None, file_types.ZIP, file_types.JSON, file_types.KML, file_types.GPX, file_types.XML):
        raise InputError(f"{path} is {file_type}, which is not read for points: {_SUPPORTED_TYPES_HINT}")
    data = read_bytes(path, MAX_FILE_BYTES)
    if file_type == file_types.ZIP:
        with open_archive(data, path) as archive:
            if any(name.startswith("xl/") for name in archive.namelist()):
                return parse_workbook_table(data, path, MAX_POINTS)
            data, file_type = (
                read_member(archive, _find_kml_member(archive.namelist(), path), path, MAX_FILE_BYTES),
                file_types.KML,
            )
    text = decode_text(data, path)
    if file_type == file_types.JSON:
        document = parse_json(text, path)
        if isinstance(document, dict) and "mission" in document:
            return parse_plan_file(document, path)
        if not isinstance(document, dict) or document.get("type") not in GEOJSON_TYPES:
            raise InputError(f"{path} is JSON, but neither GeoJSON nor a QGroundControl plan: {_SUPPORTED_TYPES_HINT}")
        return _MapContent(collect_shapes(geojson_shapes(document, path), path), None)
    if file_type:
        root = parse_xml(text, path)
        if root.tag not in ("gpx", "kml", "Document", "Folder", "Placemark"):
            raise InputError(
                f"{path} is XML that holds <{root.tag:.40}>, which is not read for points: {_SUPPORTED_TYPES_HINT}"
            )
        return _MapContent(collect_shapes((gpx_shapes if root.tag == "gpx" else kml_shapes)(root, path), path), None)
    if re.search(r"^\s*QGC\s+WPL", text[:1000], re.IGNORECASE | re.MULTILINE):
        return parse_waypoints_file(text, path)
    return parse_text_table(text, path, MAX_POINTS, depth_optional=True)


def _find_kml_member(names: list[str], path: Path) -> str:
    """Return the name of the only KML file among the members of a zip archive. Raise InputError if there is not one."""
    found = [name for name in names if name.lower().endswith(".kml") and not name.startswith("__MACOSX/")]
    if len(found) > 1:
        raise InputError(f"{path} holds {len(found)} KML files: unpack it, and give one")
    if not found:
        known = (
            file_type for end, file_type in _ARCHIVE_TYPE_BY_MEMBER.items() if any(name.endswith(end) for name in names)
        )
        raise InputError(
            f"{path} is {next(known, file_types.ZIP)}, which is not read for points: {_SUPPORTED_TYPES_HINT}"
        )
    return found[0]


def _points_from_mission(
    items: list[MissionItem], origin: Origin | None, z: Vertical | None, depth_m: float | None, path: Path
) -> Points:
    """Translate mission items into a route. The other arguments are as for `read_points`.

    `depth_m`, if it is given, replaces every waypoint's depth and any altitude above the sea floor.
    """
    check_point_count(len(items), path)
    try:
        waypoint_mission = translate_items(items, origin)
    except ItemError as error:
        raise InputError(f"{path}, {error}") from None
    if not waypoint_mission.waypoints:
        raise InputError(f"{path} has no waypoints: add some to the mission")
    rows = np.array([waypoint.position_m for waypoint in waypoint_mission.waypoints])
    has_depth = np.array([depth_m is not None or not waypoint.altitude_m for waypoint in waypoint_mission.waypoints])
    if has_depth.any():
        table = Table(("north", "east", "elevation"), rows[has_depth] * [1, 1, -1], [], [], "item")
        rows[has_depth, 2] = _depths(table, z, path) if depth_m is None else depth_m
    waypoint_mission.waypoints = [
        waypoint._replace(position_m=row, altitude_m=None) if uses_depth else waypoint
        for waypoint, row, uses_depth in zip(waypoint_mission.waypoints, rows.tolist(), has_depth, strict=True)
    ]
    return Points(
        rows,
        waypoint_mission.origin,
        (rows,),
        waypoint_mission,
        tuple(f"{path}: {note}" for note in waypoint_mission.notes),
    )


def _shape_to_table(shape: Shape, with_heights: bool, path: Path) -> Table:
    """Convert a shape to a Table of latitude and longitude, leaving out consecutive repeats of a point.

    The table also has elevations if `with_heights` is set and any height is not zero.
    """
    # A double click, or a receiver at rest, gives the same position twice.
    positions = np.nan_to_num(shape.positions, nan=np.inf)
    kept_indices = np.flatnonzero(np.append(True, (positions[1:] != positions[:-1]).any(axis=1))[: len(positions)])
    positions = shape.positions[kept_indices]
    # Map programs write zero where nobody gave a height.
    width = 3 if with_heights and np.nan_to_num(positions[:, 2]).any() else 2
    if width == 3 and shape.is_above_floor:
        raise InputError(
            f"{path}: its heights are above the sea floor: make them absolute, or set {_DEPTH_SETTING_HINT}"
        )
    return Table(
        ("latitude", "longitude", "elevation")[:width], positions[:, :width], (kept_indices + 1).tolist(), [], "point"
    )


def _horizontal_positions(
    table: Table, origin: Origin | None, axes: Axes | None, path: Path
) -> tuple[Array, Origin | None]:
    """Return the table's positions as rows of metres north and east, and the origin that they are measured from.

    For a table in degrees, the origin defaults to its first point.
    """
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
    origin = origin or Origin(float(first[0]), wrap_angle(float(second[0])))
    north_east = np.column_stack(to_local(origin, first, second))
    if (ranges := np.hypot(*north_east.T)).max() > MAX_RANGE_M:
        raise InputError(f"{path}: {too_far_message(f'point {ranges.argmax() + 1}', ranges.max())} (--origin for plan)")
    return north_east, origin


def _require_finite(table: Table, columns: slice, path: Path) -> None:
    """Raise InputError for the first value in these columns of the table that is NaN or infinite."""
    if bad_cells := np.argwhere(~np.isfinite(table.values[:, columns])).tolist():
        row, column = bad_cells[0]
        raise InputError(f"{path}, {table.row_noun} {table.lines[row]}: give a finite {table.roles[columns][column]}")


def _depths(table: Table, z: Vertical | None, path: Path) -> Array:
    """Return the table's vertical column as depths, positive down.

    `z` gives the column's direction where its header leaves that ambiguous. Raise InputError if `z` is needed and is
    not given, or if there is no vertical column.
    """
    if len(table.roles) < 3:
        column_hint = "add a column named depth, or " if table.row_noun == "line" else ""
        raise InputError(f"{path} gives no depths: {column_hint}set {_DEPTH_SETTING_HINT}")
    _require_finite(table, slice(2, 3), path)
    role, values = table.roles[2], table.values[:, 2]
    if role in ("depth", "elevation"):
        depths = values if role == "depth" else 0.0 - values
        # The header's direction is accepted, unless it puts the whole route above the surface.
        if depths.max() > 0 or not depths.any():
            return depths
        ambiguity = f"every {role} is above the surface"
    elif role == "altitude":
        ambiguity = "altitude could be measured from the surface or the sea floor, which is not supported"
    else:
        ambiguity = "z could be up or down"
    if z is None:
        fix = (
            "give depths, positive down, in a column named depth"
            if table.row_noun == "line"
            else f"set {_DEPTH_SETTING_HINT}"
        )
        raise InputError(f"{path}: {ambiguity}: {fix}, or set {_Z_SETTING_HINT}")
    return values if z == "down" else 0.0 - values


def _split_into_segments(rows: Array, labels: list[str]) -> tuple[Array, ...]:
    """Split the rows wherever the segment label changes."""
    # A blank label continues the segment above, as merged cells do.
    named = [(index, label) for index, label in enumerate(labels) if label]
    starts = [index for (_, before), (index, label) in pairwise(named) if label != before]
    return tuple(np.split(rows, starts))
