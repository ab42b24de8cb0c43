"""The $ISDPT sentence of Impact Subsea and Valeport depth sensors."""

from firmware_host.devices.framing import Lines, fields_of, finite, sentence
from firmware_host.devices.messages import Depth, Message

PA_PER_BAR = 1e5


class Isdpt(Lines):
    START = b"$ISDPT"

    def _parse(self, line: bytes) -> Message:
        _, depth, unit, pressure, _, temperature, _ = fields_of(line)
        if unit.strip() not in (b"M", b""):
            raise ValueError("not metres")
        reading = float(depth), float(pressure) * PA_PER_BAR, float(temperature)
        finite(*reading)
        return Depth(*reading)


def encode(reading: Depth) -> bytes:
    values = reading.depth_m or 0, (reading.pressure_pa or 0) / PA_PER_BAR, reading.temperature_c or 0
    return sentence(b"ISDPT,%08.3f,M,%08.4f,B,%05.2f,C" % values)
