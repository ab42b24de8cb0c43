"""Pololu Maestro servo commands. A target is a pulse width in quarter microseconds."""

import re
import struct
from collections.abc import Sequence
from typing import NamedTuple

SET_TARGET, SET_TARGETS, GET_POSITION, GET_ERRORS, GO_HOME, ADDRESSED = 0x84, 0x9F, 0x90, 0xA1, 0xA2, 0xAA
ERRORS = ("framing", "overrun", "buffer full", "CRC", "protocol", "time-out")
CRC_ERROR, PROTOCOL_ERROR, TIMEOUT_ERROR = 1 << 3, 1 << 4, 1 << 5
_DATA_BYTES = {SET_TARGET: 3, GET_POSITION: 1, GET_ERRORS: 0, GO_HOME: 0}
_ADDRESS_BYTES = 2
_RUNS = re.compile(rb"[\x80-\xff][\x00-\x7f]*|[\x00-\x7f]+")  # a command byte and its data, or data alone
_HIGH_BITS = 0x3F80  # of a target. Adding them to it again moves them up into the second byte


def crc7(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc ^ 0x91 if crc & 1 else crc) >> 1
    return crc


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
        self._channels, self._device_number, self._crc = channels, device_number, crc
        consecutive = list(channels) == list(range(channels[0], channels[0] + len(channels)))
        self._block = (
            self._opening(SET_TARGETS, len(channels), channels[0]) if multiple_targets and consecutive else None
        )
        self._pack = struct.Struct(f"<{len(self._block or b'')}s{len(channels)}H").pack

    def targets(self, quarter_us: Sequence[int]) -> bytes:
        if self._block is None:
            pairs = zip(self._channels, quarter_us, strict=True)
            return b"".join(self._closed(self._opening(SET_TARGET, c, t & 0x7F, t >> 7)) for c, t in pairs)
        return self._closed(self._pack(self._block, *[target + (target & _HIGH_BITS) for target in quarter_us]))

    def get_errors(self) -> bytes:
        return self._closed(self._opening(GET_ERRORS))

    def _opening(self, command: int, *data: int) -> bytes:
        address = [command] if self._device_number is None else [ADDRESSED, self._device_number, command & 0x7F]
        return bytes([*address, *data])

    def _closed(self, command: bytes) -> bytes:
        return command + bytes([crc7(command)]) if self._crc else command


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
