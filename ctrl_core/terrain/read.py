"""From a chart's file to a grid in a route's north and east, in metres below the water."""

import importlib.util
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ctrl_core.errors import InputError, require_extra
from ctrl_core.files import kinds
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.text import read_head, read_text
from ctrl_core.terrain import datasets
from ctrl_core.terrain.esri import is_esri, read_esri
from ctrl_core.terrain.generated import GENERATED_CANYON, generated_canyon
from ctrl_core.terrain.grid import Box, Grid
from ctrl_core.terrain.heights import Heights
from ctrl_core.terrain.placement import Locator
from ctrl_core.terrain.raster import Raster, Source, Statement
from ctrl_core.terrain.window import Lattice, read_window
from ctrl_core.terrain.xyz import read_xyz

MAX_TEXT_BYTES = 300_000_000
MAX_PRJ_BYTES = 100_000
# A vehicle may be launched, hold or drift this far from its path, whichever is more.
MARGIN_M, MARGIN_RADII = 500.0, 12

_WHOLE_CHART = Box(-2e7, 2e7, -2e7, 2e7)


class Chart:
    """An open chart, from which grids are read."""

    def __init__(self, raster: Raster, source: Source) -> None:
        self._path = Path(source.grid)
        self._locator = Locator(raster, source)
        self._heights = Heights(raster, source, self._locator.in_feet)

    @property
    def centre(self) -> Origin | None:
        """The middle of a chart in degrees."""
        return self._locator.centre

    @property
    def is_on_the_globe(self) -> bool:
        return self._locator.system is not None

    def grid(self, origin: Origin | None, route: Box, margin_m: float) -> Grid:
        """The floor within at least `margin_m` of the box that holds a route."""
        placement = self._locator.place(origin, route)
        lattice = read_window(placement, self._heights, route, margin_m, self._path)
        near = route.widened(max(margin_m, 1))
        if lattice is None:
            lattice = Lattice(near.south, near.west, *near.size, np.full((2, 2), np.nan))
        notes = [placement.note] if placement.note else []
        if lattice.merged > 1:
            notes.append(
                f"the route spans so many cells that each {lattice.merged} by {lattice.merged} count as their shoalest"
            )
        system = self._locator.system
        return Grid(
            *lattice[:5],
            label=self._path.name,
            origin=placement.origin,
            chart=placement.bounds,
            is_on_the_globe=system is not None,
            own_degrees=system.to_degrees if system and placement.system is None else None,
            notes=tuple(notes),
        )


class _Canyon(Chart):
    """The built-in chart, which is always read whole."""

    centre = None
    is_on_the_globe = False

    def __init__(self, source: Source) -> None:
        self._level_m = source.water_level_m or 0.0

    def grid(self, origin: Origin | None, route: Box, margin_m: float) -> Grid:
        canyon = generated_canyon()
        return replace(canyon, depth_m=canyon.depth_m + self._level_m, origin=origin)


def margin_for(turn_radius_m: float) -> float:
    return max(MARGIN_M, MARGIN_RADII * turn_radius_m)


@contextmanager
def open_chart(source: Source) -> Iterator[Chart]:
    """Open a GeoTIFF, NetCDF, BAG, ESRI ASCII or XYZ chart. Its contents say which, not its name.

    Raises:
        InputError: The file is unreadable, too large or ambiguous.
    """
    if source.grid == GENERATED_CANYON:
        yield _Canyon(source)
        return
    path = Path(source.grid)
    kind = kinds.kind_of(read_head(path))
    with ExitStack() as stack:
        if kind in datasets.KINDS:
            raster = stack.enter_context(datasets.open_dataset(path, kind))
        elif kind:
            raise InputError(
                f"{path} is {kind}, not a chart that is read: give GeoTIFF, NetCDF, BAG, ESRI ASCII or XYZ"
            )
        else:
            text = read_text(path, MAX_TEXT_BYTES)
            raster = read_esri(text, path) if is_esri(text) else read_xyz(text, path)
            del text
        yield Chart(replace(raster, stated=_completed(raster.stated, source)), source)


def read_grid(source: Source, origin: Origin | None = None, route: Box = _WHOLE_CHART, margin_m: float = 0) -> Grid:
    """The floor round a route. Asked for the same again, as reports and campaigns do, it reads nothing."""
    try:
        status = Path(source.grid).stat()
    except OSError:
        return _read_grid.__wrapped__(source, origin, route, margin_m, ())
    return _read_grid(source, origin, route, margin_m, (status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=1)
def _read_grid(source: Source, origin: Origin | None, route: Box, margin_m: float, _version: object) -> Grid:
    with open_chart(source) as chart:
        return chart.grid(origin, route, margin_m)


def _completed(stated: Statement, source: Source) -> Statement:
    """With the coordinate system that the user gives or, if the file has none, that of the .prj file beside it."""
    path, definition = Path(source.grid), source.crs
    if definition is None and stated.crs is None:
        beside = next(filter(Path.is_file, (path.with_suffix(suffix) for suffix in (".prj", ".PRJ"))), None)
        if beside and not (source.units and importlib.util.find_spec("pyproj") is None):
            path, definition = beside, read_text(beside, MAX_PRJ_BYTES)
    if definition is None:
        return stated
    require_extra("pyproj", "maps", f"Reading the coordinate system of {path}")
    from ctrl_core.terrain.systems import stated_by

    told = stated_by(definition, path)
    return Statement(
        told.crs,
        told.units,
        told.directions | stated.directions,
        told.z_units + stated.z_units,
        told.from_ellipsoid or stated.from_ellipsoid,
    )
