"""Lockstep: the controller and the plant take turns."""

import contextlib
import os
import socket
import struct
import time
from typing import NoReturn

from ctrl_core.errors import InputError
from ctrl_core.onboard.loop import Chunks
from firmware_host.runtime.wires import Wires

PLANT_PATIENCE_S = 120.0


class PeerGone(Exception):
    """The other side of a lockstep run has ended."""


class Turns:
    """Passes the turn between the controller and the plant, with a time and a count of the bytes written.

    Pseudo-terminals deliver a little later than they accept, so whoever gets the turn first waits for that
    many bytes. That is what makes a lockstep run repeat to the bit. The devices' own protocols are untouched.
    """

    PATIENCE_S = 2.0  # only a lost datagram takes this long

    def __init__(self, channel: socket.socket, wires: Wires, ports: int) -> None:
        self._channel, self._wires, self._ports = channel, wires, ports
        self._message = struct.Struct(f"<q{ports}i")
        self._nothing = [0] * ports
        self._owed = self._nothing  # bytes on each port, from the other side; negative if it does not have that port

    def peer_listens(self, port: int) -> bool:
        return self._owed[port] >= 0

    def give(self, time_ns: int) -> None:
        wires = self._wires
        counts, wires.written[: self._ports] = wires.written[: self._ports], self._nothing
        if None in wires.ports:
            counts = [count if port else -1 for count, port in zip(counts, wires.ports, strict=False)]
        try:
            self._channel.send(self._message.pack(time_ns, *counts))
        except OSError:
            raise PeerGone from None

    def await_end(self) -> NoReturn:
        """Keeps the turn until the other side has gone."""
        self._channel.settimeout(self.PATIENCE_S)
        with contextlib.suppress(OSError):
            self._channel.recv(1)
        raise PeerGone

    def take(self) -> tuple[int, Chunks]:
        try:
            time_ns, *self._owed = self._message.unpack(self._channel.recv(self._message.size))
        except (OSError, struct.error):
            raise PeerGone from None
        # Nearly always, one read finds all that is owed.
        chunks = self._wires.read(0)
        sizes = self._nothing.copy()
        for number, data in chunks:
            if not data or number >= self._ports:
                break
            sizes[number] = len(data)
        else:
            if sizes == self._owed:
                chunks.sort()
                return time_ns, chunks
        return time_ns, self._gather(chunks)

    def _gather(self, chunks: Chunks) -> Chunks:
        """These chunks, and whatever more is owed. Lost ports come last."""
        lost: list[tuple[int, bytes]] = []
        owed = {n: count for n, count in enumerate(self._owed) if count > 0 and self._wires.ports[n]}
        received: dict[int, bytes] = {}
        give_up = time.monotonic() + self.PATIENCE_S
        while True:
            for number, data in chunks:
                if data:
                    received[number] = received.get(number, b"") + data
                else:
                    lost.append((number, data))
                if number in owed and (not data or len(received[number]) >= owed[number]):
                    del owed[number]
            if not owed or time.monotonic() > give_up:
                return sorted(received.items()) + sorted(lost)
            chunks = self._wires.read(self.PATIENCE_S)


def await_plant(address: str) -> socket.socket:
    """The two sides of a lockstep run start together. Once the plant answers here, its ports are open."""
    channel, give_up = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET), time.monotonic() + PLANT_PATIENCE_S
    while error := channel.connect_ex(address):
        if time.monotonic() > give_up:
            raise InputError(f"{address}: no lockstep plant is listening there ({os.strerror(error)})")
        time.sleep(0.01)
    return channel
