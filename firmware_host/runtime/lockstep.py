"""Lockstep synchronisation, in which the controller and the plant take turns to run."""

import contextlib
import os
import socket
import struct
import time
from typing import NoReturn

from ctrl_core.errors import InputError
from ctrl_core.onboard.loop import Chunks
from firmware_host.runtime.port_set import PortSet

CONNECT_TIMEOUT_S = 120.0  # how long the controller waits for the plant to start


class PeerDisconnected(Exception):
    """The exception raised when the other side of a lockstep run has ended."""


class LockstepChannel:
    """One end of the socket that passes the turn to run between the controller and the plant.

    Each message holds a time, and the number of bytes written to each port during the turn. A pseudo-terminal delivers
    bytes a little after it accepts them, so the side that gets the turn first waits for that many bytes. This makes a
    lockstep run repeat to the bit. The devices' own protocols are not changed.
    """

    TIMEOUT_S = 2.0  # only a lost datagram takes this long

    def __init__(self, channel: socket.socket, port_set: PortSet, port_count: int) -> None:
        self._channel, self._port_set, self._port_count = channel, port_set, port_count
        self._message = struct.Struct(f"<q{port_count}i")
        self._zero_counts = [0] * port_count
        # How many bytes the other side wrote to each port in its last turn; negative if it does not have that port.
        self._expected_bytes = self._zero_counts

    def peer_has_port(self, port: int) -> bool:
        """Return whether the other side had this port open at the end of its last turn."""
        return self._expected_bytes[port] >= 0

    def pass_turn(self, time_ns: int) -> None:
        """Hand the turn to the other side, with a time and the number of bytes written to each port.

        The controller sends the time that it is waiting for, and the plant sends the time that it has reached.
        """
        port_set = self._port_set
        counts, port_set.bytes_written[: self._port_count] = (
            port_set.bytes_written[: self._port_count],
            self._zero_counts,
        )
        if None in port_set.ports:
            counts = [count if port else -1 for count, port in zip(counts, port_set.ports, strict=False)]
        try:
            self._channel.send(self._message.pack(time_ns, *counts))
        except OSError:
            raise PeerDisconnected from None

    def wait_for_disconnect(self) -> NoReturn:
        """Keep the turn until the other side disconnects or `TIMEOUT_S` passes, and then raise `PeerDisconnected`."""
        self._channel.settimeout(self.TIMEOUT_S)
        with contextlib.suppress(OSError):
            self._channel.recv(1)
        raise PeerDisconnected

    def wait_for_turn(self) -> tuple[int, Chunks]:
        """Block until the other side hands over the turn, and return its time and the bytes that it wrote."""
        try:
            time_ns, *self._expected_bytes = self._message.unpack(self._channel.recv(self._message.size))
        except (OSError, struct.error):
            raise PeerDisconnected from None
        # Nearly always, one read finds all the expected bytes.
        chunks = self._port_set.read(0)
        sizes = self._zero_counts.copy()
        for number, data in chunks:
            if not data or number >= self._port_count:
                break
            sizes[number] = len(data)
        else:
            if sizes == self._expected_bytes:
                chunks.sort()
                return time_ns, chunks
        return time_ns, self._read_remaining(chunks)

    def _read_remaining(self, chunks: Chunks) -> Chunks:
        """Read until all the expected bytes have arrived or the wait times out, and return them joined to `chunks`.

        The result is in order of port number, except that the empty chunks of lost ports come last.
        """
        lost: list[tuple[int, bytes]] = []
        pending = {n: count for n, count in enumerate(self._expected_bytes) if count > 0 and self._port_set.ports[n]}
        received: dict[int, bytes] = {}
        deadline = time.monotonic() + self.TIMEOUT_S
        while True:
            for number, data in chunks:
                if data:
                    received[number] = received.get(number, b"") + data
                else:
                    lost.append((number, data))
                if number in pending and (not data or len(received[number]) >= pending[number]):
                    del pending[number]
            if not pending or time.monotonic() > deadline:
                return sorted(received.items()) + sorted(lost)
            chunks = self._port_set.read(self.TIMEOUT_S)


def connect_to_plant(address: str) -> socket.socket:
    """Return a socket connected to the plant's lockstep socket, trying for up to `CONNECT_TIMEOUT_S`.

    The two sides of a lockstep run start together. Once the plant accepts the connection, its ports are open.
    """
    channel, deadline = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET), time.monotonic() + CONNECT_TIMEOUT_S
    while error := channel.connect_ex(address):
        if time.monotonic() > deadline:
            raise InputError(f"{address}: no lockstep plant is listening there ({os.strerror(error)})")
        time.sleep(0.01)
    return channel
