"""The control loop's end of the socket to the ground station's process. The loop never blocks on it.

Orders come in, and ticks and events go out. An outgoing datagram is `T` and the bytes of `pm_outputs`, or `E` and an
event in JSON.
"""

import contextlib
import json
import socket
import time
from typing import Any

from ctrl_core.kernel.binding import ffi
from ctrl_core.onboard.events import Event
from ctrl_core.onboard.loop import Timing
from firmware_host.links.orders import MAX_ORDER_BYTES
from firmware_host.recording.journal import Journal

TELEMETRY_PERIOD_NS = 50_000_000  # the shortest time between two ticks sent, unless an event comes between them


class OrderPort:
    """The socket to the ground station's process, as a non-blocking port.

    Each read returns one order, which bounds the work that the ground station can cause between two ticks.
    """

    def __init__(self, channel: socket.socket) -> None:
        channel.setblocking(False)
        self._channel = channel

    def fileno(self) -> int:
        return self._channel.fileno()

    def read(self) -> bytes:
        """Return the datagram of one order."""
        return self._channel.recv(MAX_ORDER_BYTES)

    def write(self, data: bytes) -> int:
        """Send one datagram, and return its size. If it cannot be sent at once, drop it and return 0."""
        with contextlib.suppress(OSError):
            return self._channel.send(data)
        return 0

    def close(self) -> None:
        self._channel.close()


class BroadcastingJournal(Journal):
    """A journal that also sends ticks and events to the ground station's process."""

    def __init__(self, pipe: int, outputs: Any, station: OrderPort) -> None:
        super().__init__(pipe, outputs)
        self._station = station
        self._output_bytes = ffi.buffer(outputs)
        self._due_ns = 0

    def log_tick(self, timing: Timing) -> None:
        """Record a tick, and send the kernel's outputs to the ground station's process if they are due."""
        super().log_tick(timing)
        if (now_ns := time.monotonic_ns()) >= self._due_ns:
            self._due_ns = now_ns + TELEMETRY_PERIOD_NS
            self._station.write(b"T" + self._output_bytes[:])

    def log_event(self, event: Event) -> None:
        """Record an event and send it to the ground station's process. The next tick is then sent too."""
        super().log_event(event)
        self._due_ns = 0
        self._station.write(b"E" + json.dumps(event).encode())
