"""Shapes from KML, GPX and GeoJSON. All three are in WGS 84, with heights in metres."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.shapes import Shape, check_count, places_of

GEOJSON_TYPES = (
    *("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon"),
    *("GeometryCollection", "Feature", "FeatureCollection"),
)
_WGS84_NAME = re.compile(r"(CRS:?84h?|EPSG:+(\S*:)?(4326|4979))$", re.IGNORECASE)
_GARBLED = (KeyError, TypeError, AttributeError, IndexError)


def kml_shapes(root: Element, path: Path) -> Iterator[Shape]:
    if root.find(".//NetworkLink") is not None:
        raise InputError(f"{path} has a NetworkLink, which is not followed: save the places themselves as KML")
    outermost = [root]
    while outermost:
        element = outermost.pop()
        if element.tag == "Placemark":
            yield from _kml_geometries(element, (element.findtext("name") or "").strip(), path)
        else:
            outermost.extend(reversed(element))


def _kml_geometries(parent: Element, name: str, path: Path) -> Iterator[Shape]:
    for element in parent:
        if element.tag in ("MultiGeometry", "MultiTrack"):
            yield from _kml_geometries(element, name, path)
        elif element.tag == "Polygon":
            outline = _kml_places(element.find("outerBoundaryIs/LinearRing"), name, path)
            holes = (_kml_places(ring, name, path) for ring in element.iterfind("innerBoundaryIs/LinearRing"))
            yield Shape("area", name, outline, tuple(holes))
        elif element.tag in ("Point", "LineString", "LinearRing", "Track"):
            places = _kml_places(element, name, path)
            # Without a mode the standard ignores heights too, but a file that has them means them.
            modes = "".join(mode.text or "" for mode in element.iterfind("altitudeMode")).lower()
            if "clamp" in modes:
                places[:, 2] = np.nan
            is_above_floor = "relativetoseafloor" in modes
            yield Shape("point" if element.tag == "Point" else "line", name, places, (), is_above_floor)


def _kml_places(geometry: Element | None, name: str, path: Path) -> Array:
    if geometry is None:
        raise InputError(f"{path}: the polygon {name!r:.40} has no outline: draw it again")
    if geometry.tag == "Track":
        return places_of(((point.text or "").split() for point in geometry.iterfind("coord")), name, path)
    text = geometry.findtext("coordinates") or ""
    check_count(text.count(",") // 2, path)
    check_count(len(words := text.split(maxsplit=10**6)) // 5, path)
    rows = [point.split(",") for point in re.sub(" ?, ?", ",", " ".join(words)).split()]
    # A longer row has decimal commas, or lacks a space. Either way it is not what it seems.
    return places_of((row if len(row) <= 3 else ",".join(row) for row in rows), name, path)


def gpx_shapes(root: Element, path: Path) -> Iterator[Shape]:
    for element in root:
        name = (element.findtext("name") or "").strip()
        points = [element] if element.tag == "wpt" else [*element.iterfind("rtept"), *element.iterfind("trkseg/trkpt")]
        check_count(len(points), path)
        rows = ([point.get("lon"), point.get("lat"), (point.findtext("ele") or "").strip()] for point in points)
        yield Shape("point" if element.tag == "wpt" else "line", name, places_of(rows, name, path))


def geojson_shapes(document: Any, path: Path) -> Iterator[Shape]:
    try:
        yield from _geojson_shapes(document, "", path)
    except _GARBLED as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else "a feature is malformed"
        raise InputError(f"{path} is not valid GeoJSON ({problem}): export it again") from None


def _geojson_shapes(node: Any, name: str, path: Path) -> Iterator[Shape]:
    def places(rows: Any) -> Array:
        check_count(len(rows), path)
        return places_of(rows, name, path)

    if (system := node.get("crs")) and not _WGS84_NAME.search(stated := str(system["properties"].get("name"))):
        raise InputError(f"{path} is in the coordinate system {stated!r:.60}: export it in WGS 84 (EPSG:4326)")
    kind = node["type"]
    if kind in ("FeatureCollection", "GeometryCollection"):
        for member in node["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _geojson_shapes(member, name, path)
    elif kind == "Feature":
        properties = {key.lower(): value for key, value in (node.get("properties") or {}).items()}
        if node["geometry"]:
            yield from _geojson_shapes(node["geometry"], str(properties.get("name") or ""), path)
    elif kind in GEOJSON_TYPES:
        for part in node["coordinates"] if kind.startswith("Multi") else [node["coordinates"]]:
            if kind.endswith("Polygon"):
                yield Shape("area", name, places(part[0]), tuple(map(places, part[1:])))
            else:
                yield (
                    Shape("point", name, places([part]))
                    if kind.endswith("Point")
                    else Shape("line", name, places(part))
                )
    else:
        raise InputError(f"{path}: {kind!r:.40} is no GeoJSON type: export it again")
