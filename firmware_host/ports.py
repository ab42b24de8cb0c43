"""Serial ports, sockets and I²C behind one small interface, none of whose calls ever block."""

import contextlib
import errno
import fcntl
import io
import math
import os
import re
import select
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Protocol

import serial

from ctrl_core.errors import InputError

READ_BYTES = 16_384
BITS_PER_BYTE = 10  # 8N1
CONNECT_PATIENCE_S = 3.0
REQUEST_PERIOD_S = 0.1  # for a sensor that speaks only when asked
_NETWORK = re.compile(r"(tcp|tcpin|udp|udpin):(.+):(\d{1,5})")
_I2C_BUS = re.compile(r"/dev/i2c-\d+")
_I2C_SLAVE, _BAR30_ADDRESS = 0x0703, 0x76  # Linux's request that picks a chip, and the only chip that we read
_FIXES = {
    errno.ENOENT: "no such port; plug the device in, or look in /dev/serial/by-id",
    errno.EACCES: "permission denied; add this user to the dialout group",
    errno.EAGAIN: "the port is busy; stop the program that has it open",
    errno.EBUSY: "the port is busy; stop the program that has it open",
    errno.EADDRINUSE: "the port is busy; stop the program that has it open, or choose another",
    errno.ECONNREFUSED: "nothing is listening there; check the address and the device's power",
}


_I2C_FIXES = _FIXES | {
    errno.ENOENT: "no such bus; turn I²C on, and load the i2c-dev module",
    errno.EACCES: "permission denied; add this user to the i2c group",
}


class Port(Protocol):
    """It behaves as a descriptor does. `BlockingIOError` means not now, and any other `OSError` that it has gone."""

    def fileno(self) -> int: ...

    def read(self) -> bytes:
        """What has arrived; or no bytes, if the far end has closed. Call it when the port polls as readable."""

    def write(self, data: bytes, /) -> int:
        """Returns how many bytes were taken."""

    def close(self) -> None: ...


class StreamPort:
    """A serial device or a TCP connection, by its non-blocking descriptor."""

    def __init__(self, owner: "serial.Serial | socket.socket | io.FileIO") -> None:
        self._owner = owner
        self._descriptor = owner.fileno()
        # Not methods, since a Python call costs microseconds when the caches are cold.
        self.read = partial(os.read, self._descriptor, READ_BYTES)
        self.write = partial(os.write, self._descriptor)

    def fileno(self) -> int:
        return self._descriptor

    def close(self) -> None:
        self._owner.close()


class BusPort(StreamPort):
    """An I²C bus, by way of a process that does all the waiting. It takes over `bus`."""

    def __init__(self, bus: int) -> None:
        ours, theirs = socket.socketpair()
        passed = bus, theirs.fileno()
        with theirs, open(bus, "rb", buffering=0):
            command = [sys.executable, "-P", "-m", "firmware_host.devices.i2c", *map(str, passed)]
            self._reader = subprocess.Popen(command, pass_fds=passed, stdin=subprocess.DEVNULL, start_new_session=True)
        ours.setblocking(False)
        super().__init__(ours)

    def close(self) -> None:
        super().close()
        self._reader.kill()  # and never waited for: it may be stuck in the bus's driver
        self._reader.poll()


class TcpServer:
    """Serves the newest client, as the emulator's DVL does. An inner poller stands for both sockets."""

    def __init__(self, listener: socket.socket) -> None:
        self._listener, self._poller = listener, select.epoll()
        self._client: StreamPort | None = None
        self._poller.register(listener, select.EPOLLIN)

    def fileno(self) -> int:
        return self._poller.fileno()

    def read(self) -> bytes:
        self._accept()
        try:
            if self._client and (data := self._client.read()):
                return data
        except BlockingIOError:
            raise
        except OSError:
            pass
        self._hang_up()
        raise BlockingIOError  # a client has gone, and the port has not

    def write(self, data: bytes) -> int:
        self._accept()
        try:
            return self._client.write(data) if self._client else 0
        except BlockingIOError:
            raise
        except OSError:
            self._hang_up()
            return 0

    def close(self) -> None:
        self._hang_up()
        self._listener.close()
        self._poller.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            connection = self._listener.accept()[0]
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._hang_up()
            self._client = StreamPort(connection)
            self._poller.register(connection, select.EPOLLIN)

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None


