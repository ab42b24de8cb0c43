"""Pololu Maestro servo commands. A target is a pulse width in quarter microseconds."""

from collections.abc import Sequence
from typing import NamedTuple

SET_TARGET, SET_TARGETS, GET_POSITION, GET_ERRORS, GO_HOME, ADDRESSED = 0x84, 0x9F, 0x90, 0xA1, 0xA2, 0xAA
ERRORS = ("framing", "overrun", "buffer full", "CRC", "protocol", "time-out")
CRC_ERROR, PROTOCOL_ERROR, TIMEOUT_ERROR = 1 << 3, 1 << 4, 1 << 5
_DATA_BYTES = {SET_TARGET: 3, GET_POSITION: 1, GET_ERRORS: 0, GO_HOME: 0}


def crc7(data: bytes | bytearray) -> int:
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

    def targets(self, quarter_us: Sequence[int]) -> bytes:
        if self._block is None:
            pairs = zip(self._channels, quarter_us, strict=True)
            return b"".join(self._closed(self._opening(SET_TARGET, c, t & 0x7F, t >> 7)) for c, t in pairs)
        command = bytearray(self._block)
        for target in quarter_us:
            command.append(target & 0x7F)
            command.append(target >> 7)
        return self._closed(command)

    def get_errors(self) -> bytes:
        return self._closed(self._opening(GET_ERRORS))

    def _opening(self, command: int, *data: int) -> bytes:
        address = [command] if self._device_number is None else [ADDRESSED, self._device_number, command & 0x7F]
        return bytes([*address, *data])

    def _closed(self, command: bytes | bytearray) -> bytes:
        return bytes([*command, crc7(command)] if self._crc else command)


class Order(NamedTuple):
    """A command as the board understood it. One that it did not has `errors`."""

    command: int
    targets: dict[int, int] = {}
    channel: int = 0
    errors: int = 0


class MaestroReader:
    """The board's side of the line. Only a command byte has its top bit set."""

    def __init__(self, crc: bool) -> None:
        self._crc = crc
        self._pending = bytearray()

    def feed(self, data: bytes) -> list[Order]:
        orders = []
        for byte in data:
            if bool(byte & 0x80) == bool(self._pending):  # a command cut short, or data with no command
                orders.append(Order(0, errors=PROTOCOL_ERROR))
                self._pending.clear()
            if self._pending or byte & 0x80:
                self._pending.append(byte)
                if order := self._complete(self._pending):
                    orders.append(order)
                    self._pending.clear()
        return orders

    def _complete(self, received: bytearray) -> Order | None:
        body = received[2:] if received[0] == ADDRESSED else received
        if not body or ((command := body[0] | 0x80) == SET_TARGETS and len(body) < 2):
            return None
        size = 2 + 2 * body[1] if command == SET_TARGETS else _DATA_BYTES.get(command)
        if size is None:
            return Order(0, errors=PROTOCOL_ERROR)
        if len(body) < 1 + size + self._crc:
            return None
        if self._crc and crc7(received[:-1]) != received[-1]:
            return Order(0, errors=CRC_ERROR)
        channel, *halves = body[1 + (command == SET_TARGETS) : 1 + size] or [0]
        widths = (low | high << 7 for low, high in zip(halves[::2], halves[1::2], strict=True))
        return Order(command, dict(enumerate(widths, channel)), channel)
