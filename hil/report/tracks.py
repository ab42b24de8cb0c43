"""Writes planned or flown tracks as GeoJSON for a GIS, or as KML for Google Earth."""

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

TOLERANCE_M = 0.05  # how far a written line may be from the track
MAX_SEGMENT_M = 200.0  # a map draws each segment straight in degrees, so a longer one would bend off the track
_BLOCK_TOLERANCE_M = TOLERANCE_M / 10  # the part of the tolerance that simplifying each block may use
_MAX_SAMPLES = 200_000  # of a planned path
_DECIMALS = (8, 8, 3)  # of longitude, latitude and height: about a millimetre
_KML_COLOURS = ("ff3c3ce6", "ff00d7ff", "ffffffff")  # in KML's order: opacity, blue, green, red

# Converts north and east in metres to latitude and longitude in degrees.
DegreesConverter = Callable[[Array, Array], tuple[Array, Array]]


class Track(NamedTuple):
    """A named line of positions in the local frame."""

    name: str
    positions_m: Array  # rows of north, east and depth

    @classmethod
    def from_path(cls, name: str, curve: Curve) -> "Track":
        """Return a track of evenly spaced points along a planned path."""
        count = min(math.ceil(curve.length_m / (10 * TOLERANCE_M)), _MAX_SAMPLES)
        return cls(name, curve.sample(np.linspace(0, curve.length_m, count + 1))[0])

    @classmethod
    def from_blocks(cls, name: str, blocks: Iterable[Array]) -> "Track":
        """Return a track through blocks of positions, without those that are not finite.

        Each block is simplified as it arrives, so that only the bends take memory.
        """
        finite_blocks = filter(len, (block[np.isfinite(block).all(axis=1)] for block in blocks))
        return cls(
            name,
            np.concatenate(
                [np.zeros((0, 3)), *(block[_simplified_indices(block, _BLOCK_TOLERANCE_M)] for block in finite_blocks)]
            ),
        )


def degrees_converter(origin: Origin | None, grid: Grid | None) -> DegreesConverter | None:
    """Return a function from north and east to latitude and longitude, or None if nothing georeferences them.

    A chart's own map projection is used first, then `origin`, and then the chart's origin.
    """
    if grid and (from_projection := grid.projected_to_degrees):
        return lambda north, east: from_projection(east, north)
    known_origin = origin or (grid.origin if grid else None)
    return (lambda north, east: to_global(known_origin, north, east)) if known_origin else None


def check_track_name(path: Path) -> None:
    """Refuse a file name whose suffix is not that of GeoJSON or KML."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: end a track's name in .geojson or .kml")


def write_tracks(path: Path, title: str, tracks: Iterable[Track], to_degrees: DegreesConverter) -> None:
    """Write simplified tracks to a new file, in the format that its suffix names.

    Heights are in metres above the water's surface, so they are negative. A track with fewer than two points is left
    out.
    """
    lines = {}
    for name, positions in tracks:
        finite = positions[np.isfinite(positions).all(axis=1)]
        if len(finite) > 1:
            north, east, depth = finite[_simplified_indices(finite, TOLERANCE_M - _BLOCK_TOLERANCE_M)].T
            latitude, longitude = to_degrees(north, east)
            lines[name] = np.column_stack([longitude, latitude, 0.0 - depth])
    text = _WRITERS[path.suffix.lower()](sanitise_for_xml(title), lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def _simplified_indices(points: Array, tolerance_m: float) -> list[int]:
    """Return the indices of the points that keep a line within the tolerance, by the Douglas-Peucker algorithm.

    A segment longer than `MAX_SEGMENT_M` is split too.
    """
    kept, pending = [0], [len(points) - 1]
    while pending:
        first, last = kept[-1], pending[-1]
        segment, offsets = points[last] - points[first], points[first:last] - points[first]
        fractions = np.clip(offsets @ segment / (segment @ segment or 1), 0, 1)
        deviations_m = np.linalg.norm(offsets - fractions[:, None] * segment, axis=1)
        if last - first > 1 and (deviations_m.max() > tolerance_m or math.hypot(*segment) > MAX_SEGMENT_M):
            # The split stays away from the ends, so that a track of many similar circles cannot take quadratic time.
            margin = max((last - first) // 8, 1)
            split = int(deviations_m.argmax()) if deviations_m.max() > tolerance_m else (last - first) // 2
            pending.append(first + min(max(split, margin), last - first - margin))
        else:
            kept.append(pending.pop())
    return kept


def _round_coordinates(line: Iterable[Iterable[float]]) -> list[list[float]]:
    """Return rows of longitude, latitude and height, rounded to about a millimetre."""
    return [[round(float(value), places) for value, places in zip(row, _DECIMALS, strict=True)] for row in line]


def _split_at_antimeridian(line: Array) -> list[list[Array]]:
    """Split a line into parts wherever it crosses 180° of longitude, as GeoJSON requires."""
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


def _format_geojson(title: str, lines: dict[str, Array]) -> str:
    """Return the text of a GeoJSON file with a feature for each named line of longitude, latitude and height."""
    features: list[dict[str, Any]] = []
    for name, line in lines.items():
        parts = [_round_coordinates(part) for part in _split_at_antimeridian(line)]
        kind, coordinates = ("LineString", parts[0]) if len(parts) == 1 else ("MultiLineString", parts)
        geometry = {"type": kind, "coordinates": coordinates}
        features.append({"type": "Feature", "properties": {"name": name}, "geometry": geometry})
    return json.dumps({"type": "FeatureCollection", "format": FORMAT, "name": title, "features": features}) + "\n"


def _format_kml(title: str, lines: dict[str, Array]) -> str:
    """Return the text of a KML file with a placemark for each named line of longitude, latitude and height."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    SubElement(document, "name").text = title
    SubElement(SubElement(SubElement(document, "ExtendedData"), "Data", name="format"), "value").text = str(FORMAT)
    for (name, line), colour in zip(lines.items(), _KML_COLOURS, strict=False):
        placemark = SubElement(document, "Placemark")
        SubElement(placemark, "name").text = name
        style = SubElement(SubElement(placemark, "Style"), "LineStyle")
        SubElement(style, "color").text = colour
        SubElement(style, "width").text = "3"
        line_string = SubElement(placemark, "LineString")
        SubElement(line_string, "altitudeMode").text = "absolute"
        SubElement(line_string, "coordinates").text = " ".join("{:.8f},{:.8f},{:.3f}".format(*row) for row in line)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


_WRITERS = {".geojson": _format_geojson, ".json": _format_geojson, ".kml": _format_kml}
