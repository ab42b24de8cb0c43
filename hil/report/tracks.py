"""A planned or flown track as GeoJSON for a GIS, or KML for Google Earth."""

import json
import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin, to_global
from ctrl_core.files.schema import FORMAT
from ctrl_core.files.text import sanitise_for_xml
from ctrl_core.paths.bernstein import Path as Curve
from ctrl_core.terrain.grid import Grid

TOLERANCE_M = 0.05
LONGEST_SIDE_M = 200.0  # A map draws a straight line in degrees, which over a longer side would bow.
_FINE_M = TOLERANCE_M / 10  # the share of it that a first thinning may use
_MAX_SAMPLES = 200_000
_DECIMALS = (8, 8, 3)  # about a millimetre
_COLOURS = ("ff3c3ce6", "ff00d7ff", "ffffffff")  # opacity, blue, green, red

Placer = Callable[[Array, Array], tuple[Array, Array]]


class Track(NamedTuple):
    name: str
    positions_m: Array  # rows of north, east and depth

    @classmethod
    def along(cls, name: str, curve: Curve) -> "Track":
        count = min(math.ceil(curve.length_m / (10 * TOLERANCE_M)), _MAX_SAMPLES)
        return cls(name, curve.sample(np.linspace(0, curve.length_m, count + 1))[0])

    @classmethod
    def through(cls, name: str, blocks: Iterable[Array]) -> "Track":
        """From a stream of positions. Each block is thinned as it comes, so that only the bends take memory."""
        known = filter(len, (block[np.isfinite(block).all(axis=1)] for block in blocks))
        return cls(name, np.concatenate([np.zeros((0, 3)), *(block[_needed(block, _FINE_M)] for block in known)]))


def placer(origin: Origin | None, grid: Grid | None) -> Placer | None:
    """What turns north and east into latitude and longitude, if anything says where on Earth they are."""
    if grid and (own := grid.projected_to_degrees):
        return lambda north, east: own(east, north)
    known = origin or (grid.origin if grid else None)
    return (lambda north, east: to_global(known, north, east)) if known else None


def check_track_name(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: end a track's name in .geojson or .kml")


def write_tracks(path: Path, title: str, tracks: Iterable[Track], place: Placer) -> None:
    """In the format that the name ends in. Heights are metres above the water, and so negative."""
    lines = {}
    for name, positions in tracks:
        known = positions[np.isfinite(positions).all(axis=1)]
        if len(known) > 1:
            north, east, depth = known[_needed(known, TOLERANCE_M - _FINE_M)].T
            latitude, longitude = place(north, east)
            lines[name] = np.column_stack([longitude, latitude, 0.0 - depth])
    text = _WRITERS[path.suffix.lower()](sanitise_for_xml(title), lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def _needed(points: Array, tolerance_m: float) -> list[int]:
    """The points that keep a line within the tolerance, by Douglas and Peucker's method."""
    kept, pending = [0], [len(points) - 1]
    while pending:
        first, last = kept[-1], pending[-1]
        side, offsets = points[last] - points[first], points[first:last] - points[first]
        shares = np.clip(offsets @ side / (side @ side or 1), 0, 1)
        misses = np.linalg.norm(offsets - shares[:, None] * side, axis=1)
        if last - first > 1 and (misses.max() > tolerance_m or math.hypot(*side) > LONGEST_SIDE_M):
            # Kept from the very ends, so that many like circles cannot make the work quadratic.
            margin = max((last - first) // 8, 1)
            worst = int(misses.argmax()) if misses.max() > tolerance_m else (last - first) // 2
            pending.append(first + min(max(worst, margin), last - first - margin))
        else:
            kept.append(pending.pop())
    return kept


def _rounded(line: Iterable[Iterable[float]]) -> list[list[float]]:
    return [[round(float(value), places) for value, places in zip(row, _DECIMALS, strict=True)] for row in line]


def _cut_at_the_antimeridian(line: Array) -> list[list[Array]]:
    parts = [[line[0]]]
    for before, after in pairwise(line):
        if abs(after[0] - before[0]) > 180:
            edge = math.copysign(180, before[0])
            step = after + np.array([2 * edge, 0, 0]) - before
            crossing = before + step * (edge - before[0]) / (step[0] or 1)
            parts[-1].append(crossing)
            parts.append([crossing * [-1, 1, 1]])
        parts[-1].append(after)
    return parts


def _geojson(title: str, lines: dict[str, Array]) -> str:
    features: list[dict[str, Any]] = []
    for name, line in lines.items():
        parts = [_rounded(part) for part in _cut_at_the_antimeridian(line)]
        kind, coordinates = ("LineString", parts[0]) if len(parts) == 1 else ("MultiLineString", parts)
        geometry = {"type": kind, "coordinates": coordinates}
        features.append({"type": "Feature", "properties": {"name": name}, "geometry": geometry})
    return json.dumps({"type": "FeatureCollection", "format": FORMAT, "name": title, "features": features}) + "\n"


def _kml(title: str, lines: dict[str, Array]) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    SubElement(document, "name").text = title
    SubElement(SubElement(SubElement(document, "ExtendedData"), "Data", name="format"), "value").text = str(FORMAT)
    for (name, line), colour in zip(lines.items(), _COLOURS, strict=False):
        placemark = SubElement(document, "Placemark")
        SubElement(placemark, "name").text = name
        style = SubElement(SubElement(placemark, "Style"), "LineStyle")
        SubElement(style, "color").text = colour
        SubElement(style, "width").text = "3"
        string = SubElement(placemark, "LineString")
        SubElement(string, "altitudeMode").text = "absolute"
        SubElement(string, "coordinates").text = " ".join("{:.8f},{:.8f},{:.3f}".format(*row) for row in line)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


_WRITERS = {".geojson": _geojson, ".json": _geojson, ".kml": _kml}
