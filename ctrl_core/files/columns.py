"""Recognition of the column headers in a table of positions, such as `lat`, `northing` or `depth (ft)`."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, NamedTuple

Vertical = Literal["up", "down"]  # The direction in which a vertical coordinate is positive.

_HEADERS_BY_ROLE = {
    "north": ("north", "northing", "n"),
    "east": ("east", "easting", "e"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "x": ("x",),
    "y": ("y",),
    "depth": ("depth", "down", "d"),
    "elevation": ("elevation", "elev", "up"),
    "z": ("z",),
    "altitude": ("altitude", "alt", "height"),
    "segment": ("segment",),
}
_METRES_PER_UNIT = {
    **dict.fromkeys(("", "m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("ft", "feet"), 0.3048),
    "km": 1000.0,
}
_DEGREE_UNITS = dict.fromkeys(("", "deg", "degrees", "dd"), 1.0)
_ROLE_AND_SCALE_BY_HEADER = {
    name + unit: (role, scale)
    for role, names in _HEADERS_BY_ROLE.items()
    for name in names
    for unit, scale in (_DEGREE_UNITS if role in ("latitude", "longitude") else _METRES_PER_UNIT).items()
}
# In order of preference, for tables that have more than one.
_HORIZONTAL_ROLES = (("north", "east"), ("latitude", "longitude"), ("x", "y"))
_VERTICAL_ROLES = ("depth", "elevation", "z", "altitude")


class Column(NamedTuple):
    """A table column whose header is recognised."""

    role: str  # What it holds, such as "north" or "depth".
    cell_index: int  # Its place in a row, counted from 0.
    scale: float = 1.0  # The factor that converts its values to metres or degrees.


# The columns to assume for a table that has no header row.
HEADERLESS_COLUMNS = (Column("x", 0), Column("y", 1), Column("z", 2))


def recognise_columns(headers: Sequence[str]) -> list[Column]:
    """Return a Column for each known header, ignoring letter case and any punctuation around the unit.

    Columns whose header is a single letter come last.
    """
    columns = []
    for index, header in enumerate(headers):
        if (key := _normalise(header)) in _ROLE_AND_SCALE_BY_HEADER:
            role, scale = _ROLE_AND_SCALE_BY_HEADER[key]
            columns.append(Column(role, index, scale))
    # A header such as "n" or "d" may be a row number or a distance, so a full name is preferred to a single letter.
    by_header = {headers[column.cell_index].strip().lower(): column for column in columns}
    if "d" in by_header and "n" not in by_header and sum(column.role in _VERTICAL_ROLES for column in columns) > 1:
        columns.remove(by_header["d"])
    return sorted(columns, key=lambda column: len(headers[column.cell_index].strip()) == 1)


def horizontal_columns(columns: Sequence[Column]) -> tuple[Column, ...]:
    """Return the pair of columns that gives the horizontal position, or an empty tuple if there is none."""
    by_role = {column.role: column for column in reversed(columns)}
    return next(
        (tuple(by_role[role] for role in pair) for pair in _HORIZONTAL_ROLES if set(pair) <= by_role.keys()), ()
    )


def coordinate_columns(columns: Sequence[Column]) -> tuple[Column, ...]:
    """Return two horizontal columns and a vertical one, or an empty tuple if any of the three is missing."""
    vertical = next((column for role in _VERTICAL_ROLES for column in columns if column.role == role), None)
    horizontal = horizontal_columns(columns)
    return (*horizontal, vertical) if horizontal and vertical else ()


def apply_units_row(columns: Sequence[Column], row: Sequence[str]) -> list[Column]:
    """Return the columns with the scales that a row of units gives, or an empty list if `row` is not such a row."""
    scaled = []
    for column in columns:
        cell = row[column.cell_index].strip() if column.cell_index < len(row) else ""
        role_and_scale = _ROLE_AND_SCALE_BY_HEADER.get(column.role + _normalise(cell)) if cell else None
        if role_and_scale is None and column in (coordinate_columns(columns) or horizontal_columns(columns)):
            return []
        scaled.append(column._replace(scale=role_and_scale[1]) if role_and_scale and _normalise(cell) else column)
    return scaled


def _normalise(text: str) -> str:
    """Return a header or a unit in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())
