"""A set of numbered ports that can be waited on together, and that are reopened when they are lost."""

import contextlib
import select
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ctrl_core.errors import InputError
from firmware_host.ports import Port, open_port

REOPEN_PERIOD_NS = 500_000_000  # between attempts to reopen lost ports


class PortSpec(NamedTuple):
    """The address and baud rate of one port."""

    label: str  # where the address was given, for messages
    address: str
    baud: int

    def open(self, first_attempt: bool) -> Port:
        """Open the port, or raise an `InputError` that starts with its label. Only a first attempt may block."""
        try:
            return open_port(self.address, self.baud, wait=first_attempt)
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None


class PortSet:
    """A set of numbered ports that are read through one poller, and reopened when they are lost.

    Each of the `openers` opens one port. Its argument says whether this is the first attempt. Only that attempt may
    block, and only its failure is raised to the caller.
    """

    def __init__(self, openers: Sequence[Callable[[bool], Port]]) -> None:
        self.poller = select.epoll()
        self.ports: list[Port | None] = [None] * len(openers)  # None while a port is lost
        self.bytes_written = [0] * len(openers)  # to each port; in a lockstep run, during this turn
        self.on_write: Callable[[tuple[int, bytes]], None] = lambda _: None  # called after each write
        self.unplugged: set[int] = set()  # ports that must not be reopened, to simulate a pulled cable
        self._openers = openers
        self._readers: dict[int, tuple[int, Callable[[], bytes]]] = {}  # port number and read method, by descriptor
        self._next_reopen_ns = 0
        self._unreported_losses: list[tuple[int, bytes]] = []
        for number, opener in enumerate(openers):
            self._attach(number, opener(True))

    def read(self, timeout_s: float) -> list[tuple[int, bytes]]:
        """Wait up to `timeout_s` for input, and return the number and the bytes of each port that has some.

        A negative time-out waits without limit. A lost port is reported once, with empty bytes.
        """
        chunks: list[tuple[int, bytes]] = []
        for descriptor, _ in self.poller.poll(timeout_s, 8):
            if descriptor in self._readers:
                number, read = self._readers[descriptor]
                try:
                    data = read()
                except BlockingIOError:
                    continue
                except OSError:
                    data = b""
                if data:
                    chunks.append((number, data))
                else:
                    self.disconnect(number)
        if self._unreported_losses:
            chunks += self._unreported_losses
            self._unreported_losses = []
        return chunks

    def write(self, number: int, data: bytes) -> None:
        """Write bytes to a port without blocking, and disconnect the port if the write fails.

        Bytes that the port cannot take at once are dropped, because a late command is worse than none.
        """
        try:
            if (port := self.ports[number]) is not None:
                self.bytes_written[number] += port.write(data)
        except BlockingIOError:
            pass
        except OSError:
            self.disconnect(number)
        self.on_write((number, data))

    def disconnect(self, number: int) -> None:
        """Close a port if it is open, and have the next `read` report it as lost."""
        if port := self.ports[number]:
            self.poller.unregister(port.fileno())
            del self._readers[port.fileno()]
            self.ports[number] = None
            self._unreported_losses.append((number, b""))
            with contextlib.suppress(OSError):
                port.close()

    def reopen_lost_ports(self, now_ns: int) -> None:
        """Try to reopen each lost port that is not in `unplugged`, at most once in `REOPEN_PERIOD_NS`."""
        if now_ns < self._next_reopen_ns:
            return
        self._next_reopen_ns = now_ns + REOPEN_PERIOD_NS
        for number, port in enumerate(self.ports):
            if port is None and number not in self.unplugged:
                with contextlib.suppress(InputError, OSError):
                    self._attach(number, self._openers[number](False))

    def close(self) -> None:
        """Close every port and the poller."""
        for number in range(len(self.ports)):
            self.disconnect(number)
        self.poller.close()

    def _attach(self, number: int, port: Port) -> None:
        """Store an open port under its number, and register it with the poller."""
        self.ports[number] = port
        self._readers[port.fileno()] = number, port.read
        self.poller.register(port.fileno(), select.EPOLLIN)
