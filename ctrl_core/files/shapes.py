"""The points, lines and areas of a map file, and the selection of a route or of areas among them."""

import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError

MAX_POINTS = 60_000
_MAX_SHAPES_LISTED = 8  # in messages


class Shape(NamedTuple):
    """A point, line or polygon from a map file."""

    kind: Literal["point", "line", "area"]
    name: str
    positions: Array  # Rows of latitude, longitude and height above the water. The height is NaN where none is given.
    holes: tuple[Array, ...] = ()  # The inner rings of a polygon, in the same form.
    is_above_floor: bool = False  # The heights are measured from the sea floor, and not from the surface.


def parse_positions(rows: Iterable[Sequence[object]], name: str, path: Path) -> Array:
    """Convert rows of longitude, latitude and an optional height to an array of latitude, longitude and height.

    A missing height becomes NaN. The shape's `name` and the `path` are only for error messages.
    """
    positions = []
    for number, row in enumerate(rows, 1):
        try:
            if isinstance(row, str) or any(isinstance(value, bool) for value in row):
                raise TypeError
            longitude, latitude, height = (*row[:3], None)[:3]
            positions.append([float(latitude), float(longitude), np.nan if height in (None, "") else float(height)])  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError, KeyError):
            fix = "give a longitude and a latitude in decimal degrees"
            raise InputError(f"{path}: point {number} of {_display_name(name)} is {row!r:.60}: {fix}") from None
    return np.array(positions).reshape(-1, 3)


def collect_shapes(shapes: Iterable[Shape], path: Path) -> list[Shape]:
    """Return the shapes that are not empty. Raise InputError as soon as they total more than MAX_POINTS points."""
    kept, count = [], 0
    for shape in shapes:
        count += len(shape.positions) + sum(map(len, shape.holes))
        check_point_count(count, path)
        if len(shape.positions):
            kept.append(shape)
    return kept


def check_point_count(count: int, path: Path) -> None:
    """Raise InputError if `count` is more than MAX_POINTS."""
    if count > MAX_POINTS:
        raise InputError(f"{path} has more than the limit of {MAX_POINTS:,} points: thin it or split it")


def select_route(shapes: list[Shape], selector: str | None, path: Path) -> tuple[Shape, list[str]]:
    """Return the route among the shapes, and notes about any areas that it leaves unused.

    The route is the only line or, if there is no line, all the points in order. `selector` limits the choice to the
    shapes with that name or number.
    """
    chosen = _filter_shapes(shapes, selector, path)
    lines = _join_lines([shape for shape in chosen if shape.kind == "line"])
    points = [shape for shape in chosen if shape.kind == "point"]
    areas = [shape for shape in chosen if shape.kind == "area"]
    if len(lines) > 1:
        raise ambiguous_shapes_error("lines", lines, shapes, path)
    if not lines and not points:
        raise InputError(f"{path} has no line or points to follow{', only areas' if areas else ''}: draw a path")
    notes = [f"{path}: the area {_display_name(area.name)} is no fence unless it is given as one" for area in areas]
    if lines:
        return lines[0], notes[:_MAX_SHAPES_LISTED]
    positions = np.vstack([point.positions for point in points])
    return Shape("line", "", positions, (), any(point.is_above_floor for point in points)), notes[:_MAX_SHAPES_LISTED]


def select_areas(shapes: list[Shape], selector: str | None, path: Path) -> list[Shape]:
    """Return the shapes that outline areas: the polygons, or if there are none the lines, or else all points as one.

    Lines and points are accepted because GPX has no polygons. `selector` limits the choice to the shapes with that name
    or number. `path` is the file's, for messages.
    """
    chosen = _filter_shapes(shapes, selector, path)
    areas, lines = ([shape for shape in chosen if shape.kind == kind] for kind in ("area", "line"))
    if not chosen:
        raise InputError(f"{path} has no area: draw a polygon")
    return areas or _join_lines(lines) or [select_route(chosen, None, path)[0]]


def ambiguous_shapes_error(noun: str, candidates: list[Shape], shapes: list[Shape], path: Path) -> InputError:
    """Return the error for a file that has several `candidates` where one is needed.

    The message lists the file's `shapes`, and shows how to choose one. `noun` is "lines" or "areas".
    """
    example = next(number for number, shape in enumerate(shapes, 1) if shape.kind == candidates[0].kind)
    return InputError(
        f"{path} has {len(candidates)} {noun}: keep one, or choose by name or number, as in {path.name}#{example}. "
        f"It holds {_list_shapes(shapes)}"
    )


def _filter_shapes(shapes: list[Shape], selector: str | None, path: Path) -> list[Shape]:
    """Return the shapes whose name is `selector`, or else the shape with that number, counted from 1.

    Return all the shapes if `selector` is None. Raise InputError if nothing matches.
    """
    if selector is None:
        return shapes
    named = [shape for shape in shapes if _normalise_name(shape.name) == _normalise_name(selector)]
    found = named or [shape for number, shape in enumerate(shapes, 1) if str(number) == selector]
    if not found:
        raise InputError(f"{path} has nothing called {selector!r:.40}: choose from {_list_shapes(shapes)}")
    return found


def _join_lines(lines: list[Shape]) -> list[Shape]:
    """Join consecutive lines that have the same name and meet end to start.

    GIS programs cut a line into such parts where it crosses the antimeridian.
    """
    groups: list[list[Shape]] = []
    for line in lines:
        last = groups[-1][-1] if groups else None
        if last and last.name == line.name and not np.any((last.positions[-1, :2] - line.positions[0, :2]) % 360):
            groups[-1].append(line)
        else:
            groups.append([line])
    return [
        first._replace(
            positions=np.vstack([first.positions, *(part.positions[1:] for part in rest)]),
            is_above_floor=any(part.is_above_floor for part in (first, *rest)),
        )
        for first, *rest in groups
    ]


def _list_shapes(shapes: list[Shape]) -> str:
    """Return text that lists a map file's first few shapes by index, kind and name, with the points last."""
    entries = sorted(enumerate(shapes, 1), key=lambda entry: entry[1].kind == "point")
    listed = ", ".join(f"#{number} {shape.kind} {shape.name!r:.40}" for number, shape in entries[:_MAX_SHAPES_LISTED])
    return listed + (", …" if len(entries) > _MAX_SHAPES_LISTED else "")


def _display_name(name: str) -> str:
    """Return a shape's name for a message: quoted and shortened, or a phrase that says it has none."""
    return f"{name!r:.40}" if name else "an unnamed shape"


def _normalise_name(name: str) -> str:
    """Return a name in lower case with single spaces, for comparison."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
