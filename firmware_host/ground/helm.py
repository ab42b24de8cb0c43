"""The station's end of its socket to the loop: the vehicle's state comes in, and paced orders go out."""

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
from firmware_host.ground.budget import Budget, Clock
from firmware_host.links.orders import MAX_ORDER_BYTES, encode_order
from firmware_host.recording.layout import OUTPUTS_DTYPE

ORDERS_PER_S = 200
PATIENCE_S = 2.0
STALE_S = 2.0
AFTER_STALL_S = 0.1
MAX_EVENT_BYTES = 1 << 18
MAX_WAITING = 8  # of each kind, so that no kind can crowd out another
NO_ANSWER = "no answer from the loop; check, and try again"
BUSY = "too many orders are waiting"
_URGENCY = ("mode", "fix", "set", "path")
_CHUNK_BYTES = MAX_ORDER_BYTES - 256  # leaves room for the line of JSON

# Told why an order failed, or nothing if it was obeyed. After NO_ANSWER it may yet be told of success.
Outcome = Callable[[str], None]


class LoopEnded(Exception):
    pass


@dataclass
class _Order:
    id: int
    first: Sequence[bytes]  # the datagrams that go before it
    body: dict[str, Any]
    payload: bytes
    outcome: Outcome
    give_up_s: float
    sent: int = 0

    @property
    def has_more(self) -> bool:
        return self.sent <= len(self.first)


class Helm:
    def __init__(self, channel: socket.socket, clock: Clock) -> None:
        channel.setblocking(False)
        self._channel, self._clock = channel, clock
        self._ids = itertools.count(1)
        self._waiting: dict[str, list[_Order]] = {kind: [] for kind in _URGENCY}
        self._overdue: deque[_Order] = deque(maxlen=len(_URGENCY) * MAX_WAITING)
        self._pace = Budget(clock, ORDERS_PER_S, burst=2)
        self._heard_s = self._quiet_until_s = -np.inf
        self.outputs: Any = np.zeros(1, OUTPUTS_DTYPE)[0]

    @property
    def fresh(self) -> bool:
        """Whether `outputs` is recent enough to be called the present."""
        return self._clock() - self._heard_s <= STALE_S

    @property
    def has_more_to_send(self) -> bool:
        return any(order.has_more for orders in self._waiting.values() for order in orders)

    def order(self, order: dict[str, Any], outcome: Outcome, first: Sequence[bytes] = (), payload: bytes = b"") -> None:
        waiting = self._waiting["mode" if order["op"] == "arm" else order["op"]]
        if len(waiting) >= MAX_WAITING:
            outcome(BUSY)
            return
        waiting.append(_Order(next(self._ids), first, order, payload, outcome, self._clock() + PATIENCE_S))

    def order_change(
        self,
        table: MissionTable | None,
        fences: bytes,
        limits: dict[str, float],
        settings: dict[str, Any],
        outcome: Outcome,
    ) -> None:
        """`settings` are the keys that it changes, for a restart to take up."""
        cells, legs = table or (b"", b"")
        text = json.dumps(settings, separators=(",", ":")).encode()
        whole = b"".join([cells, legs, text])
        parts = [
            encode_order({"op": "cells", "offset": at, "size": len(whole)}, whole[at : at + _CHUNK_BYTES])
            for at in range(0, len(whole), _CHUNK_BYTES)
        ]
        order = {"op": "path", "legs": len(legs), "settings": len(text), "crc": zlib.crc32(whole), "limits": limits}
        self.order(order, outcome, parts, fences)

    def listen(self) -> Iterator[Event]:
        """Takes in all that the loop has said, and yields the events that are not answers."""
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
                self.outputs, self._heard_s = np.frombuffer(data, OUTPUTS_DTYPE, 1, 1)[0], self._clock()
                continue
            event = parse_event(data[1:])
            if event["kind"] == "order":
                self._settle(event)
            else:
                if event["kind"] == "stall":
                    self._begin_again()
                yield event

    def send(self) -> None:
        """An order that has waited too long is withdrawn: obeyed late, it would be a surprise."""
        for orders in self._waiting.values():
            for order in list(orders):
                if self._clock() > order.give_up_s:
                    orders.remove(order)
                    self._overdue.append(order)
                    order.outcome(NO_ANSWER)
                    continue
                while order.has_more and self._clock() >= self._quiet_until_s and self._pace.spend():
                    self._send_next(order)

    def _send_next(self, order: _Order) -> None:
        last = order.sent == len(order.first)
        try:
            self._channel.send(
                encode_order({**order.body, "id": order.id}, order.payload) if last else order.first[order.sent]
            )
        except OSError:
            return
        order.sent += 1
        order.give_up_s = self._clock() + PATIENCE_S

    def _begin_again(self) -> None:
        """After a stall the loop throws away what was waiting for it, and for a moment what comes."""
        self._quiet_until_s = self._clock() + AFTER_STALL_S
        for order in itertools.chain.from_iterable(self._waiting.values()):
            order.id, order.sent = next(self._ids), 0

    def _settle(self, answer: OrderEvent) -> None:
        for orders in (*self._waiting.values(), self._overdue):
            for order in orders:
                if order.id == answer["id"]:
                    orders.remove(order)
                    order.outcome("" if answer["accepted"] else answer["text"].partition("refused: ")[2])
                    return
