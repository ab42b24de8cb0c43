"""The points, lines and areas of a map file, and which of them is meant."""

import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError

MAX_POINTS = 60_000
_NAMES_LISTED = 8


class Shape(NamedTuple):
    kind: Literal["point", "line", "area"]
    name: str
    places: Array  # Latitude, longitude and height above the water. The height is NaN where none is given.
    holes: tuple[Array, ...] = ()
    is_above_floor: bool = False  # The heights are from the sea floor instead.


def places_of(rows: Iterable[Sequence[object]], name: str, path: Path) -> Array:
    """Rows of longitude, latitude and perhaps a height, as a shape holds them."""
    places = []
    for number, row in enumerate(rows, 1):
        try:
            if isinstance(row, str) or any(isinstance(value, bool) for value in row):
                raise TypeError
            longitude, latitude, height = (*row[:3], None)[:3]
            places.append([float(latitude), float(longitude), np.nan if height in (None, "") else float(height)])  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError, KeyError):
            fix = "give a longitude and a latitude in decimal degrees"
            raise InputError(f"{path}: point {number} of {_called(name)} is {row!r:.60}: {fix}") from None
    return np.array(places).reshape(-1, 3)


def gathered(shapes: Iterable[Shape], path: Path) -> list[Shape]:
    """The shapes that have any points, while they are within the limit."""
    kept, count = [], 0
    for shape in shapes:
        count += len(shape.places) + sum(map(len, shape.holes))
        check_count(count, path)
        if len(shape.places):
            kept.append(shape)
    return kept


def check_count(count: int, path: Path) -> None:
    if count > MAX_POINTS:
        raise InputError(f"{path} has more than the limit of {MAX_POINTS:,} points: thin it or split it")


def route_in(shapes: list[Shape], wanted: str | None, path: Path) -> tuple[Shape, list[str]]:
    """The one line or, failing that, the points in order; and a note of any areas that this leaves out."""
    chosen = _chosen(shapes, wanted, path)
    lines = _joined([shape for shape in chosen if shape.kind == "line"])
    points = [shape for shape in chosen if shape.kind == "point"]
    areas = [shape for shape in chosen if shape.kind == "area"]
    if len(lines) > 1:
        raise several("lines", lines, shapes, path)
    if not lines and not points:
        raise InputError(f"{path} has no line or points to follow{', only areas' if areas else ''}: draw a path")
    notes = [f"{path}: the area {_called(area.name)} is no fence unless it is given as one" for area in areas]
    if lines:
        return lines[0], notes[:_NAMES_LISTED]
    places = np.vstack([point.places for point in points])
    return Shape("line", "", places, (), any(point.is_above_floor for point in points)), notes[:_NAMES_LISTED]


def areas_in(shapes: list[Shape], wanted: str | None, path: Path) -> list[Shape]:
    """The polygons. Failing those the lines, and then the points, are outlines: GPX has no other way to draw one."""
    chosen = _chosen(shapes, wanted, path)
    areas, lines = ([shape for shape in chosen if shape.kind == kind] for kind in ("area", "line"))
    if not chosen:
        raise InputError(f"{path} has no area: draw a polygon")
    return areas or _joined(lines) or [route_in(chosen, None, path)[0]]


def several(what: str, found: list[Shape], shapes: list[Shape], path: Path) -> InputError:
    example = next(number for number, shape in enumerate(shapes, 1) if shape.kind == found[0].kind)
    return InputError(
        f"{path} has {len(found)} {what}: keep one, or choose by name or number, as in {path.name}#{example}. "
        f"It holds {_listed(shapes)}"
    )


def _chosen(shapes: list[Shape], wanted: str | None, path: Path) -> list[Shape]:
    if wanted is None:
        return shapes
    named = [shape for shape in shapes if _folded(shape.name) == _folded(wanted)]
    found = named or [shape for number, shape in enumerate(shapes, 1) if str(number) == wanted]
    if not found:
        raise InputError(f"{path} has nothing called {wanted!r:.40}: choose from {_listed(shapes)}")
    return found


def _joined(lines: list[Shape]) -> list[Shape]:
    """Parts of one name that meet end to start are one line, as a GIS cuts one at the antimeridian."""
    runs: list[list[Shape]] = []
    for line in lines:
        last = runs[-1][-1] if runs else None
        if last and last.name == line.name and not np.any((last.places[-1, :2] - line.places[0, :2]) % 360):
            runs[-1].append(line)
        else:
            runs.append([line])
    return [
        first._replace(
            places=np.vstack([first.places, *(part.places[1:] for part in rest)]),
            is_above_floor=any(part.is_above_floor for part in (first, *rest)),
        )
        for first, *rest in runs
    ]


def _listed(shapes: list[Shape]) -> str:
    entries = sorted(enumerate(shapes, 1), key=lambda entry: entry[1].kind == "point")
    listed = ", ".join(f"#{number} {shape.kind} {shape.name!r:.40}" for number, shape in entries[:_NAMES_LISTED])
    return listed + (", …" if len(entries) > _NAMES_LISTED else "")


def _called(name: str) -> str:
    return f"{name!r:.40}" if name else "an unnamed shape"


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
