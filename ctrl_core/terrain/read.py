"""Reading a chart's file as a grid in a route's north and east, in metres below the water."""

import importlib.util
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ctrl_core.errors import InputError, require_extra
from ctrl_core.files import file_types
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.text import read_head, read_text
from ctrl_core.terrain import gdal_formats
from ctrl_core.terrain.depth_conversion import DepthConverter
from ctrl_core.terrain.esri import is_esri, read_esri
from ctrl_core.terrain.generated import GENERATED_CANYON, generated_canyon
from ctrl_core.terrain.grid import Box, Grid
from ctrl_core.terrain.placement import ChartLocator
from ctrl_core.terrain.raster import ChartMetadata, ChartSource, Raster
from ctrl_core.terrain.window import Window, read_window
from ctrl_core.terrain.xyz import read_xyz

MAX_TEXT_BYTES = 300_000_000
MAX_PRJ_BYTES = 100_000
# A vehicle may be launched, loiter or drift this far from its path: in metres or in turning radii, whichever is more.
MARGIN_M = 500.0
MARGIN_RADII = 12

_WHOLE_CHART = Box(-2e7, 2e7, -2e7, 2e7)


class Chart:
    """An open chart, from which grids are read."""

    def __init__(self, raster: Raster, source: ChartSource) -> None:
        self._path = Path(source.grid)
        self._locator = ChartLocator(raster, source)
        self._converter = DepthConverter(raster, source, self._locator.in_feet)

    @property
    def centre(self) -> Origin | None:
        """The middle of a chart that is in degrees, or None for any other."""
        return self._locator.centre

    @property
    def is_georeferenced(self) -> bool:
        """Whether the chart says where on Earth it is."""
        return self._locator.system is not None

    def grid(self, origin: Origin | None, route: Box, margin_m: float) -> Grid:
        """Read the floor within at least `margin_m` of a route's bounding box. It is NaN off the chart."""
        placement = self._locator.place(origin, route)
        window = read_window(placement, self._converter, route, margin_m, self._path)
        near = route.with_margin(max(margin_m, 1))
        if window is None:
            window = Window(near.south, near.west, *near.size, np.full((2, 2), np.nan))
        notes = [placement.note] if placement.note else []
        if (size := window.block_size) > 1:
            notes.append(f"the route spans so many cells that each {size} by {size} count as their shoalest")
        system = self._locator.system
        return Grid(
            *window[:5],
            label=self._path.name,
            origin=placement.origin,
            chart_extent_m=placement.bounds,
            is_georeferenced=system is not None,
            projected_to_degrees=system.to_degrees if system and placement.system is None else None,
            notes=tuple(notes),
        )


class _GeneratedCanyonChart(Chart):
    """The built-in chart, which is always read whole."""

    centre = None
    is_georeferenced = False

    def __init__(self, source: ChartSource) -> None:
        self._level_m = source.water_level_m or 0.0

    def grid(self, origin: Origin | None, route: Box, margin_m: float) -> Grid:
        """Return the whole canyon at the user's water level, wherever the route is."""
        canyon = generated_canyon()
        return replace(canyon, depth_m=canyon.depth_m + self._level_m, origin=origin)


def chart_margin_m(turn_radius_m: float) -> float:
    """Return how far round a route to read the chart, for a vehicle with this turning radius."""
    return max(MARGIN_M, MARGIN_RADII * turn_radius_m)


@contextmanager
def open_chart(source: ChartSource) -> Iterator[Chart]:
    """Open a GeoTIFF, NetCDF, BAG, ESRI ASCII or XYZ chart. The format is found from its contents, not its name.

    Raises:
        InputError: The file is unreadable, too large or ambiguous.
    """
    if source.grid == GENERATED_CANYON:
        yield _GeneratedCanyonChart(source)
        return
    path = Path(source.grid)
    kind = file_types.detect_file_type(read_head(path))
    with ExitStack() as stack:
        if kind in gdal_formats.KINDS:
            raster = stack.enter_context(gdal_formats.open_dataset(path, kind))
        elif kind:
            raise InputError(
                f"{path} is {kind}, not a chart that is read: give GeoTIFF, NetCDF, BAG, ESRI ASCII or XYZ"
            )
        else:
            text = read_text(path, MAX_TEXT_BYTES)
            raster = read_esri(text, path) if is_esri(text) else read_xyz(text, path)
            del text
        yield Chart(replace(raster, metadata=_add_external_crs(raster.metadata, source)), source)


def read_grid(
    source: ChartSource, origin: Origin | None = None, route: Box = _WHOLE_CHART, margin_m: float = 0
) -> Grid:
    """Read the floor within at least `margin_m` of a route's bounding box.

    The last result is cached until the file changes, because reports and campaigns ask for the same grid again.
    """
    try:
        status = Path(source.grid).stat()
    except OSError:
        return _read_grid.__wrapped__(source, origin, route, margin_m, ())
    return _read_grid(source, origin, route, margin_m, (status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=1)
def _read_grid(source: ChartSource, origin: Origin | None, route: Box, margin_m: float, _version: object) -> Grid:
    """Read a grid. `_version` identifies the state of the file, and is only a key for the cache."""
    with open_chart(source) as chart:
        return chart.grid(origin, route, margin_m)


def _add_external_crs(metadata: ChartMetadata, source: ChartSource) -> ChartMetadata:
    """Return the metadata with the user's coordinate system or, if there is none at all, that of a .prj side file."""
    path, definition = Path(source.grid), source.crs
    if definition is None and metadata.crs is None:
        prj_file = next(filter(Path.is_file, (path.with_suffix(suffix) for suffix in (".prj", ".PRJ"))), None)
        if prj_file and not (source.units and importlib.util.find_spec("pyproj") is None):
            path, definition = prj_file, read_text(prj_file, MAX_PRJ_BYTES)
    if definition is None:
        return metadata
    require_extra("pyproj", "maps", f"Reading the coordinate system of {path}")
    from ctrl_core.terrain.crs import metadata_from_crs

    from_crs = metadata_from_crs(definition, path)
    return ChartMetadata(
        from_crs.crs,
        from_crs.units,
        from_crs.directions | metadata.directions,
        from_crs.z_units + metadata.z_units,
        from_crs.from_ellipsoid or metadata.from_ellipsoid,
    )
