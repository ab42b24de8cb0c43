"""Latitude and longitude on a flat local plane, scaled by the WGS 84 ellipsoid at its origin.

The mapping is linear, so it inverts exactly and a grid that is regular in degrees is regular in metres.
"""

import math
from typing import NamedTuple, overload

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError

EQUATORIAL_RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
MAX_ORIGIN_LATITUDE_DEG = 89.0


class Origin(NamedTuple):
    """The place where north and east are zero."""

    latitude_deg: float
    longitude_deg: float


def metres_per_degree(origin: Origin) -> tuple[float, float]:
    """The length of a degree of latitude, and of longitude."""
    if not (abs(origin.latitude_deg) <= MAX_ORIGIN_LATITUDE_DEG and abs(origin.longitude_deg) <= 360):
        raise InputError(
            f"origin {origin.latitude_deg:g}, {origin.longitude_deg:g} is out of range: give a latitude "
            f"within ±{MAX_ORIGIN_LATITUDE_DEG:g}°, then a longitude"
        )
    latitude = math.radians(origin.latitude_deg)
    eccentricity_squared = FLATTENING * (2 - FLATTENING)
    squeeze = 1 - eccentricity_squared * math.sin(latitude) ** 2
    prime_vertical = EQUATORIAL_RADIUS_M / math.sqrt(squeeze)
    meridian = prime_vertical * (1 - eccentricity_squared) / squeeze
    return math.radians(meridian), math.radians(prime_vertical * math.cos(latitude))


@overload
def to_local(origin: Origin, lat_deg: float, lon_deg: float) -> tuple[float, float]: ...
@overload
def to_local(origin: Origin, lat_deg: Array, lon_deg: Array) -> tuple[Array, Array]: ...
def to_local(origin: Origin, lat_deg: float | Array, lon_deg: float | Array) -> tuple[float | Array, float | Array]:
    """Metres north and east of the origin, the short way round."""
    per_latitude, per_longitude = metres_per_degree(origin)
    return (
        (lat_deg - origin.latitude_deg) * per_latitude,
        _wrapped(lon_deg - origin.longitude_deg) * per_longitude,
    )


@overload
def to_global(origin: Origin, north: float, east: float) -> tuple[float, float]: ...
@overload
def to_global(origin: Origin, north: Array, east: Array) -> tuple[Array, Array]: ...
def to_global(origin: Origin, north: float | Array, east: float | Array) -> tuple[float | Array, float | Array]:
    """Latitude and longitude in degrees, the longitude within ±180."""
    per_latitude, per_longitude = metres_per_degree(origin)
    return origin.latitude_deg + north / per_latitude, _wrapped(origin.longitude_deg + east / per_longitude)


def _wrapped(longitude_deg: float | Array) -> float | Array:
    return longitude_deg - 360 * ((longitude_deg + 180) // 360)
