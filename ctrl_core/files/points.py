"""Control points and waypoints from a file, as north, east and depth in metres."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.columns import Vertical
from ctrl_core.files.geodesy import Origin, to_local
from ctrl_core.files.mission_files import qgc_table, waypoints_table
from ctrl_core.files.table import Table, text_table, workbook_table
from ctrl_core.files.text import decode, read_bytes

MAX_POINTS = 60_000
MAX_FILE_BYTES = 32_000_000
# Farther than this from the origin, a flat plane is no map; more likely, latitude and longitude are swapped.
MAX_RANGE_M = 500_000.0

Axes = Literal["north-east", "east-north"]

_ZIP_MAGIC = b"PK\x03\x04"
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_Z_SETTING = 'path.z (--z for plan) to "down" for depths or "up" for heights above the surface'


@dataclass(frozen=True, eq=False)
class Points:
    """Rows of north, east and depth; the origin they are measured from; and the rows by segment."""

    rows: Array
    origin: Origin | None
    segments: tuple[Array, ...]


def read_points(path: Path, *, origin: Origin | None, z: Vertical | None, axes: Axes | None = None) -> Points:
    """Read a CSV, TSV, xlsx, .plan or .waypoints file. Its contents say which, not its name.

    Args:
        path: The file.
        origin: Where north and east are zero. For a file in degrees it defaults to the first point.
        z: Which way the vertical column points, where the file leaves that open.
        axes: Which way columns named x and y point.

    Raises:
        InputError: The file is unreadable, too large or ambiguous.
    """
    table = _read_table(path)
    if len(table.values) > MAX_POINTS:
        raise InputError(f"{path} has more than the limit of {MAX_POINTS:,} points: thin it or split it")
    if not np.isfinite(table.values).all():
        row, column = np.argwhere(~np.isfinite(table.values))[0]
        raise InputError(f"{path}, line {table.lines[row]}: give a finite {table.roles[column]}")
    north, east = table.values[:, 0], table.values[:, 1]
    if table.roles[0] == "latitude":
        origin = origin or Origin(float(north[0]), float(east[0]))
        north, east = _from_degrees(north, east, origin, path)
    elif table.roles[0] == "x" and axes is None:
        raise InputError(
            f"{path}: x and y could each be north or east: head the columns north and east, "
            'or set path.axes (--axes for plan) to "north-east" or "east-north"'
        )
    elif table.roles[0] == "x" and axes == "east-north":
        north, east = east, north
    rows = np.column_stack([north, east, _depths(table, z, path)])
    return Points(rows, origin, _by_segment(rows, table.segments))


def _read_table(path: Path) -> Table:
    data = read_bytes(path, MAX_FILE_BYTES)
    if data.startswith(_ZIP_MAGIC):
        return workbook_table(data, path, MAX_POINTS)
    if data.startswith(_OLD_EXCEL_MAGIC):
        raise InputError(f"{path} is an old or password-protected workbook: save it as plain xlsx or CSV")
    text = decode(data, path)
    if text.lstrip().startswith("{"):
        return qgc_table(text, path)
    if re.search(r"^\s*QGC\s+WPL", text[:1000], re.IGNORECASE | re.MULTILINE):
        return waypoints_table(text, path)
    return text_table(text, path, MAX_POINTS)


def _from_degrees(latitude: Array, longitude: Array, origin: Origin, path: Path) -> tuple[Array, Array]:
    if np.abs(latitude).max() > 90 or np.abs(longitude).max() > 360:
        raise InputError(f"{path}: a latitude or longitude is out of range: give decimal degrees, in that order")
    north, east = to_local(origin, latitude, longitude)
    ranges = np.hypot(north, east)
    if ranges.max() > MAX_RANGE_M:
        raise InputError(
            f"{path}: point {ranges.argmax() + 1} is {ranges.max() / 1000:,.0f} km from the origin, over the "
            f"limit of {MAX_RANGE_M / 1000:g} km: check its signs, and the origin (--origin for plan)"
        )
    return north, east


def _depths(table: Table, z: Vertical | None, path: Path) -> Array:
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
        raise InputError(f"{path}: {doubt}: give depths, positive down, in a column named depth, or set {_Z_SETTING}")
    return values if z == "down" else 0.0 - values


def _by_segment(rows: Array, labels: list[str]) -> tuple[Array, ...]:
    # A blank label continues the segment above, as merged cells do.
    named = [(index, label) for index, label in enumerate(labels) if label]
    starts = [index for (_, before), (index, label) in pairwise(named) if label != before]
    return tuple(np.split(rows, starts))
