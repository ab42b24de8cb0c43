"""Reading of shapes from KML, GPX and GeoJSON files. All three are in WGS 84, with heights in metres."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.shapes import Shape, check_point_count, parse_positions

GEOJSON_TYPES = (
    *("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon"),
    *("GeometryCollection", "Feature", "FeatureCollection"),
)
_WGS84_NAME = re.compile(r"(CRS:?84h?|EPSG:+(\S*:)?(4326|4979))$", re.IGNORECASE)
_MALFORMED_JSON_ERRORS = (KeyError, TypeError, AttributeError, IndexError)


def kml_shapes(root: Element, path: Path) -> Iterator[Shape]:
    """Yield the shapes of every Placemark in a KML document, in the order of the file."""
    if root.find(".//NetworkLink") is not None:
        raise InputError(f"{path} has a NetworkLink, which is not followed: save the places themselves as KML")
    stack = [root]
    while stack:
        element = stack.pop()
        if element.tag == "Placemark":
            yield from _kml_geometries(element, (element.findtext("name") or "").strip(), path)
        else:
            stack.extend(reversed(element))


def _kml_geometries(parent: Element, name: str, path: Path) -> Iterator[Shape]:
    """Yield a shape called `name` for each geometry in a Placemark, MultiGeometry or MultiTrack element."""
    for element in parent:
        if element.tag in ("MultiGeometry", "MultiTrack"):
            yield from _kml_geometries(element, name, path)
        elif element.tag == "Polygon":
            outline = _kml_positions(element.find("outerBoundaryIs/LinearRing"), name, path)
            holes = (_kml_positions(ring, name, path) for ring in element.iterfind("innerBoundaryIs/LinearRing"))
            yield Shape("area", name, outline, tuple(holes))
        elif element.tag in ("Point", "LineString", "LinearRing", "Track"):
            positions = _kml_positions(element, name, path)
            # The KML standard also ignores heights if there is no altitudeMode. They are kept in that case,
            # because an author who wrote heights meant them to be used.
            modes = "".join(mode.text or "" for mode in element.iterfind("altitudeMode")).lower()
            if "clamp" in modes:
                positions[:, 2] = np.nan
            is_above_floor = "relativetoseafloor" in modes
            yield Shape("point" if element.tag == "Point" else "line", name, positions, (), is_above_floor)


def _kml_positions(geometry: Element | None, name: str, path: Path) -> Array:
    """Return the rows of latitude, longitude and height of one KML geometry element."""
    if geometry is None:
        raise InputError(f"{path}: the polygon {name!r:.40} has no outline: draw it again")
    if geometry.tag == "Track":
        return parse_positions(((point.text or "").split() for point in geometry.iterfind("coord")), name, path)
    text = geometry.findtext("coordinates") or ""
    check_point_count(text.count(",") // 2, path)
    check_point_count(len(words := text.split(maxsplit=10**6)) // 5, path)
    rows = [point.split(",") for point in re.sub(" ?, ?", ",", " ".join(words)).split()]
    # A row of over three numbers has decimal commas or lacks a space. It is passed as a string, which is refused.
    return parse_positions((row if len(row) <= 3 else ",".join(row) for row in rows), name, path)


def gpx_shapes(root: Element, path: Path) -> Iterator[Shape]:
    """Yield a point for each waypoint of a GPX document, and a line for each route or track.

    Any other top-level element gives an empty line.
    """
    for element in root:
        name = (element.findtext("name") or "").strip()
        points = [element] if element.tag == "wpt" else [*element.iterfind("rtept"), *element.iterfind("trkseg/trkpt")]
        check_point_count(len(points), path)
        rows = ([point.get("lon"), point.get("lat"), (point.findtext("ele") or "").strip()] for point in points)
        yield Shape("point" if element.tag == "wpt" else "line", name, parse_positions(rows, name, path))


def geojson_shapes(document: Any, path: Path) -> Iterator[Shape]:
    """Yield the shapes of a parsed GeoJSON document. Raise InputError if it is malformed."""
    try:
        yield from _geojson_node_shapes(document, "", path)
    except _MALFORMED_JSON_ERRORS as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else "a feature is malformed"
        raise InputError(f"{path} is not valid GeoJSON ({problem}): export it again") from None


def _geojson_node_shapes(node: Any, name: str, path: Path) -> Iterator[Shape]:
    """Yield the shapes of one GeoJSON object and of those inside it. `name` is that of the enclosing Feature."""

    def positions(rows: Any) -> Array:
        check_point_count(len(rows), path)
        return parse_positions(rows, name, path)

    if (crs := node.get("crs")) and not _WGS84_NAME.search(crs_name := str(crs["properties"].get("name"))):
        raise InputError(f"{path} is in the coordinate system {crs_name!r:.60}: export it in WGS 84 (EPSG:4326)")
    kind = node["type"]
    if kind in ("FeatureCollection", "GeometryCollection"):
        for member in node["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _geojson_node_shapes(member, name, path)
    elif kind == "Feature":
        properties = {key.lower(): value for key, value in (node.get("properties") or {}).items()}
        if node["geometry"]:
            yield from _geojson_node_shapes(node["geometry"], str(properties.get("name") or ""), path)
    elif kind in GEOJSON_TYPES:
        for part in node["coordinates"] if kind.startswith("Multi") else [node["coordinates"]]:
            if kind.endswith("Polygon"):
                yield Shape("area", name, positions(part[0]), tuple(map(positions, part[1:])))
            else:
                yield (
                    Shape("point", name, positions([part]))
                    if kind.endswith("Point")
                    else Shape("line", name, positions(part))
                )
    else:
        raise InputError(f"{path}: {kind!r:.40} is no GeoJSON type: export it again")
