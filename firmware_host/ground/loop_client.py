"""The server's end of its socket to the control loop: outputs and events come in, and rate-limited orders go out."""

import itertools
import json
import socket
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrl_core.kernel.binding import MissionTable
from ctrl_core.onboard.events import Event, OrderEvent, parse_event
from firmware_host.ground.rate_limiter import Clock, RateLimiter
from firmware_host.links.orders import MAX_ORDER_BYTES, encode_order
from firmware_host.recording.layout import OUTPUTS_DTYPE

MAX_ORDERS_PER_S = 200
ORDER_TIMEOUT_S = 2.0  # counted from when an order is queued, and again from each datagram of it that is sent
OUTPUTS_TIMEOUT_S = 2.0  # the loop's outputs are stale when they are older than this
PAUSE_AFTER_STALL_S = 0.1  # no order is sent for this long after the loop reports a stall
MAX_EVENT_BYTES = 1 << 18
MAX_PENDING = 8  # orders of each kind, so that no kind can crowd out another
NO_ANSWER = "no answer from the loop; check, and try again"
BUSY = "too many orders are waiting"
_KINDS_BY_PRIORITY = ("mode", "fix", "set", "path")  # most urgent first; "arm" is queued as "mode"
_CHUNK_BYTES = MAX_ORDER_BYTES - 256  # leaves room for the line of JSON

# A function that is called with the reason that an order failed, or with "" if it was obeyed.
# After NO_ANSWER it is called again if the loop answers late.
ResultCallback = Callable[[str], None]


class LoopEnded(Exception):
    """The control loop has closed its end of the socket."""


@dataclass
class _Order:
    """An order that is waiting to be sent to the loop, or for the loop's answer."""

    id: int
    upload_parts: Sequence[bytes]  # the datagrams to send before the order itself
    body: dict[str, Any]
    payload: bytes
    on_result: ResultCallback
    deadline_s: float
    sent_count: int = 0  # the number of datagrams sent so far

    @property
    def has_more_to_send(self) -> bool:
        """Whether any of the order's datagrams has yet to be sent."""
        return self.sent_count <= len(self.upload_parts)


