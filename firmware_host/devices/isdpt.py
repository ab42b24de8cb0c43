"""Decoder and encoder for the $ISDPT sentence of Impact Subsea and Valeport depth sensors."""

from firmware_host.devices.framing import Lines, finite, nmea_fields, nmea_sentence
from firmware_host.devices.messages import Depth, Message

PA_PER_BAR = 1e5


class Isdpt(Lines):
    """A decoder of $ISDPT sentences, each of which holds a depth, a pressure and a temperature."""

    START = b"$ISDPT"

    def _parse(self, line: bytes) -> Message:
        """Return the reading in one $ISDPT sentence. Raise ValueError if its depth is not in metres."""
        _, depth, unit, pressure, _, temperature, _ = nmea_fields(line)
        if unit.strip() not in (b"M", b""):
            raise ValueError("not metres")
        reading = float(depth), float(pressure) * PA_PER_BAR, float(temperature)
        finite(*reading)
        return Depth(*reading)


def encode(reading: Depth) -> bytes:
    """Return `reading` as an $ISDPT sentence."""
    values = reading.depth_m or 0, (reading.pressure_pa or 0) / PA_PER_BAR, reading.temperature_c or 0
    return nmea_sentence(b"ISDPT,%08.3f,M,%08.4f,B,%05.2f,C" % values)
