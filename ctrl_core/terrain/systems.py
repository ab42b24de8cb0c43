"""Coordinate systems, through PROJ. Import this only once the `maps` extra is known to be installed."""

import math
import re
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.columns import Vertical
from ctrl_core.files.geodesy import EQUATORIAL_RADIUS_M, Origin, to_global
from ctrl_core.terrain.raster import Statement

_WGS84 = "EPSG:4326"
_NAMES_A_FILE = re.compile(r"PARAMETERFILE|PROJ4_GRIDS|(grids|init|file|model)=(?!@null)", re.IGNORECASE)
_DEFINITION = re.compile(r"\s*(EPSG:\d+(\+(EPSG:)?\d+)?\s*$|\w+\s*\[)", re.IGNORECASE)
_CYLINDRICAL = re.compile(r"^(Popular Visualisation Pseudo )?Mercator|Cylindrical")
_DIRECTIONS: dict[str, Vertical] = {"up": "up", "down": "down"}


def stated_by(definition: str, path: Path) -> Statement:
    """What a coordinate system, as WKT or an EPSG code, says of a chart's axes and values."""
    if _NAMES_A_FILE.search(definition):
        raise InputError(f"{path}: its coordinate system names another file, which is not followed: give an EPSG code")
    try:
        if not _DEFINITION.match(definition):
            raise ProjError("neither WKT nor a code")
        whole = CRS.from_user_input(definition.strip())
    except ProjError:
        raise InputError(f"{path}: {definition!r:.40} is no known coordinate system: give an EPSG code") from None
    level, *others = whole.sub_crs_list or [whole]
    heights = [axis for axis in whole.axis_info if axis.direction in _DIRECTIONS]
    # GDAL makes up an unnamed, upward system for a file that gives only the unit.
    is_made_up = any(other.name in ("", "unknown") for other in others)
    stated = Statement(
        directions=frozenset() if is_made_up else frozenset(_DIRECTIONS[axis.direction] for axis in heights),
        z_units=tuple(axis.unit_conversion_factor for axis in heights),
        from_ellipsoid=len(level.axis_info) == 3 or any("ellipsoid" in other.name.lower() for other in others),
    )
    if level.is_geographic or level.is_projected:
        return stated._replace(crs=level.to_2d().to_wkt(), units="degrees" if level.is_geographic else "metres")
    if not level.is_engineering or level.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"{path}: {level.name!r:.60} is neither a map of the Earth nor in metres: convert it")
    return stated._replace(units="metres")


class Projection:
    """Between WGS 84 and a chart's x and y."""

    def __init__(self, definition: str, path: Path) -> None:
        self._crs = crs = CRS.from_wkt(definition)
        self.name: str = crs.name
        self.unit: float = crs.axis_info[0].unit_conversion_factor  # metres, or radians
        self.is_utm = crs.utm_zone is not None
        # An unnamed datum on the ellipsoid of WGS 84 is one of its kin. On another, it could be far off.
        is_modern = crs.ellipsoid is not None and abs(crs.ellipsoid.semi_major_metre - EQUATORIAL_RADIUS_M) < 1
        try:
            self._transformer = Transformer.from_crs(_WGS84, crs, always_xy=True, allow_ballpark=is_modern)
        except ProjError:
            raise InputError(
                f"{path}: nothing says how the datum of {crs.name!r:.60} lies to WGS 84: "
                "set terrain.crs (--grid-crs for plan) to its EPSG code"
            ) from None

    def to_chart(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """x and y, which are infinite where the projection does not reach."""
        x, y = self._transformer.transform(longitude, latitude)
        return np.asarray(x), np.asarray(y)

    def to_degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        longitude, latitude = self._transformer.transform(x, y, direction="INVERSE")
        return np.asarray(latitude), np.asarray(longitude)

    @property
    def period(self) -> float | None:
        """How much x grows once round the globe, where it comes round at all."""
        if self._crs.is_geographic:
            return math.tau / self.unit
        method = (self._crs.source_crs if self._crs.is_bound else self._crs).coordinate_operation  # type: ignore[union-attr]
        if method is None or not _CYLINDRICAL.search(method.method_name):
            return None
        x, _ = self.to_chart(np.zeros(4), np.linspace(0, 270, 4))
        return 4 * float(np.median(np.diff(x)))

    def distortion(self, x: float, y: float) -> tuple[float, float]:
        """At a place: the scale of x and y that is farthest from one, and the true bearing of y, in degrees."""
        latitude, longitude = self.to_degrees(np.array(x), np.array(y))
        try:
            place = Origin(float(latitude), float(longitude))
            xs, ys = self.to_chart(*to_global(place, np.array([0.0, 1, 0]), np.array([0.0, 0, 1])))
        except InputError:
            return math.inf, math.inf
        by_north_and_east = np.array([ys[1:] - ys[0], xs[1:] - xs[0]])
        scales = np.linalg.svd(by_north_and_east, compute_uv=False) * np.sign(np.linalg.det(by_north_and_east))
        return float(scales[np.abs(scales - 1).argmax()]), math.degrees(math.atan2(xs[0] - xs[1], ys[1] - ys[0]))
