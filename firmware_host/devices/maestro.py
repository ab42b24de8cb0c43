"""Pololu Maestro servo commands. A target is a pulse width in quarter microseconds."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from firmware_host._native import ffi, lib

SET_TARGET, SET_TARGETS, GET_ERRORS, ADDRESSED = (
    lib.FW_SET_TARGET,
    lib.FW_SET_TARGETS,
    lib.FW_GET_ERRORS,
    lib.FW_ADDRESSED,
)
GET_POSITION, GO_HOME = 0x90, 0xA2
ERRORS = ("framing", "overrun", "buffer full", "CRC", "protocol", "time-out")
CRC_ERROR, PROTOCOL_ERROR, TIMEOUT_ERROR = 1 << 3, 1 << 4, 1 << 5
_DATA_BYTES = {SET_TARGET: 3, GET_POSITION: 1, GET_ERRORS: 0, GO_HOME: 0}
_ADDRESS_BYTES = 2
_RUNS = re.compile(rb"[\x80-\xff][\x00-\x7f]*|[\x00-\x7f]+")  # a command byte and its data, or data alone


def crc7(data: bytes) -> int:
    return int(lib.fw_crc7(data, len(data)))


def error_names(bits: int) -> list[str]:
    return [ERRORS[bit] if bit < len(ERRORS) else f"bit {bit}" for bit in range(16) if bits >> bit & 1]


class Maestro:
    """`multiple_targets` is for the Mini boards, and is used if the channels are consecutive."""

    def __init__(
        self,
        channels: Sequence[int],
        *,
        device_number: int | None = None,
        crc: bool = False,
        multiple_targets: bool = True,
    ) -> None:
        consecutive = list(channels) == list(range(channels[0], channels[0] + len(channels)))
        board = {
            "count": len(channels),
            "channel": list(channels),
            "device_number": -1 if device_number is None else device_number,
            "crc": crc,
            "in_one_command": multiple_targets and consecutive,
        }
        self._board = ffi.new("fw_maestro *", board)
        self._bytes: bytes = ffi.buffer(self._board.bytes)

    def targets(self, quarter_us: Sequence[int]) -> bytes:
        return self._bytes[: lib.fw_maestro_targets(self._board, ffi.new("uint16_t[FW_MAX_OUTPUTS]", list(quarter_us)))]

    def encoder(self, meter: Any) -> Callable[[], bytes]:
        """A function that gives the targets for whatever an `fw_meter` measures by then."""
        written, encode, board = self._bytes, lib.fw_maestro_pulses, self._board
        return lambda: written[: encode(board, meter)]

    def get_errors(self) -> bytes:
        return self._bytes[: lib.fw_maestro_get_errors(self._board)]


class Order(NamedTuple):
    """A command as the board understood it. One that it did not has `errors`."""

    command: int
    targets: dict[int, int] = {}
    channel: int = 0
    errors: int = 0


_NOT_UNDERSTOOD = Order(0, errors=PROTOCOL_ERROR)


class MaestroReader:
    """The board's side of the line. Only a command byte has its top bit set."""

    def __init__(self, crc: bool) -> None:
        self._crc = crc
        self._pending = b""

    def feed(self, data: bytes) -> list[Order]:
        orders = []
        for run in _RUNS.findall(data):
            if self._pending and run[0] & 0x80:  # a command cut short
                orders.append(_NOT_UNDERSTOOD)
                self._pending = b""
            run, self._pending = self._pending + run, b""
            size = self._size(run) if run[0] & 0x80 else 0
            if size > len(run):
                self._pending = run
                continue
            if size:
                orders.append(self._order(run[:size]))
            orders += (len(run) - size) * [_NOT_UNDERSTOOD]  # data with no command
        return orders

    def _size(self, received: bytes) -> int:
        """Of the command that this begins, as far as can be told yet."""
        start = _ADDRESS_BYTES if received[0] == ADDRESSED else 0
        if len(received) <= start:
            return start + 1
        if (command := received[start] | 0x80) == SET_TARGETS:
            return start + 3 + 2 * sum(received[start + 1 : start + 2]) + self._crc
        return start + 1 + (_DATA_BYTES[command] + self._crc if command in _DATA_BYTES else 0)

    def _order(self, received: bytes) -> Order:
        body = received[_ADDRESS_BYTES:] if received[0] == ADDRESSED else received
        if (command := body[0] | 0x80) != SET_TARGETS and command not in _DATA_BYTES:
            return _NOT_UNDERSTOOD
        if self._crc and crc7(received[:-1]) != received[-1]:
            return Order(0, errors=CRC_ERROR)
        if not (data := body[1 + (command == SET_TARGETS) : len(body) - self._crc]):
            return Order(command)
        targets = {data[0] + place // 2: data[place] | data[place + 1] << 7 for place in range(1, len(data), 2)}
        return Order(command, targets, data[0])
