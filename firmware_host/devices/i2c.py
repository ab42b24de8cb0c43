"""The process that reads a Bar30. A transfer on I²C blocks, for seconds if the bus is stuck, so the loop makes none."""

import contextlib
import os
import select
import sys

from firmware_host.devices import bar30

_RESET, _READ_WORD, _READ_RESULT = 0x1E, 0xA0, 0x00
_CONVERT_PRESSURE, _CONVERT_TEMPERATURE = 0x4A, 0x5A  # at the finest resolution
SETTLE_S = 0.02  # for a reset or a conversion
RETRY_S = 0.5


class Reader:
    """`bus` is already addressed to the chip. `output` is a socket, and the work ends when its far end closes."""

    def __init__(self, bus: int, output: int) -> None:
        self._bus, self._output = bus, output

    def serve(self) -> None:
        with contextlib.suppress(EOFError):
            while True:
                try:
                    self._stream()
                except OSError:  # the chip may have lost power, so start again from its reset
                    self._pause(RETRY_S)

    def _stream(self) -> None:
        self._start(_RESET)
        calibration = [self._fetch(_READ_WORD + 2 * word, 2) for word in range(bar30.WORDS)]
        if not bar30.is_sound(calibration):
            raise OSError("the calibration was misread")
        while True:
            raw_temperature = self._convert(_CONVERT_TEMPERATURE)
            os.write(self._output, bar30.line_of(calibration, self._convert(_CONVERT_PRESSURE), raw_temperature))

    def _convert(self, command: int) -> int:
        self._start(command)
        return self._fetch(_READ_RESULT, 3)

    def _start(self, command: int) -> None:
        os.write(self._bus, bytes([command]))
        self._pause(SETTLE_S)

    def _fetch(self, command: int, size: int) -> int:
        os.write(self._bus, bytes([command]))
        if len(data := os.read(self._bus, size)) != size:
            raise OSError("a short read")
        return int.from_bytes(data, "big")

    def _pause(self, seconds: float) -> None:
        if select.select([self._output], [], [], seconds)[0] and not os.read(self._output, 4096):
            raise EOFError


if __name__ == "__main__":
    with contextlib.suppress(ConnectionError):
        Reader(*map(int, sys.argv[1:])).serve()
