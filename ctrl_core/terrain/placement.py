"""Where a chart lies in a route's north and east."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin, check_origin, to_global, to_local, wrapped
from ctrl_core.terrain.grid import EVERYWHERE, FAR_FROM_ORIGIN_M, Box
from ctrl_core.terrain.raster import Raster, Source, Units

if TYPE_CHECKING:
    from ctrl_core.terrain.systems import Projection

# A projection's own metres may stand for north and east within these. UTM always may.
MAX_SCALE_ERROR = 0.002
MAX_CONVERGENCE_DEG = 5.0

# No survey has cells under 2 cm, and none that is worth flying by has cells of half a degree.
_FINEST_STEP_M = 0.02
_COARSEST_STEP_DEG = 0.5
_FARTHEST_BORDER_M = 3e6  # Past this, a chart's border no longer encloses it on the local plane.
_BORDER_BULGE = 0.002  # between the border's points, as a share of its size


class Degrees:
    """x and y as the longitude and latitude of WGS 84, which needs no extra."""

    period = 360.0

    def to_chart(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        return longitude, latitude

    def to_degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        return y, x


@dataclass(frozen=True)
class Placement:
    """Without a `system`, north and east are the chart's own y and x."""

    raster: Raster
    system: Degrees | Projection | None = None
    origin: Origin | None = None
    note: str | None = None

    def index(self, north: Array, east: Array) -> Array:
        """The chart's rows and columns at neighbouring places. Columns run on past the seam of a world chart."""
        if self.system is None or self.origin is None:
            return self.raster.index(east, north)
        x, y = self.system.to_chart(*to_global(self.origin, north, east))
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return np.full((2, *x.shape), np.nan)
        if period := self.system.period:
            middle, centre = x.flat[x.size // 2], self.raster.centre[0]
            x = centre + wrapped(middle - centre, period) + wrapped(x - middle, period)
        return self.raster.index(x, y)

    @property
    def columns_round(self) -> int | None:
        """How many columns go once round the globe, if the chart does."""
        period = self.system.period if self.system and self.raster.is_upright else None
        count = round(period / abs(self.raster.steps[0, 1])) if period else None
        return count if count and count <= self.raster.shape[1] else None

    @property
    def bounds(self) -> Box:
        """A box that holds the whole chart."""
        x, y = self.raster.border()
        if self.system is None or self.origin is None:
            return Box.round(np.column_stack([y, x]))
        with np.errstate(invalid="ignore"):
            border = np.column_stack(to_local(self.origin, *self.system.to_degrees(x, y)))
        if self.columns_round or not np.ptp(border, axis=0).max() < _FARTHEST_BORDER_M:
            return EVERYWHERE
        return Box.round(border).widened(_BORDER_BULGE * np.ptp(border, axis=0).max())


class Locator:
    """Settles a chart's coordinate system, and places it for a route."""

    def __init__(self, raster: Raster, source: Source) -> None:
        self._raster, self._path = raster, Path(source.grid)
        self._projection = None
        units = source.units or raster.stated.units or self._evident_units()
        if raster.stated.crs:
            from ctrl_core.terrain.systems import Projection

            if units != raster.stated.units:
                raise InputError(f"{self._path} says that it is not in {units}: remove terrain.units (--grid-units)")
            self._projection = Projection(raster.stated.crs, self._path)
        elif units == "degrees" and not self._fits_the_globe():
            raise InputError(
                f"{self._path}: x and y are not longitude and latitude: check their order, "
                'or set terrain.units (--grid-units for plan) to "metres"'
            )
        self._in_degrees = units == "degrees"
        self.system = self._projection or (Degrees() if self._in_degrees else None)

    @property
    def in_feet(self) -> bool:
        return self._projection is not None and not self._in_degrees and self._projection.unit != 1

    @property
    def centre(self) -> Origin | None:
        """The middle of a chart in degrees, which is the origin if no other is given."""
        if not (self._in_degrees and self.system):
            return None
        latitude, longitude = self.system.to_degrees(*self._raster.centre)
        return Origin(float(latitude), wrapped(float(longitude)))

    def place(self, origin: Origin | None, route: Box) -> Placement:
        """The placement for a route that lies in a box, measured from the origin if there is one."""
        origin = origin or self.centre
        own = Placement(self._raster, None, origin)
        placed = Placement(self._raster, self.system, check_origin(origin)) if origin else None
        if self._in_degrees and placed:
            return placed
        if self._projection is None:
            return own
        shared = route.within(own.bounds)
        if placed:
            # A scenario in the chart's own coordinates may have an origin too, for its ground station.
            is_own = shared is not None and math.hypot(*shared.centre) > FAR_FROM_ORIGIN_M
            if not is_own or route.within(placed.bounds):
                return placed
        north, east = (shared or own.bounds).centre
        scale, bearing_deg = self._projection.distortion(east, north)
        is_true = abs(scale - 1) <= MAX_SCALE_ERROR and abs(bearing_deg) <= MAX_CONVERGENCE_DEG
        about = (
            f"{self._projection.name!r:.60}, whose north bears {bearing_deg:.1f}° true and whose scale is {scale:.4f}"
        )
        if not is_true and not (self._projection.is_utm and self._projection.unit == 1):
            raise InputError(
                f"{self._path} is in {about}, so its coordinates are not metres north and east: "
                "give the route in degrees, or in metres from an origin (--origin for plan)"
            )
        return Placement(self._raster, None, origin, f"north and east are the chart's own, in {about}")

    def _fits_the_globe(self) -> bool:
        x, y = np.abs(self._raster.border()).max(axis=1)
        return bool(round(y, 6) <= 90 and round(x, 6) <= 360)

    def _evident_units(self) -> Units:
        step = np.abs(self._raster.steps).max()
        if step < _FINEST_STEP_M:
            return "degrees"
        if step >= _COARSEST_STEP_DEG or not self._fits_the_globe():
            return "metres"
        raise InputError(
            f"{self._path}: cells of {step:g} could be in metres or degrees: "
            'set terrain.units (--grid-units for plan) to "metres" or "degrees"'
        )
