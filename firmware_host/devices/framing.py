"""Base classes and helpers that split a byte stream into messages, however it is divided into reads.

Memory use is bounded by the longest frame. After corrupt data the search resumes one byte past the false start, so a
corrupt length never causes good frames to be skipped.
"""

import math
import re
import struct
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from firmware_host.devices.messages import Message

MessageT = TypeVar("MessageT")
NEED_MORE = 0  # returned as a frame's size while its header is incomplete
# The exceptions with which a parser may reject a frame or a line.
MALFORMED = (ValueError, LookupError, TypeError, OverflowError, RecursionError, struct.error)


def finite(*values: float) -> None:
    """Raise `ValueError` if any of the values is NaN or infinite."""
    if not math.isfinite(sum(values)):
        raise ValueError("not finite")


def xor_checksum(data: bytes) -> int:
    """Return the XOR of all the bytes, which is the checksum of NMEA 0183."""
    checksum = 0
    for byte in data:
        checksum ^= byte
    return checksum


def nmea_sentence(body: bytes) -> bytes:
    """Return `body` as an NMEA 0183 sentence: `$`, the body, `*`, the checksum and a line ending."""
    return b"$%s*%02X\r\n" % (body, xor_checksum(body))


def nmea_fields(line: bytes) -> list[bytes]:
    """Return the fields of an NMEA 0183 sentence, its name first. Raise `ValueError` if its checksum is wrong."""
    body, _, checksum = line[1:].rstrip().rpartition(b"*")
    if len(checksum) != 2 or int(checksum, 16) != xor_checksum(body):
        raise ValueError("bad checksum")
    return body.split(b",")


class StreamDecoder(ABC, Generic[MessageT]):
    """An incremental decoder, which is fed bytes and returns the messages that they complete."""

    def __init__(self) -> None:
        self._pending = b""
        self.skipped_bytes = 0  # how many bytes belonged to no valid message
        self.rejected = 0  # how many frames or lines looked like a message, but failed a check

    @property
    def between_frames(self) -> bool:
        """Whether the bytes fed so far end at a message boundary, with no partial message buffered."""
        return not self._pending

    @abstractmethod
    def feed(self, data: bytes) -> list[MessageT]:
        """Return the messages that `data` completes, and buffer any partial message for the next call."""

    @abstractmethod
    def finish(self) -> list[MessageT]:
        """Return the messages that can still be decoded from the buffered bytes at the end of a file."""


Decoder = StreamDecoder[Message]


class Frames(StreamDecoder[MessageT]):
    """A decoder for binary formats whose frames start with a sync byte and state their length."""

    SYNC: bytes  # each byte that a frame may start with

    def __init__(self) -> None:
        super().__init__()
        self._noise = re.compile(b"[^%s]+" % re.escape(self.SYNC))

    @abstractmethod
    def _frame_size(self, data: bytes, start: int) -> int:
        """Return the size of the frame at `data[start]`, or NEED_MORE if its header is incomplete.

        Raise one of MALFORMED if no valid frame can start there.
        """

    @abstractmethod
    def _parse(self, frame: bytes) -> MessageT:
        """Return the message in one complete frame, or raise one of MALFORMED if the frame is invalid."""

    def finish(self) -> list[MessageT]:
        """Return the messages that are still in the buffer at the end of the stream."""
        return self.feed(b"\n", ended=True)

    def feed(self, data: bytes, ended: bool = False) -> list[MessageT]:
        """Return the messages that `data` completes, skipping noise and invalid frames.

        If `ended`, no more bytes will follow, so an incomplete frame is skipped instead of buffered.
        """
        data = self._pending + data
        messages = []
        position, size = 0, len(data)
        while position < size:
            if data[position] not in self.SYNC and (noise := self._noise.match(data, position)):
                self.skipped_bytes += len(noise[0].translate(None, b"\r\n"))
                position = noise.end()
                continue
            try:
                end = position + self._frame_size(data, position)
                if position < end <= size:
                    messages.append(self._parse(data[position:end]))
                    position = end
                    continue
                if not ended:
                    break
            except MALFORMED:
                self.rejected += 1
            self.skipped_bytes += 1
            position += 1
        self._pending = data[position:]
        return messages


class MultiMessageFrames(Frames[Any]):
    """A decoder for binary formats in which one frame may hold several messages."""

    @abstractmethod
    def _parse(self, frame: bytes) -> list[Message]:
        """Return the messages in one complete frame, or raise one of MALFORMED if the frame is invalid."""

    def feed(self, data: bytes, ended: bool = False) -> list[Message]:
        """Return the messages of all the frames that `data` completes, in one flat list."""
        return [message for bundle in super().feed(data, ended) for message in bundle]


class Lines(Decoder):
    """A decoder for text formats. Noise before the last START in a line is dropped, and the rest is still decoded."""

    START: bytes  # the prefix of every message
    MAX_LINE = 4096  # in bytes; only the end of a longer line is kept

    @abstractmethod
    def _parse(self, line: bytes) -> Message | None:
        """Return the message in one line, or None for a valid line that completes no message.

        Raise one of MALFORMED, such as `ValueError`, to reject the line.
        """

    def _find_start(self, line: bytes) -> int:
        """Return the index at which the message in `line` starts, or -1 if there is none."""
        return line.rfind(self.START)

    def feed(self, data: bytes) -> list[Message]:
        """Return the messages in the lines that `data` completes, and buffer the unfinished line."""
        *lines, rest = (self._pending + data).replace(b"\r", b"\n").split(b"\n")
        self._pending = rest[-self.MAX_LINE :]
        self.skipped_bytes += len(rest) - len(self._pending)
        messages = []
        for full_line in filter(None, lines):
            line = full_line[-self.MAX_LINE :]
            start = self._find_start(line)
            try:
                if start >= 0 and (message := self._parse(line[start:])):
                    messages.append(message)
            except MALFORMED:
                self.rejected += 1
                start = -1
            self.skipped_bytes += len(full_line) - (len(line) - start if start >= 0 else 0)
        return messages

    def finish(self) -> list[Message]:
        """Return the message in the last line, if the stream ended without a line break."""
        return self.feed(b"\n")