class UdpPort:
    """Talks to one peer. Without a fixed one it takes the first, and another only after a second's silence."""

    def __init__(self, channel: socket.socket, peer: object | None) -> None:
        self._channel, self._peer, self._fixed = channel, peer, peer is not None
        self._heard_at = 0.0

    def fileno(self) -> int:
        return self._channel.fileno()

    def read(self) -> bytes:
        try:
            data, sender = self._channel.recvfrom(READ_BYTES)
        except OSError:  # such as a refusal of what was last sent
            raise BlockingIOError from None
        now = time.monotonic()
        if not data or (sender != self._peer and (self._fixed or (self._peer and now - self._heard_at < 1))):
            raise BlockingIOError
        self._peer, self._heard_at = sender, now
        return data

    def write(self, data: bytes) -> int:
        try:
            return self._channel.sendto(data, self._peer) if self._peer else 0  # type: ignore[call-overload]
        except OSError:
            return 0

    def close(self) -> None:
        self._channel.close()


def is_network(address: str) -> bool:
    return address.startswith(("tcp:", "tcpin:", "udp:", "udpin:"))


def is_bus(address: str) -> bool:
    return bool(_I2C_BUS.fullmatch(address))


def has_baud(address: str) -> bool:
    return not (is_network(address) or is_bus(address))


def open_port(address: str, baud: int = 115200, wait: bool = True) -> Port:
    """A serial device, `/dev/i2c-N`, `tcp:HOST:PORT`, `udp:HOST:PORT`, or `tcpin:` or `udpin:` to listen.

    Without `wait`, a TCP connection may still be under way; if it then fails, the port is lost.
    """
    try:
        if is_bus(address):
            return _open_bus(address)
        return _open_socket(address, wait) if is_network(address) else _open_serial(address, baud)
    except (OSError, ValueError, OverflowError) as error:
        fixes = _I2C_FIXES if is_bus(address) else _FIXES
        fix = fixes.get(getattr(error, "errno", None) or 0, f"cannot open it ({error}); check the address")
        raise InputError(f"{address}: {fix}") from None


def _open_serial(path: str, baud: int) -> Port:
    device = serial.Serial(path, baud, timeout=0, exclusive=True)
    with contextlib.suppress(ValueError, OSError):  # sets an FTDI adapter's latency timer to 1 ms
        device.set_low_latency_mode(True)
    return StreamPort(device)


def _open_bus(path: str) -> Port:
    with open(path, "r+b", buffering=0) as bus:
        fcntl.ioctl(bus, _I2C_SLAVE, _BAR30_ADDRESS)
        return BusPort(os.dup(bus.fileno()))


def _open_socket(address: str, wait: bool) -> Port:
    if not (parts := _NETWORK.fullmatch(address)) or not 0 < int(parts[3]) < 65536:
        raise ValueError("write it like udp:127.0.0.1:14540")
    scheme, kind = parts[1], socket.SOCK_STREAM if parts[1].startswith("tcp") else socket.SOCK_DGRAM
    # Numbers only: looking a name up could stall the loop when a port is reopened.
    family, _, _, _, place = socket.getaddrinfo(
        parts[2].strip("[]").replace("localhost", "127.0.0.1"),
        int(parts[3]),
        type=kind,
        flags=socket.AI_NUMERICHOST,
    )[0]
    channel = socket.socket(family, kind)
    try:
        channel.settimeout(CONNECT_PATIENCE_S if wait and scheme == "tcp" else 0)
        if scheme == "tcpin":
            channel.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            channel.bind(place)
            channel.listen(1)
            return TcpServer(channel)
        if scheme == "tcp":
            _connect(channel, place)
            return StreamPort(channel)
        if scheme == "udpin":
            channel.bind(place)
        return UdpPort(channel, place if scheme == "udp" else None)
    except OSError:
        channel.close()
        raise


def _connect(channel: socket.socket, place: tuple[object, ...]) -> None:
    with contextlib.suppress(BlockingIOError):
        channel.connect(place)
    channel.setblocking(False)
    # A device that loses power sends no farewell, and we may never write to it. Probes find it out in seconds.
    channel.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option in (socket.TCP_NODELAY, socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL):
        channel.setsockopt(socket.IPPROTO_TCP, option, 1)
    channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT, 3)


def overhear(port: Port, request: bytes, seconds: float = math.inf) -> Iterator[bytes]:
    """For the tools, which may wait: what a port says for a while. Any `request` is sent again and again."""
    asked, until = -math.inf, time.monotonic() + seconds
    with contextlib.closing(port), contextlib.suppress(OSError):
        while (now := time.monotonic()) < until:
            with contextlib.suppress(BlockingIOError):
                if request and now >= asked + REQUEST_PERIOD_S:
                    asked = now
                    port.write(request)
            with contextlib.suppress(BlockingIOError):
                if select.select([port], [], [], min(until - now, REQUEST_PERIOD_S))[0]:
                    if not (data := port.read()):
                        return
                    yield data
