"""Latitude and longitude on the local plane: a place keeps its distance and bearing from the origin, over WGS 84.

That is the azimuthal equidistant projection, with the ellipsoid's section along each bearing taken as an arc of its
circle of curvature. Both directions are closed forms. Plain floats need no NumPy, so the loop can place a fix.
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
_POLAR_SQUEEZE = 1 - _ECCENTRICITY_SQUARED  # (polar radius / equatorial radius)²


class Origin(NamedTuple):
    """The place where north and east are zero."""

    latitude_deg: float
    longitude_deg: float


def check_origin(origin: Origin) -> Origin:
    """The origin, unless it is off the globe or so near a pole that north means little."""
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
    """Metres north and east of the origin, the short way round."""
    ground, m = _Ground.at(origin), _mathematics(lat_deg, lon_deg)
    latitude, longitude = m.radians(lat_deg), m.radians(wrapped(lon_deg - origin.longitude_deg))
    normal_m = EQUATORIAL_RADIUS_M / m.sqrt(1 - _ECCENTRICITY_SQUARED * m.sin(latitude) ** 2)
    # The chord from the origin: away from the Earth's axis, to the east, and along the axis.
    outward = normal_m * m.cos(latitude) * m.cos(longitude) - ground.prime_vertical_m * ground.cos
    east = normal_m * m.cos(latitude) * m.sin(longitude)
    axial = _POLAR_SQUEEZE * (normal_m * m.sin(latitude) - ground.prime_vertical_m * ground.sin)
    north, up = axial * ground.cos - outward * ground.sin, axial * ground.sin + outward * ground.cos
    bearing = m.atan2(east, north)
    radius_m = ground.radius_m(m.cos(bearing), m.sin(bearing))
    distance_m = radius_m * m.atan2(m.hypot(north, east), radius_m + up)
    return distance_m * m.cos(bearing), distance_m * m.sin(bearing)


@overload
def to_global(origin: Origin, north: float, east: float) -> tuple[float, float]: ...
@overload
def to_global(origin: Origin, north: Array, east: Array) -> tuple[Array, Array]: ...
def to_global(origin: Origin, north: Any, east: Any) -> tuple[Any, Any]:
    """Latitude and longitude in degrees, the longitude within ±180."""
    ground, m = _Ground.at(origin), _mathematics(north, east)
    bearing = m.atan2(east, north)
    radius_m = ground.radius_m(m.cos(bearing), m.sin(bearing))
    arc = m.hypot(north, east) / radius_m
    # A ray from the centre of curvature, in the axes of `to_local`'s chord, meets the ellipsoid at the place.
    ray_north, ray_east, ray_up = m.sin(arc) * m.cos(bearing), m.sin(arc) * m.sin(bearing), m.cos(arc)
    ray_outward, ray_axial = ray_up * ground.cos - ray_north * ground.sin, ray_up * ground.sin + ray_north * ground.cos
    outward = (ground.prime_vertical_m - radius_m) * ground.cos
    axial = (_POLAR_SQUEEZE * ground.prime_vertical_m - radius_m) * ground.sin
    a = ray_outward**2 + ray_east**2 + ray_axial**2 / _POLAR_SQUEEZE
    b = outward * ray_outward + axial * ray_axial / _POLAR_SQUEEZE
    c = outward**2 + axial**2 / _POLAR_SQUEEZE - EQUATORIAL_RADIUS_M**2
    reach_m = (m.sqrt(b**2 - a * c) - b) / a
    outward, east, axial = outward + reach_m * ray_outward, reach_m * ray_east, axial + reach_m * ray_axial
    latitude = m.atan2(axial, _POLAR_SQUEEZE * m.hypot(outward, east))
    return m.degrees(latitude), wrapped(origin.longitude_deg + m.degrees(m.atan2(east, outward)))


def wrapped(value: Any, period: float = 360.0) -> Any:
    """The value, less whole periods, within half a period of zero."""
    return value - period * ((value + period / 2) // period)


class _Ground(NamedTuple):
    """The sine and cosine of the origin's latitude, and the ellipsoid's principal radii there."""

    sin: float
    cos: float
    meridian_m: float
    prime_vertical_m: float

    @classmethod
    def at(cls, origin: Origin) -> _Ground:
        latitude = math.radians(check_origin(origin).latitude_deg)
        squeeze = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
        normal_m = EQUATORIAL_RADIUS_M / math.sqrt(squeeze)
        return cls(math.sin(latitude), math.cos(latitude), normal_m * _POLAR_SQUEEZE / squeeze, normal_m)

    def radius_m(self, northward: Any, eastward: Any) -> Any:
        """The radius of curvature along a unit vector, by Euler's formula."""
        return 1 / (northward**2 / self.meridian_m + eastward**2 / self.prime_vertical_m)


def _mathematics(first: Any, second: Any) -> Any:
    """`math` for plain numbers, and the same functions from NumPy for arrays."""
    if isinstance(first, float | int) and isinstance(second, float | int):
        return math
    import numpy as np

    shared = ("sin", "cos", "sqrt", "hypot", "radians", "degrees")
    return SimpleNamespace(atan2=np.arctan2, **{name: getattr(np, name) for name in shared})
