"""Decoder and encoder for NMEA 0183 GGA sentences, from a GNSS receiver or a USBL.

A position sent without a fix can look real, so the quality field decides whether it is valid.
"""

import re

from firmware_host.devices.framing import Lines, nmea_fields, nmea_sentence
from firmware_host.devices.messages import SECONDS_PER_DAY, Fix, Message, Other

# The GGA fix qualities that are accepted: plain, differential, precise, RTK fixed, RTK float and SBAS.
# Dead reckoning, manual input and simulation are left out.
_MEASURED_QUALITIES = (1, 2, 3, 4, 5, 9)
_ANGLE = re.compile(rb"(\d{1,3})([0-5]\d(?:\.\d*)?)")
_TIME = re.compile(rb"([0-2]\d)([0-5]\d)([0-6]\d(?:\.\d*)?)")
_NUMBER = re.compile(rb"\d{1,4}(\.\d*)?")
_MICROMINUTES_PER_DEGREE = 60_000_000


def _parse_angle_deg(field: bytes, hemisphere: bytes, hemispheres: tuple[bytes, bytes], limit_deg: float) -> float:
    """Return a latitude or longitude field (degrees and minutes) in signed degrees.

    `hemispheres` holds the letter for a positive angle, then the letter for a negative one.
    """
    if not (parts := _ANGLE.fullmatch(field)) or (magnitude_deg := int(parts[1]) + float(parts[2]) / 60) > limit_deg:
        raise ValueError("not an angle")
    return -magnitude_deg if hemispheres.index(hemisphere) else magnitude_deg


def _parse_time_of_day_s(field: bytes) -> float | None:
    """Return an hhmmss.ss field as seconds since midnight, or None if it is malformed."""
    parts = _TIME.fullmatch(field)
    return 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3]) if parts else None


class Nmea(Lines):
    """A decoder of NMEA 0183 sentences, which gives a `Fix` for GGA and an `Other` for the rest."""

    START = b"$"
    MAX_LINE = 512

    def _parse(self, line: bytes) -> Message | None:
        """Return the message in one sentence, or None for a proprietary sentence that has no checksum."""
        if line.startswith(b"$P") and b"*" not in line:  # a proprietary sentence need not have a checksum
            return None
        name, *fields = (field.strip() for field in nmea_fields(line))
        if name[2:] != b"GGA":
            return Other("sentence", {"name": name.decode(), "fields": [field.decode() for field in fields]})
        time, latitude, north_south, longitude, east_west, quality, _, hdop, *_ = fields
        if int(quality or 0) not in _MEASURED_QUALITIES or not (latitude or longitude):
            return Fix(False)
        return Fix(
            True,
            _parse_angle_deg(latitude, north_south, (b"N", b"S"), 90),
            _parse_angle_deg(longitude, east_west, (b"E", b"W"), 180),
            hdop=float(hdop) if _NUMBER.fullmatch(hdop) else None,
            device_time_s=_parse_time_of_day_s(time),
        )


def _format_angle(value_deg: float, digits: int, hemispheres: str) -> str:
    """Return a latitude or longitude as two GGA fields: degrees and minutes, then the hemisphere's letter."""
    degrees, rest = divmod(round(abs(value_deg) * _MICROMINUTES_PER_DEGREE), _MICROMINUTES_PER_DEGREE)
    return f"{degrees:0{digits}d}{rest / 1e6:09.6f},{hemispheres[value_deg < 0]}"


def encode(fix: Fix) -> bytes:
    """Return `fix` as a $GNGGA sentence."""
    minutes, milliseconds = divmod(round(1000 * (fix.device_time_s or 0)) % (1000 * SECONDS_PER_DAY), 60_000)
    time = f"{minutes // 60:02d}{minutes % 60:02d}{milliseconds / 1000:06.3f}"
    position = f"{_format_angle(fix.latitude_deg or 0, 2, 'NS')},{_format_angle(fix.longitude_deg or 0, 3, 'EW')}"
    quality = f"1,09,{fix.hdop or 1:.2f}" if fix.valid else "0,00,"
    return nmea_sentence(f"GNGGA,{time},{position},{quality},0.0,M,0.0,M,,".encode())
