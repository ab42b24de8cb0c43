"""The station's end of its socket to the loop: the vehicle's state comes in, and paced orders go out."""

import itertools
import json
import socket
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrl_core.kernel.binding import Table
from ctrl_core.onboard.events import Event
from firmware_host.ground.budget import Budget, Clock
from firmware_host.links.orders import MAX_ORDER_BYTES, encode_order
from firmware_host.recording.layout import OUTPUTS

ORDERS_PER_S = 200
PATIENCE_S = 2.0
STALE_S = 2.0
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
    datagrams: deque[bytes]
    outcome: Outcome
    give_up_s: float


class Helm:
    def __init__(self, channel: socket.socket, clock: Clock) -> None:
        channel.setblocking(False)
        self._channel, self._clock = channel, clock
        self._ids = itertools.count(1)
        self._waiting: dict[str, list[_Order]] = {kind: [] for kind in _URGENCY}
        self._overdue: deque[_Order] = deque(maxlen=len(_URGENCY) * MAX_WAITING)
        self._pace = Budget(clock, ORDERS_PER_S, burst=2)
        self._heard_s = -np.inf
        self.outputs: Any = np.zeros(1, OUTPUTS)[0]

    @property
    def fresh(self) -> bool:
        """Whether `outputs` is recent enough to be called the present."""
        return self._clock() - self._heard_s <= STALE_S

    @property
    def has_more_to_send(self) -> bool:
        return any(order.datagrams for orders in self._waiting.values() for order in orders)

    def order(self, order: dict[str, Any], outcome: Outcome, first: Iterable[bytes] = (), payload: bytes = b"") -> None:
        waiting = self._waiting["mode" if order["op"] == "arm" else order["op"]]
        if len(waiting) >= MAX_WAITING:
            outcome(BUSY)
            return
        number = next(self._ids)
        datagrams = deque([*first, encode_order({**order, "id": number}, payload)])
        waiting.append(_Order(number, datagrams, outcome, self._clock() + PATIENCE_S))

    def order_path(self, table: Table, settings: dict[str, Any], outcome: Outcome) -> None:
        """`settings` are the keys that the new mission changes, for a restart to take up."""
        whole = bytes(table.cells) + table.legs
        parts = (
            encode_order({"op": "cells", "offset": at, "size": len(whole)}, whole[at : at + _CHUNK_BYTES])
            for at in range(0, len(whole), _CHUNK_BYTES)
        )
        order = {"op": "path", "legs": len(table.legs), "crc": zlib.crc32(whole)}
        self.order(order, outcome, parts, json.dumps(settings, separators=(",", ":")).encode())

    def listen(self) -> Iterator[Event]:
        """Takes in all that the loop has said, and yields the events that are not answers."""
        while True:
            try:
                data = self._channel.recv(65_536)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if not data:
                raise LoopEnded
            if data.startswith(b"T"):
                self.outputs, self._heard_s = np.frombuffer(data, OUTPUTS, 1, 1)[0], self._clock()
            elif (event := json.loads(data[1:]))["kind"] == "order":
                self._settle(event)
            else:
                yield event

    def send(self) -> None:
        """An order that has waited too long is withdrawn: obeyed late, it would be a surprise."""
        for orders in self._waiting.values():
            for order in list(orders):
                if self._clock() > order.give_up_s:
                    orders.remove(order)
                    self._overdue.append(order)
                    order.outcome(NO_ANSWER)
                elif order.datagrams and self._pace.spend():
                    self._send_next(order)

    def _send_next(self, order: _Order) -> None:
        try:
            self._channel.send(order.datagrams[0])
        except OSError:
            return
        order.datagrams.popleft()
        order.give_up_s = self._clock() + PATIENCE_S

    def _settle(self, answer: Event) -> None:
        for orders in (*self._waiting.values(), self._overdue):
            for order in orders:
                if order.id == answer["id"]:
                    orders.remove(order)
                    order.outcome("" if answer["accepted"] else answer["text"].partition("refused: ")[2])
                    return
