"""Cuts a byte stream into messages, the same way however it is split into reads.

Memory is bounded by the longest frame. After damage the search resumes one byte past the false start,
so a corrupt length never swallows good frames.
"""

import math
import re
import struct
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from firmware_host.devices.messages import Message

MessageT = TypeVar("MessageT")
NEED_MORE = 0
# What a parser may raise to say "not a message after all".
MALFORMED = (ValueError, LookupError, TypeError, OverflowError, RecursionError, struct.error)


def finite(*values: float) -> None:
    if not math.isfinite(sum(values)):
        raise ValueError("not finite")


def xor(data: bytes) -> int:
    check = 0
    for byte in data:
        check ^= byte
    return check


def sentence(body: bytes) -> bytes:
    """A line in the manner of NMEA 0183."""
    return b"$%s*%02X\r\n" % (body, xor(body))


def fields_of(line: bytes) -> list[bytes]:
    """The fields of such a line, its name first."""
    body, _, check = line[1:].rstrip().rpartition(b"*")
    if len(check) != 2 or int(check, 16) != xor(body):
        raise ValueError("bad checksum")
    return body.split(b",")


class Stream(ABC, Generic[MessageT]):
    def __init__(self) -> None:
        self._pending = b""
        self.skipped_bytes = 0
        self.rejected = 0  # looked like a message, but failed its check

    @property
    def between_frames(self) -> bool:
        return not self._pending

    @abstractmethod
    def feed(self, data: bytes) -> list[MessageT]: ...

    @abstractmethod
    def finish(self) -> list[MessageT]:
        """At the end of a file: whatever can still be made of the last bytes."""


Decoder = Stream[Message]


class Frames(Stream[MessageT]):
    """For formats whose frames start with a sync byte and say how long they are."""

    SYNC: bytes  # each byte that a frame may start with

    def __init__(self) -> None:
        super().__init__()
        self._noise = re.compile(b"[^%s]+" % re.escape(self.SYNC))

    @abstractmethod
    def _length(self, data: bytes, start: int) -> int:
        """The size of the frame at `start`, or NEED_MORE if its header is not all there."""

    @abstractmethod
    def _parse(self, frame: bytes) -> MessageT: ...

    def finish(self) -> list[MessageT]:
        return self.feed(b"\n", ended=True)

    def feed(self, data: bytes, ended: bool = False) -> list[MessageT]:
        data = self._pending + data
        messages = []
        place, size = 0, len(data)
        while place < size:
            if data[place] not in self.SYNC and (noise := self._noise.match(data, place)):
                self.skipped_bytes += len(noise[0].translate(None, b"\r\n"))
                place = noise.end()
                continue
            try:
                end = place + self._length(data, place)
                if place < end <= size:
                    messages.append(self._parse(data[place:end]))
                    place = end
                    continue
                if not ended:
                    break
            except MALFORMED:
                self.rejected += 1
            self.skipped_bytes += 1
            place += 1
        self._pending = data[place:]
        return messages


class Bundles(Frames[Any]):
    """For formats in which one frame may hold several messages."""

    @abstractmethod
    def _parse(self, frame: bytes) -> list[Message]: ...

    def feed(self, data: bytes, ended: bool = False) -> list[Message]:
        return [message for bundle in super().feed(data, ended) for message in bundle]


class Lines(Decoder):
    """For text formats. Noise before a line's last START is dropped, so it costs that line nothing."""

    START: bytes
    MAX_LINE = 4096

    @abstractmethod
    def _parse(self, line: bytes) -> Message | None:
        """None for a good line that is only part of a message."""

    def _start_of(self, line: bytes) -> int:
        return line.rfind(self.START)

    def feed(self, data: bytes) -> list[Message]:
        *lines, rest = (self._pending + data).replace(b"\r", b"\n").split(b"\n")
        self._pending = rest[-self.MAX_LINE :]
        self.skipped_bytes += len(rest) - len(self._pending)
        messages = []
        for whole in filter(None, lines):
            line = whole[-self.MAX_LINE :]
            start = self._start_of(line)
            try:
                if start >= 0 and (message := self._parse(line[start:])):
                    messages.append(message)
            except MALFORMED:
                self.rejected += 1
                start = -1
            self.skipped_bytes += len(whole) - (len(line) - start if start >= 0 else 0)
        return messages

    def finish(self) -> list[Message]:
        return self.feed(b"\n")
