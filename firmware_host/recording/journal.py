"""The loop's side of recording: records go into a buffer, and from there down a pipe that never blocks."""

import json
import os
import struct
import time
from collections.abc import Iterator
from typing import Any

from ctrl_core.kernel.binding import ffi
from ctrl_core.onboard.events import Event
from ctrl_core.onboard.loop import Chunks, Timing

RECEIVED, SENT, TICK, EVENT = range(4)
HEADER = struct.Struct("<BBxxIIq")  # kind, port, length, wake number, time
TIMING = struct.Struct("<" + "q" * len(Timing._fields))
MAX_BACKLOG = 4_000_000
FLUSH_BYTES = 16_384
FLUSH_NS = 50_000_000


class Journal:
    """When the reader falls behind or goes, records are dropped and counted."""

    def __init__(self, pipe: int, outputs: Any) -> None:
        os.set_blocking(pipe, False)
        self._pipe = pipe
        self._outputs = ffi.buffer(outputs)
        self._backlog = bytearray()
        self._flush_at_ns = 0
        self._wake = 0
        self._now_ns = 0
        self._unreported = 0
        self.sent: list[tuple[int, bytes]] = []  # written since the last wake was recorded
        self.dropped = 0

    def heard(self, now_ns: int, chunks: Chunks) -> None:
        self._wake = (self._wake + 1) & 0xFFFFFFFF
        self._now_ns = now_ns
        for port, data in chunks:
            self._add(RECEIVED, port, data)
        for port, data in self.sent:
            self._add(SENT, port, data)
        self.sent.clear()

    def ticked(self, timing: Timing) -> None:
        self._add(TICK, 0, self._outputs[:] + TIMING.pack(*timing))
        if len(self._backlog) >= FLUSH_BYTES or time.monotonic_ns() >= self._flush_at_ns:
            self._flush()

    def note(self, event: Event) -> None:
        self._add(EVENT, 0, json.dumps(event).encode())

    def close(self, patience_s: float = 5.0) -> None:
        """The loop has ended, so now the reader can be waited for, though not for ever."""
        self.heard(self._now_ns, ())
        give_up = time.monotonic() + patience_s
        while self._backlog and self._flush() and time.monotonic() < give_up:
            time.sleep(0.005)
        os.close(self._pipe)

    def _add(self, kind: int, port: int, payload: bytes) -> None:
        if len(self._backlog) > MAX_BACKLOG:
            self.dropped += 1
            self._unreported += 1
            return
        self._backlog += HEADER.pack(kind, port, len(payload), self._wake, self._now_ns)
        self._backlog += payload

    def _flush(self) -> bool:
        """Returns whether the reader is still there."""
        self._flush_at_ns = time.monotonic_ns() + FLUSH_NS
        try:
            del self._backlog[: os.write(self._pipe, self._backlog[: 4 * FLUSH_BYTES])]
        except BlockingIOError:
            return True
        except BrokenPipeError:
            return False
        if self._unreported and len(self._backlog) < MAX_BACKLOG // 2:
            count, self._unreported = self._unreported, 0
            self.note({"kind": "dropped", "count": count, "text": f"the recorder fell behind; {count} records lost"})
        return True


def take_records(buffer: bytearray) -> Iterator[tuple[int, int, int, int, bytes]]:
    """Removes the whole records from `buffer`, as (kind, port, wake, time, payload)."""
    start = 0
    while len(buffer) - start >= HEADER.size:
        kind, port, length, wake, time_ns = HEADER.unpack_from(buffer, start)
        if (end := start + HEADER.size + length) > len(buffer):
            break
        yield kind, port, wake, time_ns, bytes(buffer[start + HEADER.size : end])
        start = end
    del buffer[:start]
