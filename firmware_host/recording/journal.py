"""The control loop's side of recording: records go into a buffer, and from there into a non-blocking pipe."""

import json
import os
import struct
import time
from collections.abc import Iterator
from typing import Any

from ctrl_core.kernel.binding import ffi
from ctrl_core.onboard.events import Event
from ctrl_core.onboard.loop import Chunks, Timing

RECEIVED, SENT, TICK, EVENT = range(4)  # the kinds of record
HEADER = struct.Struct("<BBxxIIq")  # kind, port, length, wake number (a count of the loop's wake-ups), time
TIMING = struct.Struct("<" + "q" * len(Timing._fields))
MAX_BACKLOG = 4_000_000  # in bytes; records are dropped while more than this is buffered
# The buffer is written to the pipe when it holds this much, or after this long.
FLUSH_BYTES = 16_384
FLUSH_NS = 50_000_000


class Journal:
    """The loop's observer that sends its input, output, ticks and events to the recorder's process.

    If the recorder falls behind or exits, records are dropped and counted. `outputs` is the kernel's output struct.
    """

    def __init__(self, pipe: int, outputs: Any) -> None:
        os.set_blocking(pipe, False)
        self._pipe = pipe
        self._outputs = ffi.buffer(outputs)
        self._backlog = bytearray()
        self._flush_at_ns = 0
        self._wake = 0
        self._now_ns = 0
        self._unreported_drops = 0
        self.sent: list[tuple[int, bytes]] = []  # (port, bytes) written since the last wake-up was recorded
        self.dropped = 0

    def log_bytes(self, now_ns: int, chunks: Chunks) -> None:
        """Record one wake-up of the loop: the bytes received, and the bytes sent since the last wake-up."""
        self._wake = (self._wake + 1) & 0xFFFFFFFF
        self._now_ns = now_ns
        for port, data in chunks:
            self._add(RECEIVED, port, data)
        for port, data in self.sent:
            self._add(SENT, port, data)
        self.sent.clear()

    def log_tick(self, timing: Timing) -> None:
        """Record the kernel's outputs and the tick's timing, and flush the buffer if that is due."""
        self._add(TICK, 0, self._outputs[:] + TIMING.pack(*timing))
        if len(self._backlog) >= FLUSH_BYTES or time.monotonic_ns() >= self._flush_at_ns:
            self._flush()

    def log_event(self, event: Event) -> None:
        """Record an event."""
        self._add(EVENT, 0, json.dumps(event).encode())

    def close(self, timeout_s: float = 5.0) -> None:
        """Flush the remaining records and close the pipe, waiting up to `timeout_s` for the recorder.

        The loop has ended by then, so waiting does no harm.
        """
        self.log_bytes(self._now_ns, ())
        deadline = time.monotonic() + timeout_s
        while self._backlog and self._flush() and time.monotonic() < deadline:
            time.sleep(0.005)
        os.close(self._pipe)

    def _add(self, kind: int, port: int, payload: bytes) -> None:
        """Append one record to the buffer, or count it as dropped if the buffer is full."""
        if len(self._backlog) > MAX_BACKLOG:
            self.dropped += 1
            self._unreported_drops += 1
            return
        self._backlog += HEADER.pack(kind, port, len(payload), self._wake, self._now_ns)
        self._backlog += payload

    def _flush(self) -> bool:
        """Write part of the buffer to the pipe without blocking, and return whether the recorder is still there.

        Once the buffer has room again, any dropped records are reported in an event.
        """
        self._flush_at_ns = time.monotonic_ns() + FLUSH_NS
        try:
            del self._backlog[: os.write(self._pipe, self._backlog[: 4 * FLUSH_BYTES])]
        except BlockingIOError:
            return True
        except BrokenPipeError:
            return False
        if self._unreported_drops and len(self._backlog) < MAX_BACKLOG // 2:
            count, self._unreported_drops = self._unreported_drops, 0
            self.log_event(
                {"kind": "dropped", "count": count, "text": f"the recorder fell behind; {count} records lost"}
            )
        return True


def pop_records(buffer: bytearray) -> Iterator[tuple[int, int, int, int, bytes]]:
    """Yield the complete records in `buffer` as (kind, port, wake number, time, payload), and then remove them."""
    start = 0
    while len(buffer) - start >= HEADER.size:
        kind, port, length, wake, time_ns = HEADER.unpack_from(buffer, start)
        if (end := start + HEADER.size + length) > len(buffer):
            break
        yield kind, port, wake, time_ns, bytes(buffer[start + HEADER.size : end])
        start = end
    del buffer[:start]
