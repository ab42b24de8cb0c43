"""Georeferencing: where a chart lies in a route's north and east."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin, check_origin, to_global, to_local, wrap_angle
from ctrl_core.terrain.grid import EVERYWHERE, FAR_FROM_ORIGIN_M, Box
from ctrl_core.terrain.raster import ChartSource, Raster, Units

if TYPE_CHECKING:
    from ctrl_core.terrain.crs import Projection

# A projection's own metres may be used as north and east if its distortion is within these. Those of UTM always may.
MAX_SCALE_ERROR = 0.002
MAX_CONVERGENCE_DEG = 5.0

# No survey has cells under 2 cm, and none that is useful to a vehicle has cells of half a degree.
_FINEST_STEP_M = 0.02
_COARSEST_STEP_DEG = 0.5
_FARTHEST_BORDER_M = 3e6  # Past this, a chart's border no longer encloses it on the local plane.
_BORDER_BULGE = 0.002  # how far the border may curve out between its points, as a fraction of its size


class GeographicSystem:
    """The coordinate system in which x and y are the longitude and latitude of WGS 84. It needs no optional package."""

    period = 360.0

    def to_chart(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """Return the chart's x and y for a latitude and longitude."""
        return longitude, latitude

    def to_degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the latitude and longitude for the chart's x and y."""
        return y, x


@dataclass(frozen=True)
class Placement:
    """The mapping from a route's north and east to a chart's rows and columns.

    Without a `system`, north and east are the chart's own y and x.
    """

    raster: Raster
    system: GeographicSystem | Projection | None = None
    origin: Origin | None = None
    note: str | None = None  # for the user

    def index(self, north: Array, east: Array) -> Array:
        """Return the chart's fractional rows and columns, stacked, at positions that are near each other.

        On a chart of the whole world, the columns continue past its edge and do not wrap.
        """
        if self.system is None or self.origin is None:
            return self.raster.index(east, north)
        x, y = self.system.to_chart(*to_global(self.origin, north, east))
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return np.full((2, *x.shape), np.nan)
        if period := self.system.period:
            middle, centre = x.flat[x.size // 2], self.raster.centre[0]
            x = centre + wrap_angle(middle - centre, period) + wrap_angle(x - middle, period)
        return self.raster.index(x, y)

    @property
    def columns_around_globe(self) -> int | None:
        """The number of columns in one circuit of the globe, or None if the chart does not go all the way round."""
        period = self.system.period if self.system and self.raster.is_axis_aligned else None
        count = round(period / abs(self.raster.steps[0, 1])) if period else None
        return count if count and count <= self.raster.shape[1] else None

    @property
    def bounds(self) -> Box:
        """A bounding box of the whole chart, in the route's north and east."""
        x, y = self.raster.border()
        if self.system is None or self.origin is None:
            return Box.around(np.column_stack([y, x]))
        with np.errstate(invalid="ignore"):
            border = np.column_stack(to_local(self.origin, *self.system.to_degrees(x, y)))
        if self.columns_around_globe or not np.ptp(border, axis=0).max() < _FARTHEST_BORDER_M:
            return EVERYWHERE
        return Box.around(border).with_margin(_BORDER_BULGE * np.ptp(border, axis=0).max())


class ChartLocator:
    """A chart's horizontal coordinate system, with the means to place the chart in a route's north and east."""

    def __init__(self, raster: Raster, source: ChartSource) -> None:
        self._raster, self._path = raster, Path(source.grid)
        self._projection = None
        units = source.units or raster.metadata.units or self._infer_units()
        if raster.metadata.crs:
            from ctrl_core.terrain.crs import Projection

            if units != raster.metadata.units:
                raise InputError(f"{self._path} says that it is not in {units}: remove terrain.units (--grid-units)")
            self._projection = Projection(raster.metadata.crs, self._path)
        elif units == "degrees" and not self._could_be_degrees():
            raise InputError(
                f"{self._path}: x and y are not longitude and latitude: check their order, "
                'or set terrain.units (--grid-units for plan) to "metres"'
            )
        self._in_degrees = units == "degrees"
        self.system = self._projection or (GeographicSystem() if self._in_degrees else None)

    @property
    def in_feet(self) -> bool:
        """Whether the chart is projected in a unit other than metres."""
        return self._projection is not None and not self._in_degrees and self._projection.unit != 1

    @property
    def centre(self) -> Origin | None:
        """The middle of a chart in degrees, which is the origin if no other is given."""
        if not (self._in_degrees and self.system):
            return None
        latitude, longitude = self.system.to_degrees(*self._raster.centre)
        return Origin(float(latitude), wrap_angle(float(longitude)))

    def place(self, origin: Origin | None, route: Box) -> Placement:
        """Return the chart's placement for a route in a bounding box, measured from the origin if there is one.

        Raises InputError if the route is in a projection's own coordinates, and those are too far from true metres
        north and east.
        """
        origin = origin or self.centre
        in_chart_coordinates = Placement(self._raster, None, origin)
        from_origin = Placement(self._raster, self.system, check_origin(origin)) if origin else None
        if self._in_degrees and from_origin:
            return from_origin
        if self._projection is None:
            return in_chart_coordinates
        shared = route.intersection(in_chart_coordinates.bounds)
        if from_origin:
            # A scenario in the chart's own coordinates may have an origin too, for its ground station.
            uses_chart_coordinates = shared is not None and math.hypot(*shared.centre) > FAR_FROM_ORIGIN_M
            if not uses_chart_coordinates or route.intersection(from_origin.bounds):
                return from_origin
        north, east = (shared or in_chart_coordinates.bounds).centre
        scale, bearing_deg = self._projection.distortion(east, north)
        is_undistorted = abs(scale - 1) <= MAX_SCALE_ERROR and abs(bearing_deg) <= MAX_CONVERGENCE_DEG
        description = (
            f"{self._projection.name!r:.60}, whose north bears {bearing_deg:.1f}° true and whose scale is {scale:.4f}"
        )
        if not is_undistorted and not (self._projection.is_utm and self._projection.unit == 1):
            raise InputError(
                f"{self._path} is in {description}, so its coordinates are not metres north and east: "
                "give the route in degrees, or in metres from an origin (--origin for plan)"
            )
        return Placement(self._raster, None, origin, f"north and east are the chart's own, in {description}")

    def _could_be_degrees(self) -> bool:
        """Return whether all the chart's x and y are in the range of longitudes and latitudes."""
        x, y = np.abs(self._raster.border()).max(axis=1)
        return bool(round(y, 6) <= 90 and round(x, 6) <= 360)

    def _infer_units(self) -> Units:
        """Return the horizontal units that the cell size and the extent imply, or raise InputError if unclear."""
        step = np.abs(self._raster.steps).max()
        if step < _FINEST_STEP_M:
            return "degrees"
        if step >= _COARSEST_STEP_DEG or not self._could_be_degrees():
            return "metres"
        raise InputError(
            f"{self._path}: cells of {step:g} could be in metres or degrees: "
            'set terrain.units (--grid-units for plan) to "metres" or "degrees"'
        )
