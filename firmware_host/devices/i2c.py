"""The process that reads a Bar30 over I²C.

An I²C transfer blocks, for seconds if the bus is stuck, so the control loop never makes one itself.
"""

import contextlib
import os
import select
import sys

from firmware_host.devices import bar30

# The MS5837's commands.
_RESET, _READ_CALIBRATION_WORD, _READ_RESULT = 0x1E, 0xA0, 0x00
_CONVERT_PRESSURE, _CONVERT_TEMPERATURE = 0x4A, 0x5A  # at the finest resolution
SETTLE_S = 0.02  # the time allowed for a reset or a conversion
RETRY_S = 0.5  # the wait after a bus error


class Bar30Reader:
    """A reader that polls a Bar30 and writes each reading to a socket as a line.

    `bus` is the descriptor of an I²C bus on which the chip is already selected. `output` is the socket's descriptor.
    """

    def __init__(self, bus: int, output: int) -> None:
        self._bus, self._output = bus, output

    def serve(self) -> None:
        """Send readings until the far end of the socket closes, starting again after any bus error."""
        with contextlib.suppress(EOFError):
            while True:
                try:
                    self._stream_readings()
                except OSError:  # the chip may have lost power, so start again from its reset
                    self._sleep(RETRY_S)

    def _stream_readings(self) -> None:
        """Reset the chip, read its calibration, and then send readings until an exception is raised."""
        self._send_and_wait(_RESET)
        calibration = [
            self._read_register(_READ_CALIBRATION_WORD + 2 * word, 2) for word in range(bar30.CALIBRATION_WORDS)
        ]
        if not bar30.is_valid_calibration(calibration):
            raise OSError("the calibration was misread")
        while True:
            raw_temperature = self._convert(_CONVERT_TEMPERATURE)
            os.write(self._output, bar30.format_line(calibration, self._convert(_CONVERT_PRESSURE), raw_temperature))

    def _convert(self, command: int) -> int:
        """Run one pressure or temperature conversion, and return its raw 24-bit result."""
        self._send_and_wait(command)
        return self._read_register(_READ_RESULT, 3)

    def _send_and_wait(self, command: int) -> None:
        """Send a command to the chip, and wait for it to complete."""
        os.write(self._bus, bytes([command]))
        self._sleep(SETTLE_S)

    def _read_register(self, command: int, size: int) -> int:
        """Send a read command, and return the reply of `size` bytes as an integer."""
        os.write(self._bus, bytes([command]))
        if len(data := os.read(self._bus, size)) != size:
            raise OSError("a short read")
        return int.from_bytes(data, "big")

    def _sleep(self, seconds: float) -> None:
        """Wait for `seconds`, or raise `EOFError` as soon as the far end of the socket closes."""
        if select.select([self._output], [], [], seconds)[0] and not os.read(self._output, 4096):
            raise EOFError


if __name__ == "__main__":
    with contextlib.suppress(ConnectionError):
        Bar30Reader(*map(int, sys.argv[1:])).serve()