class LoopClient:
    """The connection to the control loop, which queues orders and matches the loop's answers to them.

    `outputs` holds the kernel's latest outputs, and is all zeros until the first arrive.
    """

    def __init__(self, channel: socket.socket, clock: Clock) -> None:
        channel.setblocking(False)
        self._channel, self._clock = channel, clock
        self._ids = itertools.count(1)
        self._pending: dict[str, list[_Order]] = {kind: [] for kind in _KINDS_BY_PRIORITY}
        self._timed_out: deque[_Order] = deque(maxlen=len(_KINDS_BY_PRIORITY) * MAX_PENDING)
        self._limiter = RateLimiter(clock, MAX_ORDERS_PER_S, burst=2)
        self._outputs_received_s = self._paused_until_s = -np.inf
        self.outputs: Any = np.zeros(1, OUTPUTS_DTYPE)[0]

    @property
    def has_fresh_outputs(self) -> bool:
        """Whether `outputs` arrived within the last `OUTPUTS_TIMEOUT_S`."""
        return self._clock() - self._outputs_received_s <= OUTPUTS_TIMEOUT_S

    @property
    def has_more_to_send(self) -> bool:
        return any(order.has_more_to_send for orders in self._pending.values() for order in orders)

    def queue_order(
        self, order: dict[str, Any], on_result: ResultCallback, upload_parts: Sequence[bytes] = (), payload: bytes = b""
    ) -> None:
        """Queue an order for the loop, and arrange for `on_result` to be called with its result.

        `upload_parts` are datagrams to send before it, and `payload` follows its line of JSON. If the queue for its
        kind is full, `on_result` is called at once with `BUSY`.
        """
        pending = self._pending["mode" if order["op"] == "arm" else order["op"]]
        if len(pending) >= MAX_PENDING:
            on_result(BUSY)
            return
        pending.append(
            _Order(next(self._ids), upload_parts, order, payload, on_result, self._clock() + ORDER_TIMEOUT_S)
        )

    def queue_update(
        self,
        table: MissionTable | None,
        fences: bytes,
        limits: dict[str, float],
        settings: dict[str, Any],
        on_result: ResultCallback,
    ) -> None:
        """Queue a "path" order that gives the loop new fences and limits, and a new path unless `table` is None.

        `settings` are the keys that the update changes, so that a restart can restore them. The table and the settings
        are sent first, in parts.
        """
        cells, legs = table or (b"", b"")
        text = json.dumps(settings, separators=(",", ":")).encode()
        upload = b"".join([cells, legs, text])
        parts = [
            encode_order({"op": "cells", "offset": offset, "size": len(upload)}, upload[offset : offset + _CHUNK_BYTES])
            for offset in range(0, len(upload), _CHUNK_BYTES)
        ]
        order = {"op": "path", "legs": len(legs), "settings": len(text), "crc": zlib.crc32(upload), "limits": limits}
        self.queue_order(order, on_result, parts, fences)

    def receive(self) -> Iterator[Event]:
        """Read every waiting datagram from the loop, and yield the events that are not answers to orders.

        It stores the latest outputs, and passes each answer to its order's callback. It raises `LoopEnded` if the loop
        has gone.
        """
        while True:
            try:
                data = self._channel.recv(MAX_EVENT_BYTES)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if not data:
                raise LoopEnded
            if data.startswith(b"T"):
                self.outputs, self._outputs_received_s = np.frombuffer(data, OUTPUTS_DTYPE, 1, 1)[0], self._clock()
                continue
            event = parse_event(data[1:])
            if event["kind"] == "order":
                self._handle_answer(event)
            else:
                if event["kind"] == "stall":
                    self._restart_pending_orders()
                yield event

    def send_pending(self) -> None:
        """Send the queued orders, most urgent kind first, as fast as the rate limit allows.

        An order that has timed out is withdrawn and fails with `NO_ANSWER`, because the operator would not expect it to
        be obeyed late.
        """
        for orders in self._pending.values():
            for order in list(orders):
                if self._clock() > order.deadline_s:
                    orders.remove(order)
                    self._timed_out.append(order)
                    order.on_result(NO_ANSWER)
                    continue
                while order.has_more_to_send and self._clock() >= self._paused_until_s and self._limiter.try_acquire():
                    self._send_next_datagram(order)

    def _send_next_datagram(self, order: _Order) -> None:
        """Send an order's next datagram, and restart its time-out. If the socket refuses, it is tried again later."""
        is_last = order.sent_count == len(order.upload_parts)
        try:
            self._channel.send(
                encode_order({**order.body, "id": order.id}, order.payload)
                if is_last
                else order.upload_parts[order.sent_count]
            )
        except OSError:
            return
        order.sent_count += 1
        order.deadline_s = self._clock() + ORDER_TIMEOUT_S

    def _restart_pending_orders(self) -> None:
        """Arrange to send every pending order again from its start, with a new id, after a short pause.

        After a stall the loop discards the orders that were waiting for it, and those that arrive for a moment
        afterwards.
        """
        self._paused_until_s = self._clock() + PAUSE_AFTER_STALL_S
        for order in itertools.chain.from_iterable(self._pending.values()):
            order.id, order.sent_count = next(self._ids), 0

    def _handle_answer(self, answer: OrderEvent) -> None:
        """Stop waiting for the order that the control loop has answered, and call its callback, however late."""
        for orders in (*self._pending.values(), self._timed_out):
            for order in orders:
                if order.id == answer["id"]:
                    orders.remove(order)
                    order.on_result("" if answer["accepted"] else answer["text"].partition("refused: ")[2])
                    return
