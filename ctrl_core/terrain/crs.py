"""Coordinate reference systems, through PROJ. Import this only once the `maps` extra is known to be installed."""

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
from ctrl_core.terrain.raster import ChartMetadata

_WGS84 = "EPSG:4326"
_NAMES_A_FILE = re.compile(r"PARAMETERFILE|PROJ4_GRIDS|(grids|init|file|model)=(?!@null)", re.IGNORECASE)
_DEFINITION = re.compile(r"\s*(EPSG:\d+(\+(EPSG:)?\d+)?\s*$|\w+\s*\[)", re.IGNORECASE)
_CYLINDRICAL = re.compile(r"^(Popular Visualisation Pseudo )?Mercator|Cylindrical")
_DIRECTIONS: dict[str, Vertical] = {"up": "up", "down": "down"}


def metadata_from_crs(definition: str, path: Path) -> ChartMetadata:
    """Return the metadata that a coordinate system, given as WKT or an EPSG code, implies for a chart.

    Raises InputError, naming `path`, if the system is unknown, refers to another file, or cannot be used for a chart.
    """
    if _NAMES_A_FILE.search(definition):
        raise InputError(f"{path}: its coordinate system names another file, which is not followed: give an EPSG code")
    try:
        if not _DEFINITION.match(definition):
            raise ProjError("neither WKT nor a code")
        whole = CRS.from_user_input(definition.strip())
    except ProjError:
        raise InputError(f"{path}: {definition!r:.40} is no known coordinate system: give an EPSG code") from None
    horizontal, *others = whole.sub_crs_list or [whole]
    heights = [axis for axis in whole.axis_info if axis.direction in _DIRECTIONS]
    # GDAL makes up an unnamed, upward system for a file that gives only the unit.
    is_placeholder = any(other.name in ("", "unknown") for other in others)
    metadata = ChartMetadata(
        directions=frozenset() if is_placeholder else frozenset(_DIRECTIONS[axis.direction] for axis in heights),
        z_units=tuple(axis.unit_conversion_factor for axis in heights),
        from_ellipsoid=len(horizontal.axis_info) == 3 or any("ellipsoid" in other.name.lower() for other in others),
    )
    if horizontal.is_geographic or horizontal.is_projected:
        return metadata._replace(
            crs=horizontal.to_2d().to_wkt(), units="degrees" if horizontal.is_geographic else "metres"
        )
    if not horizontal.is_engineering or horizontal.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"{path}: {horizontal.name!r:.60} is neither a map of the Earth nor in metres: convert it")
    return metadata._replace(units="metres")


class Projection:
    """The transformation between WGS 84 latitude and longitude and a chart's x and y."""

    def __init__(self, definition: str, path: Path) -> None:
        self._crs = crs = CRS.from_wkt(definition)
        self.name: str = crs.name
        self.unit: float = crs.axis_info[0].unit_conversion_factor  # the metres, or radians, in one unit of x and y
        self.is_utm = crs.utm_zone is not None
        # An unnamed datum on the ellipsoid of WGS 84 is close to WGS 84. On another ellipsoid, it could be far off.
        is_modern = crs.ellipsoid is not None and abs(crs.ellipsoid.semi_major_metre - EQUATORIAL_RADIUS_M) < 1
        try:
            self._transformer = Transformer.from_crs(_WGS84, crs, always_xy=True, allow_ballpark=is_modern)
        except ProjError:
            raise InputError(
                f"{path}: nothing says how the datum of {crs.name!r:.60} lies to WGS 84: "
                "set terrain.crs (--grid-crs for plan) to its EPSG code"
            ) from None

    def to_chart(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """Return the chart's x and y for a latitude and longitude. They are infinite outside the projection's range."""
        x, y = self._transformer.transform(longitude, latitude)
        return np.asarray(x), np.asarray(y)

    def to_degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the latitude and longitude for the chart's x and y."""
        longitude, latitude = self._transformer.transform(x, y, direction="INVERSE")
        return np.asarray(latitude), np.asarray(longitude)

    @property
    def period(self) -> float | None:
        """The growth of x in one circuit of the globe, or None if x does not wrap round in this projection."""
        if self._crs.is_geographic:
            return math.tau / self.unit
        method = (self._crs.source_crs if self._crs.is_bound else self._crs).coordinate_operation  # type: ignore[union-attr]
        if method is None or not _CYLINDRICAL.search(method.method_name):
            return None
        x, _ = self.to_chart(np.zeros(4), np.linspace(0, 270, 4))
        return 4 * float(np.median(np.diff(x)))

    def distortion(self, x: float, y: float) -> tuple[float, float]:
        """Return the projection's scale factor farthest from one, and the true bearing of y in degrees, at a point."""
        latitude, longitude = self.to_degrees(np.array(x), np.array(y))
        try:
            origin = Origin(float(latitude), float(longitude))
            xs, ys = self.to_chart(*to_global(origin, np.array([0.0, 1, 0]), np.array([0.0, 0, 1])))
        except InputError:
            return math.inf, math.inf
        jacobian = np.array([ys[1:] - ys[0], xs[1:] - xs[0]])
        scales = np.linalg.svd(jacobian, compute_uv=False) * np.sign(np.linalg.det(jacobian))
        return float(scales[np.abs(scales - 1).argmax()]), math.degrees(math.atan2(xs[0] - xs[1], ys[1] - ys[0]))
