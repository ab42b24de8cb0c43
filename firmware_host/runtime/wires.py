"""A set of numbered ports that can be waited on together, and that are reopened when they vanish."""

import contextlib
import select
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ctrl_core.errors import InputError
from firmware_host.ports import Port, open_port

REOPEN_NS = 500_000_000


class PortSpec(NamedTuple):
    label: str  # where the address was given, for messages
    address: str
    baud: int

    def open(self, first: bool) -> Port:
        try:
            return open_port(self.address, self.baud, wait=first)
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None


class Wires:
    """Each opener is told whether this is the first attempt, the only one that may block or refuse."""

    def __init__(self, openers: Sequence[Callable[[bool], Port]]) -> None:
        self.poller = select.epoll()
        self.ports: list[Port | None] = [None] * len(openers)
        self.written = [0] * len(openers)
        self.log: Callable[[tuple[int, bytes]], None] = lambda _: None  # told of each write, once it is out
        self.unplugged: set[int] = set()
        self._openers = openers
        self._readers: dict[int, tuple[int, Callable[[], bytes]]] = {}  # by descriptor
        self._reopen_ns = 0
        self._gone: list[tuple[int, bytes]] = []
        for number, opener in enumerate(openers):
            self._attach(number, opener(True))

    def read(self, timeout_s: float) -> list[tuple[int, bytes]]:
        """Waits for the poller, then reads each port that is ready. A lost port gives empty bytes, once."""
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
                    self.drop(number)
        if self._gone:
            chunks += self._gone
            self._gone = []
        return chunks

    def write(self, number: int, data: bytes) -> None:
        """What a port cannot take at once is dropped: a late command is worse than none."""
        try:
            if (port := self.ports[number]) is not None:
                self.written[number] += port.write(data)
        except BlockingIOError:
            pass
        except OSError:
            self.drop(number)
        self.log((number, data))

    def drop(self, number: int) -> None:
        if port := self.ports[number]:
            self.poller.unregister(port.fileno())
            del self._readers[port.fileno()]
            self.ports[number] = None
            self._gone.append((number, b""))
            with contextlib.suppress(OSError):
                port.close()

    def reopen(self, now_ns: int) -> None:
        if now_ns < self._reopen_ns:
            return
        self._reopen_ns = now_ns + REOPEN_NS
        for number, port in enumerate(self.ports):
            if port is None and number not in self.unplugged:
                with contextlib.suppress(InputError, OSError):
                    self._attach(number, self._openers[number](False))

    def close(self) -> None:
        for number in range(len(self.ports)):
            self.drop(number)
        self.poller.close()

    def _attach(self, number: int, port: Port) -> None:
        self.ports[number] = port
        self._readers[port.fileno()] = number, port.read
        self.poller.register(port.fileno(), select.EPOLLIN)
