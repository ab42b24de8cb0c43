"""Decoder and encoder for Blue Robotics' Bar30 pressure sensor, an MS5837-30BA.

An I²C chip sends nothing by itself. `i2c.py` reads it, and writes each conversion as a line that holds the chip's
calibration and its two raw results, so that it is recorded and replayed like any other sensor.
"""

from collections.abc import Sequence

from firmware_host.devices.framing import Lines, nmea_fields, nmea_sentence
from firmware_host.devices.messages import Depth

CALIBRATION_WORDS = 7
_FULL_SCALE = 2**24 - 1
_PA_PER_COUNT = 10 / 2**13
_REFERENCE_CENTIDEGREES = 2000  # the temperature at which no compensation is needed
_VERY_COLD_CENTIDEGREES = -1500  # below this, the data sheet adds a further correction
_CRC_POLYNOMIAL = 0x3000
# The data sheet's example, with its CRC in the first word.
_EXAMPLE_CALIBRATION = (0x2000, 34982, 36352, 20328, 22354, 26646, 26146)


def is_valid_calibration(words: Sequence[int]) -> bool:
    """Return whether the chip's calibration words are complete, not all zero, and pass their CRC.

    The CRC is the top four bits of the first word.
    """
    remainder = 0
    for word in (words[0] & 0x0FFF, *words[1:], 0):
        for byte in word.to_bytes(2, "big"):
            remainder ^= byte
            for _ in range(8):
                remainder = (remainder << 1 ^ (_CRC_POLYNOMIAL if remainder & 0x8000 else 0)) & 0xFFFF
    return len(words) == CALIBRATION_WORDS and any(words) and remainder >> 12 == words[0] >> 12


def _compensation(calibration: Sequence[int], raw_temperature: int) -> tuple[float, float, float]:
    """Return the pressure's offset and sensitivity, and the temperature in °C.

    This is the data sheet's second-order temperature compensation.
    """
    _, c1, c2, c3, c4, c5, c6 = calibration
    difference = raw_temperature - c5 * 2**8
    above_reference = difference * c6 / 2**23
    offset, sensitivity = c2 * 2**16 + c4 * difference / 2**7, c1 * 2**15 + c3 * difference / 2**8
    centidegrees = _REFERENCE_CENTIDEGREES + above_reference
    if above_reference >= 0:
        return offset - above_reference**2 / 16, sensitivity, (centidegrees - 2 * difference**2 / 2**37) / 100
    below_very_cold = min(centidegrees - _VERY_COLD_CENTIDEGREES, 0)
    offset -= 3 * above_reference**2 / 2 + 7 * below_very_cold**2
    sensitivity -= 5 * above_reference**2 / 8 + 4 * below_very_cold**2
    return offset, sensitivity, (centidegrees - 3 * difference**2 / 2**33) / 100


class Bar30(Lines):
    """A decoder of the `$MS5837` lines that `i2c.py` writes."""

    START = b"$MS5837"
    _verified_calibration: Sequence[int] = ()

    def _parse(self, line: bytes) -> Depth:
        """Return the compensated pressure and temperature of one line. The sensor gives no depth."""
        *calibration, raw_pressure, raw_temperature = map(int, nmea_fields(line)[1:])
        if calibration != self._verified_calibration:
            if not is_valid_calibration(calibration):
                raise ValueError("bad calibration")
            self._verified_calibration = calibration
        # The chip gives zero if it is read too soon, and a bus with nothing on it gives all ones.
        if not (0 < raw_pressure < _FULL_SCALE and 0 < raw_temperature < _FULL_SCALE):
            raise ValueError("no conversion")
        offset, sensitivity, temperature_c = _compensation(calibration, raw_temperature)
        return Depth(None, (raw_pressure * sensitivity / 2**21 - offset) * _PA_PER_COUNT, temperature_c)


def format_line(calibration: Sequence[int], raw_pressure: int, raw_temperature: int) -> bytes:
    """Return the `$MS5837` line for the chip's calibration words and one pair of raw results."""
    return nmea_sentence(
        b"MS5837," + b",".join(b"%d" % number for number in (*calibration, raw_pressure, raw_temperature))
    )


def encode(reading: Depth) -> bytes:
    """Return the line that a Bar30 with the data sheet's example calibration would give for `reading`."""
    *_, c5, c6 = _EXAMPLE_CALIBRATION
    above_reference = 100 * (reading.temperature_c or 0) - _REFERENCE_CENTIDEGREES
    raw_temperature = round(c5 * 2**8 + above_reference * 2**23 / c6)
    offset, sensitivity, _ = _compensation(_EXAMPLE_CALIBRATION, raw_temperature)
    raw_pressure = round(((reading.pressure_pa or 0) / _PA_PER_COUNT + offset) * 2**21 / sensitivity)
    return format_line(_EXAMPLE_CALIBRATION, min(raw_pressure, _FULL_SCALE), raw_temperature)
