"""The loop's clocks: the wall, at any pace; and the bench's, in lockstep. Both start at zero."""

import contextlib
import ctypes
import os
import select
import socket
import struct
import time
from time import monotonic_ns
from typing import NoReturn

from ctrl_core.errors import InputError
from ctrl_core.onboard.loop import Chunks
from firmware_host.runtime.wires import Wires

_libc = ctypes.CDLL(None, use_errno=True)
_TFD_TIMER_ABSTIME = 1
PLANT_PATIENCE_S = 120.0


class WallClock:
    """Sleeps on the ports and on an absolute timer. `pace` is how much faster than real time it runs."""

    def __init__(self, wires: Wires, pace: float = 1.0) -> None:
        self._wires, self._pace, self._paced = wires, pace, pace != 1
        self._timer = _libc.timerfd_create(time.CLOCK_MONOTONIC, 0)
        if self._timer < 0:
            raise OSError(ctypes.get_errno(), "cannot create a timer")
        self._setting = (ctypes.c_long * 4)()  # struct itimerspec
        self._armed_ns = -1
        self.start_ns = monotonic_ns()  # its zero, on the system's clock
        self._now_ns = 0
        wires.poller.register(self._timer, select.EPOLLIN)

    def now(self) -> int:
        elapsed_ns = monotonic_ns() - self.start_ns
        return int(elapsed_ns * self._pace) if self._paced else elapsed_ns

    def wait(self, until_ns: int) -> tuple[int, Chunks]:
        if until_ns != self._armed_ns:
            self._armed_ns = until_ns
            self._wires.reopen(self._now_ns)
            self._setting[2], self._setting[3] = divmod(self.start_ns + int(until_ns / self._pace) + 1, 1_000_000_000)
            _libc.timerfd_settime(self._timer, _TFD_TIMER_ABSTIME, self._setting, None)
        chunks = self._wires.read(-1)
        self._now_ns = now_ns = self.now()
        return now_ns, chunks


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


class SteppedClock:
    """Time moves only when the plant says so."""

    def __init__(self, wires: Wires, channel: socket.socket, ports: int) -> None:
        self._wires = wires
        self._turns = Turns(channel, wires, ports)
        self._now_ns = 0

    def now(self) -> int:
        return self._now_ns

    def wait(self, until_ns: int) -> tuple[int, Chunks]:
        self._wires.reopen(self._now_ns)
        self._turns.give(until_ns)
        self._now_ns, chunks = self._turns.take()
        return self._now_ns, chunks
