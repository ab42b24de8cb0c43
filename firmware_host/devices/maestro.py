"""Encoder and decoder for Pololu Maestro servo commands. A target is a pulse width in quarter microseconds."""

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
GET_POSITION, GO_HOME = 0x90, 0xA2  # command bytes that only the emulated board handles
ERROR_NAMES = ("framing", "overrun", "buffer full", "CRC", "protocol", "time-out")  # by bit of the error register
CRC_ERROR, PROTOCOL_ERROR, TIMEOUT_ERROR = 1 << 3, 1 << 4, 1 << 5
_DATA_BYTES = {SET_TARGET: 3, GET_POSITION: 1, GET_ERRORS: 0, GO_HOME: 0}  # how many follow each command byte
_ADDRESS_BYTES = 2  # the prefix of an addressed command: ADDRESSED, then the device number
_RUNS = re.compile(rb"[\x80-\xff][\x00-\x7f]*|[\x00-\x7f]+")  # a command byte and its data, or data alone


def crc7(data: bytes) -> int:
    """Return the Maestro's 7-bit CRC of `data`."""
    return int(lib.fw_crc7(data, len(data)))


def error_names(bits: int) -> list[str]:
    """Return the names of the errors that are set in a value of the board's error register."""
    return [ERROR_NAMES[bit] if bit < len(ERROR_NAMES) else f"bit {bit}" for bit in range(16) if bits >> bit & 1]


class MaestroEncoder:
    """An encoder of the commands for one Maestro board.

    With no `device_number` it uses the compact protocol. `multiple_targets` sets all the channels in one command. Only
    the Mini boards support that, and it is used only if the channels are consecutive.
    """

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

    def encode_targets(self, quarter_us: Sequence[int]) -> bytes:
        """Return the commands that set the channels to these pulse widths."""
        return self._bytes[
            : lib.fw_maestro_encode_targets(self._board, ffi.new("uint16_t[FW_MAX_OUTPUTS]", list(quarter_us)))
        ]

    def encoder(self, converter: Any) -> Callable[[], bytes]:
        """Return a function that encodes the current command of `converter`, an `fw_pulse_converter`, as targets."""
        buffer, encode, board = self._bytes, lib.fw_maestro_encode_pulses, self._board
        return lambda: buffer[: encode(board, converter)]

    def encode_get_errors(self) -> bytes:
        """Return the command that asks the board for its error register."""
        return self._bytes[: lib.fw_maestro_encode_get_errors(self._board)]


class MaestroCommand(NamedTuple):
    """A command as the board decoded it. An invalid one has bits set in `errors`."""

    command: int
    targets: dict[int, int] = {}  # by channel
    channel: int = 0
    errors: int = 0  # bits of the error register


_INVALID_COMMAND = MaestroCommand(0, errors=PROTOCOL_ERROR)


class MaestroDecoder:
    """A decoder of Maestro commands, for emulating the board. Only a command byte has its top bit set."""

    def __init__(self, crc: bool) -> None:
        self._crc = crc
        self._pending = b""

    def feed(self, data: bytes) -> list[MaestroCommand]:
        """Return the commands that `data` completes, and buffer any partial command for the next call."""
        commands = []
        for run in _RUNS.findall(data):
            if self._pending and run[0] & 0x80:  # a command cut short
                commands.append(_INVALID_COMMAND)
                self._pending = b""
            run, self._pending = self._pending + run, b""
            size = self._command_size(run) if run[0] & 0x80 else 0
            if size > len(run):
                self._pending = run
                continue
            if size:
                commands.append(self._parse_command(run[:size]))
            commands += (len(run) - size) * [_INVALID_COMMAND]  # data with no command
        return commands

    def _command_size(self, received: bytes) -> int:
        """Return the size of the command that starts `received`, or a lower bound if too little has arrived."""
        start = _ADDRESS_BYTES if received[0] == ADDRESSED else 0
        if len(received) <= start:
            return start + 1
        if (command := received[start] | 0x80) == SET_TARGETS:
            return start + 3 + 2 * sum(received[start + 1 : start + 2]) + self._crc
        return start + 1 + (_DATA_BYTES[command] + self._crc if command in _DATA_BYTES else 0)

    def _parse_command(self, received: bytes) -> MaestroCommand:
        """Decode one complete command. An unknown command or a bad CRC gives a result with `errors`."""
        body = received[_ADDRESS_BYTES:] if received[0] == ADDRESSED else received
        if (command := body[0] | 0x80) != SET_TARGETS and command not in _DATA_BYTES:
            return _INVALID_COMMAND
        if self._crc and crc7(received[:-1]) != received[-1]:
            return MaestroCommand(0, errors=CRC_ERROR)
        if not (data := body[1 + (command == SET_TARGETS) : len(body) - self._crc]):
            return MaestroCommand(command)
        targets = {data[0] + index // 2: data[index] | data[index + 1] << 7 for index in range(1, len(data), 2)}
        return MaestroCommand(command, targets, data[0])
