"""What the headings of a table of positions mean."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, NamedTuple

Vertical = Literal["up", "down"]

_NAMES = {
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
_MEANINGS = {
    name + unit: (role, scale)
    for role, names in _NAMES.items()
    for name in names
    for unit, scale in (_DEGREE_UNITS if role in ("latitude", "longitude") else _METRES_PER_UNIT).items()
}
# In order of preference, for tables that have more than one.
_HORIZONTAL = (("north", "east"), ("latitude", "longitude"), ("x", "y"))
_VERTICAL = ("depth", "elevation", "z", "altitude")


class Column(NamedTuple):
    """A recognised column: what it holds, where it is, and the factor to metres or degrees."""

    role: str
    position: int
    scale: float = 1.0


UNNAMED = (Column("x", 0), Column("y", 1), Column("z", 2))


def recognise(headings: Sequence[str]) -> list[Column]:
    """The columns whose headings are known, in any letter case and with any punctuation round the unit."""
    columns = []
    for position, heading in enumerate(headings):
        if (key := _key(heading)) in _MEANINGS:
            role, scale = _MEANINGS[key]
            columns.append(Column(role, position, scale))
    # A lone letter is as likely to be a row count or a distance, so a full name wins over it.
    letters = {headings[column.position].strip().lower(): column for column in columns}
    if "d" in letters and "n" not in letters and sum(column.role in _VERTICAL for column in columns) > 1:
        columns.remove(letters["d"])
    return sorted(columns, key=lambda column: len(headings[column.position].strip()) == 1)


def horizontal(columns: Sequence[Column]) -> tuple[Column, ...]:
    """Two horizontal columns, or nothing."""
    by_role = {column.role: column for column in reversed(columns)}
    return next((tuple(by_role[role] for role in pair) for pair in _HORIZONTAL if set(pair) <= by_role.keys()), ())


def coordinates(columns: Sequence[Column]) -> tuple[Column, ...]:
    """Two horizontal columns and a vertical one, or nothing if any is missing."""
    vertical = next((column for role in _VERTICAL for column in columns if column.role == role), None)
    level = horizontal(columns)
    return (*level, vertical) if level and vertical else ()


def with_units(columns: Sequence[Column], row: Sequence[str]) -> list[Column]:
    """The columns as scaled by a row of units. Nothing if the row is not one."""
    scaled = []
    for column in columns:
        cell = row[column.position].strip() if column.position < len(row) else ""
        meaning = _MEANINGS.get(column.role + _key(cell)) if cell else None
        if meaning is None and column in (coordinates(columns) or horizontal(columns)):
            return []
        scaled.append(column._replace(scale=meaning[1]) if meaning and _key(cell) else column)
    return scaled


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())
