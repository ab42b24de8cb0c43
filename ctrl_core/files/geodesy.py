"""Conversion between WGS 84 latitude and longitude, and metres north and east of an origin.

The projection is azimuthal equidistant: a point keeps its distance and bearing from the origin. The ellipsoid's section
along each bearing is approximated by an arc of its circle of curvature. Both conversions are in closed form. Plain
floats need no NumPy, so the control loop can convert a position fix.
"""

from __future__ import annotations

import math
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple, overload

from ctrl_core.errors import InputError

if TYPE_CHECKING:
    from ctrl_core.arrays import Array

EQUATORIAL_RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
MAX_ORIGIN_LATITUDE_DEG = 89.0

_ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
_AXIS_RATIO_SQUARED = 1 - _ECCENTRICITY_SQUARED  # (polar radius / equatorial radius)²


class Origin(NamedTuple):
    """The latitude and longitude at which north and east are zero."""

    latitude_deg: float
    longitude_deg: float


def check_origin(origin: Origin) -> Origin:
    """Return the origin, or raise InputError if it is out of range or so near a pole that north is ill defined."""
    if not (abs(origin.latitude_deg) <= MAX_ORIGIN_LATITUDE_DEG and abs(origin.longitude_deg) <= 360):
        raise InputError(
            f"origin {origin.latitude_deg:g}, {origin.longitude_deg:g} is out of range: give a latitude "
            f"within ±{MAX_ORIGIN_LATITUDE_DEG:g}°, then a longitude"
        )
    return origin


@overload
def to_local(origin: Origin, lat_deg: float, lon_deg: float) -> tuple[float, float]: ...
@overload
def to_local(origin: Origin, lat_deg: Array, lon_deg: Array) -> tuple[Array, Array]: ...
def to_local(origin: Origin, lat_deg: Any, lon_deg: Any) -> tuple[Any, Any]:
    """Convert latitude and longitude to metres north and east of the origin, the short way round the Earth."""
    curvature, m = _Curvature.at(origin), _math_functions(lat_deg, lon_deg)
    latitude, longitude = m.radians(lat_deg), m.radians(wrap_angle(lon_deg - origin.longitude_deg))
    normal_m = EQUATORIAL_RADIUS_M / m.sqrt(1 - _ECCENTRICITY_SQUARED * m.sin(latitude) ** 2)
    # The components of the chord from the origin: away from the Earth's axis, to the east, and along the axis.
    outward = normal_m * m.cos(latitude) * m.cos(longitude) - curvature.prime_vertical_m * curvature.cos_lat
    east = normal_m * m.cos(latitude) * m.sin(longitude)
    axial = _AXIS_RATIO_SQUARED * (normal_m * m.sin(latitude) - curvature.prime_vertical_m * curvature.sin_lat)
    north, up = (
        axial * curvature.cos_lat - outward * curvature.sin_lat,
        axial * curvature.sin_lat + outward * curvature.cos_lat,
    )
    bearing = m.atan2(east, north)
    radius_m = curvature.radius_m(m.cos(bearing), m.sin(bearing))
    distance_m = radius_m * m.atan2(m.hypot(north, east), radius_m + up)
    return distance_m * m.cos(bearing), distance_m * m.sin(bearing)


@overload
def to_global(origin: Origin, north: float, east: float) -> tuple[float, float]: ...
@overload
def to_global(origin: Origin, north: Array, east: Array) -> tuple[Array, Array]: ...
def to_global(origin: Origin, north: Any, east: Any) -> tuple[Any, Any]:
    """Convert metres north and east of the origin to latitude and longitude in degrees, the longitude within ±180."""
    curvature, m = _Curvature.at(origin), _math_functions(north, east)
    bearing = m.atan2(east, north)
    radius_m = curvature.radius_m(m.cos(bearing), m.sin(bearing))
    arc = m.hypot(north, east) / radius_m
    # The point is where a ray from the centre of curvature meets the ellipsoid. The axes are those of `to_local`.
    ray_north, ray_east, ray_up = m.sin(arc) * m.cos(bearing), m.sin(arc) * m.sin(bearing), m.cos(arc)
    ray_outward, ray_axial = (
        ray_up * curvature.cos_lat - ray_north * curvature.sin_lat,
        ray_up * curvature.sin_lat + ray_north * curvature.cos_lat,
    )
    outward = (curvature.prime_vertical_m - radius_m) * curvature.cos_lat
    axial = (_AXIS_RATIO_SQUARED * curvature.prime_vertical_m - radius_m) * curvature.sin_lat
    a = ray_outward**2 + ray_east**2 + ray_axial**2 / _AXIS_RATIO_SQUARED
    b = outward * ray_outward + axial * ray_axial / _AXIS_RATIO_SQUARED
    c = outward**2 + axial**2 / _AXIS_RATIO_SQUARED - EQUATORIAL_RADIUS_M**2
    ray_length_m = (m.sqrt(b**2 - a * c) - b) / a
    outward, east, axial = (
        outward + ray_length_m * ray_outward,
        ray_length_m * ray_east,
        axial + ray_length_m * ray_axial,
    )
    latitude = m.atan2(axial, _AXIS_RATIO_SQUARED * m.hypot(outward, east))
    return m.degrees(latitude), wrap_angle(origin.longitude_deg + m.degrees(m.atan2(east, outward)))


def wrap_angle(value: Any, period: float = 360.0) -> Any:
    """Wrap an angle to within half a period of zero. By default the angle is in degrees."""
    return value - period * ((value + period / 2) // period)


class _Curvature(NamedTuple):
    """The ellipsoid's principal radii of curvature at the origin, with the sine and cosine of its latitude."""

    sin_lat: float
    cos_lat: float
    meridian_m: float
    prime_vertical_m: float

    @classmethod
    def at(cls, origin: Origin) -> _Curvature:
        """Return the curvature at `origin`. Raise InputError if the origin is out of range."""
        latitude = math.radians(check_origin(origin).latitude_deg)
        radius_factor = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
        normal_m = EQUATORIAL_RADIUS_M / math.sqrt(radius_factor)
        return cls(math.sin(latitude), math.cos(latitude), normal_m * _AXIS_RATIO_SQUARED / radius_factor, normal_m)

    def radius_m(self, northward: Any, eastward: Any) -> Any:
        """Return the radius of curvature along a horizontal unit vector, by Euler's formula."""
        return 1 / (northward**2 / self.meridian_m + eastward**2 / self.prime_vertical_m)


def _math_functions(first: Any, second: Any) -> Any:
    """Return the `math` module if both arguments are plain numbers, or else the same functions from NumPy."""
    if isinstance(first, float | int) and isinstance(second, float | int):
        return math
    import numpy as np

    same_names = ("sin", "cos", "sqrt", "hypot", "radians", "degrees")
    return SimpleNamespace(atan2=np.arctan2, **{name: getattr(np, name) for name in same_names})
