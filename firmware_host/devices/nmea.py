"""NMEA 0183 GGA, from a GNSS receiver or a USBL. Positions without a fix can look real, so only the quality counts."""

import re

from firmware_host.devices.framing import Lines, fields_of, sentence
from firmware_host.devices.messages import SECONDS_A_DAY, Fix, Message, Other

# Plain, differential, precise, RTK fixed, RTK float and SBAS. Left out: dead reckoning, manual input and simulation.
_MEASURED = (1, 2, 3, 4, 5, 9)
_ANGLE = re.compile(rb"(\d{1,3})([0-5]\d(?:\.\d*)?)")
_TIME = re.compile(rb"([0-2]\d)([0-5]\d)([0-6]\d(?:\.\d*)?)")
_NUMBER = re.compile(rb"\d{1,4}(\.\d*)?")
_MICROMINUTES = 60_000_000  # in a degree


def _degrees(field: bytes, side: bytes, sides: tuple[bytes, bytes], limit_deg: float) -> float:
    if not (parts := _ANGLE.fullmatch(field)) or (size := int(parts[1]) + float(parts[2]) / 60) > limit_deg:
        raise ValueError("not an angle")
    return -size if sides.index(side) else size


def _time_of_day_s(field: bytes) -> float | None:
    parts = _TIME.fullmatch(field)
    return 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3]) if parts else None


class Nmea(Lines):
    START = b"$"
    MAX_LINE = 512

    def _parse(self, line: bytes) -> Message | None:
        if line.startswith(b"$P") and b"*" not in line:  # a maker's own sentence need not have a checksum
            return None
        name, *fields = (field.strip() for field in fields_of(line))
        if name[2:] != b"GGA":
            return Other("sentence", {"name": name.decode(), "fields": [field.decode() for field in fields]})
        time, latitude, north_south, longitude, east_west, quality, _, hdop, *_ = fields
        if int(quality or 0) not in _MEASURED or not (latitude or longitude):
            return Fix(False)
        return Fix(
            True,
            _degrees(latitude, north_south, (b"N", b"S"), 90),
            _degrees(longitude, east_west, (b"E", b"W"), 180),
            hdop=float(hdop) if _NUMBER.fullmatch(hdop) else None,
            device_time_s=_time_of_day_s(time),
        )


def _angle(value_deg: float, digits: int, sides: str) -> str:
    degrees, rest = divmod(round(abs(value_deg) * _MICROMINUTES), _MICROMINUTES)
    return f"{degrees:0{digits}d}{rest / 1e6:09.6f},{sides[value_deg < 0]}"


def encode(fix: Fix) -> bytes:
    minutes, milliseconds = divmod(round(1000 * (fix.device_time_s or 0)) % (1000 * SECONDS_A_DAY), 60_000)
    time = f"{minutes // 60:02d}{minutes % 60:02d}{milliseconds / 1000:06.3f}"
    place = f"{_angle(fix.latitude_deg or 0, 2, 'NS')},{_angle(fix.longitude_deg or 0, 3, 'EW')}"
    quality = f"1,09,{fix.hdop or 1:.2f}" if fix.valid else "0,00,"
    return sentence(f"GNGGA,{time},{place},{quality},0.0,M,0.0,M,,".encode())
