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
BITS_PER_BYTE = 10  # 8N1: a start bit, eight data bits and a stop bit
CONNECT_TIMEOUT_S = 3.0
REQUEST_PERIOD_S = 0.1  # for a sensor that sends a reading only on request
_NETWORK_ADDRESS = re.compile(r"(tcp|tcpin|udp|udpin):(.+):(\d{1,5})")
_I2C_BUS = re.compile(r"/dev/i2c-\d+")
_I2C_SLAVE = 0x0703  # Linux's ioctl request that selects a chip on the bus
_BAR30_ADDRESS = 0x76  # the Bar30 is the only I²C chip that is supported
_ERROR_HINTS = {
    errno.ENOENT: "no such port; plug the device in, or look in /dev/serial/by-id",
    errno.EACCES: "permission denied; add this user to the dialout group",
    errno.EAGAIN: "the port is busy; stop the program that has it open",
    errno.EBUSY: "the port is busy; stop the program that has it open",
    errno.EADDRINUSE: "the port is busy; stop the program that has it open, or choose another",
    errno.ECONNREFUSED: "nothing is listening there; check the address and the device's power",
}


_I2C_ERROR_HINTS = _ERROR_HINTS | {
    errno.ENOENT: "no such bus; turn I²C on, and load the i2c-dev module",
    errno.EACCES: "permission denied; add this user to the i2c group",
}


class Port(Protocol):
    """A non-blocking byte channel that behaves like a file descriptor.

    `BlockingIOError` means "try again later". Any other `OSError` means that the port is lost.
    """

    def fileno(self) -> int: ...

    def read(self) -> bytes:
        """Return the bytes that have arrived, or no bytes if the far end has closed.

        Call it when the port polls as readable.
        """

    def write(self, data: bytes, /) -> int:
        """Write as much of `data` as fits without blocking, and return the number of bytes written."""

    def close(self) -> None: ...


class StreamPort:
    """A serial device or a TCP connection, read and written through its non-blocking descriptor."""

    def __init__(self, stream: "serial.Serial | socket.socket | io.FileIO") -> None:
        self._stream = stream
        self._descriptor = stream.fileno()
        # These are not methods, because a Python call costs microseconds when the caches are cold.
        self.read = partial(os.read, self._descriptor, READ_BYTES)
        self.write = partial(os.write, self._descriptor)

    def fileno(self) -> int:
        return self._descriptor

    def close(self) -> None:
        self._stream.close()


class I2cPort(StreamPort):
    """A port that delivers the readings of a Bar30 on an I²C bus.

    A child process does the blocking transfers. The port takes ownership of the descriptor `bus`.
    """

    def __init__(self, bus: int) -> None:
        own_end, child_end = socket.socketpair()
        descriptors = bus, child_end.fileno()
        with child_end, open(bus, "rb", buffering=0):
            command = [sys.executable, "-P", "-m", "firmware_host.devices.i2c", *map(str, descriptors)]
            self._reader = subprocess.Popen(
                command, pass_fds=descriptors, stdin=subprocess.DEVNULL, start_new_session=True
            )
        own_end.setblocking(False)
        super().__init__(own_end)

    def close(self) -> None:
        """Close the socket and kill the reader process."""
        super().close()
        self._reader.kill()  # it is not waited for, because it may be stuck in the I²C driver
        self._reader.poll()


class TcpServer:
    """A listening TCP port that serves its newest client, as the emulated DVL does.

    Its descriptor is an epoll object, which is readable when the listening socket or the client's socket is.
    """

    def __init__(self, listener: socket.socket) -> None:
        self._listener, self._poller = listener, select.epoll()
        self._client: StreamPort | None = None
        self._poller.register(listener, select.EPOLLIN)

    def fileno(self) -> int:
        return self._poller.fileno()

    def read(self) -> bytes:
        """Return the client's bytes. Raise `BlockingIOError` if there are none, or if there is no client."""
        self._accept()
        try:
            if self._client and (data := self._client.read()):
                return data
        except BlockingIOError:
            raise
        except OSError:
            pass
        self._close_client()
        raise BlockingIOError  # the client is gone, but the port is still open

    def write(self, data: bytes) -> int:
        """Write to the client, and return the number of bytes written: 0 if there is no client."""
        self._accept()
        try:
            return self._client.write(data) if self._client else 0
        except BlockingIOError:
            raise
        except OSError:
            self._close_client()
            return 0

    def close(self) -> None:
        self._close_client()
        self._listener.close()
        self._poller.close()

    def _accept(self) -> None:
        """Accept a waiting connection, if there is one, in place of the current client."""
        with contextlib.suppress(OSError):
            connection = self._listener.accept()[0]
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._close_client()
            self._client = StreamPort(connection)
            self._poller.register(connection, select.EPOLLIN)

    def _close_client(self) -> None:
        if self._client:
            self._client.close()
            self._client = None


class UdpPort:
    """A UDP socket that exchanges datagrams with one peer.

    If `peer` is None, the first sender becomes the peer. Another sender can replace it only after it has been silent
    for a second.
    """

    def __init__(self, sock: socket.socket, peer: object | None) -> None:
        self._socket, self._peer, self._peer_is_fixed = sock, peer, peer is not None
        self._last_received_s = 0.0

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> bytes:
        """Return the peer's next datagram. Raise `BlockingIOError` if there is none."""
        try:
            data, sender = self._socket.recvfrom(READ_BYTES)
        except OSError:  # for example, the peer refused the last datagram sent
            raise BlockingIOError from None
        now = time.monotonic()
        if not data or (
            sender != self._peer and (self._peer_is_fixed or (self._peer and now - self._last_received_s < 1))
        ):
            raise BlockingIOError
        self._peer, self._last_received_s = sender, now
        return data

    def write(self, data: bytes) -> int:
        """Send one datagram to the peer, and return its size: 0 if there is no peer or sending fails."""
        try:
            return self._socket.sendto(data, self._peer) if self._peer else 0  # type: ignore[call-overload]
        except OSError:
            return 0

    def close(self) -> None:
        self._socket.close()


def is_network(address: str) -> bool:
    """Return whether `address` names a TCP or UDP socket."""
    return address.startswith(("tcp:", "tcpin:", "udp:", "udpin:"))


def is_i2c_bus(address: str) -> bool:
    """Return whether `address` has the form `/dev/i2c-N`."""
    return bool(_I2C_BUS.fullmatch(address))


def has_baud(address: str) -> bool:
    """Return whether `address` names a serial device, the only kind of port that has a baud rate."""
    return not (is_network(address) or is_i2c_bus(address))


def open_port(address: str, baud: int = 115200, wait: bool = True) -> Port:
    """Open the port at `address`, or raise an `InputError` that says how to fix the failure.

    The address is a serial device, `/dev/i2c-N`, `tcp:HOST:PORT` or `udp:HOST:PORT`, or `tcpin:` or `udpin:` to listen.
    Without `wait`, a TCP connection may still be in progress on return. If it then fails, the port is lost.
    """
    try:
        if is_i2c_bus(address):
            return _open_i2c_bus(address)
        return _open_socket(address, wait) if is_network(address) else _open_serial(address, baud)
    except (OSError, ValueError, OverflowError) as error:
        hints = _I2C_ERROR_HINTS if is_i2c_bus(address) else _ERROR_HINTS
        hint = hints.get(getattr(error, "errno", None) or 0, f"cannot open it ({error}); check the address")
        raise InputError(f"{address}: {hint}") from None


def _open_serial(path: str, baud: int) -> Port:
    """Open a serial device for exclusive, non-blocking use, in low-latency mode if it has one."""
    device = serial.Serial(path, baud, timeout=0, exclusive=True)
    with contextlib.suppress(ValueError, OSError):  # sets an FTDI adapter's latency timer to 1 ms
        device.set_low_latency_mode(True)
    return StreamPort(device)


def _open_i2c_bus(path: str) -> Port:
    """Open an I²C bus, select the Bar30 on it, and start the process that reads it."""
    with open(path, "r+b", buffering=0) as bus:
        fcntl.ioctl(bus, _I2C_SLAVE, _BAR30_ADDRESS)
        return I2cPort(os.dup(bus.fileno()))


def _open_socket(address: str, wait: bool) -> Port:
    """Open the socket for a `tcp:`, `tcpin:`, `udp:` or `udpin:` address."""
    if not (parts := _NETWORK_ADDRESS.fullmatch(address)) or not 0 < int(parts[3]) < 65536:
        raise ValueError("write it like udp:127.0.0.1:14540")
    scheme, kind = parts[1], socket.SOCK_STREAM if parts[1].startswith("tcp") else socket.SOCK_DGRAM
    # Only numeric hosts are accepted: a DNS lookup could stall the loop when a port is reopened.
    family, _, _, _, socket_address = socket.getaddrinfo(
        parts[2].strip("[]").replace("localhost", "127.0.0.1"),
        int(parts[3]),
        type=kind,
        flags=socket.AI_NUMERICHOST,
    )[0]
    sock = socket.socket(family, kind)
    try:
        sock.settimeout(CONNECT_TIMEOUT_S if wait and scheme == "tcp" else 0)
        if scheme == "tcpin":
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sock.bind(socket_address)
            sock.listen(1)
            return TcpServer(sock)
        if scheme == "tcp":
            _connect(sock, socket_address)
            return StreamPort(sock)
        if scheme == "udpin":
            sock.bind(socket_address)
        return UdpPort(sock, socket_address if scheme == "udp" else None)
    except OSError:
        sock.close()
        raise


def _connect(sock: socket.socket, socket_address: tuple[object, ...]) -> None:
    """Connect a TCP socket, and set it to be non-blocking and to use keep-alive probes."""
    with contextlib.suppress(BlockingIOError):
        sock.connect(socket_address)
    sock.setblocking(False)
    # A device that loses power does not close the connection, and we may never write to it.
    # Keep-alive probes detect the loss within seconds.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option in (socket.TCP_NODELAY, socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL):
        sock.setsockopt(socket.IPPROTO_TCP, option, 1)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT, 3)


def listen_to_port(port: Port, request: bytes, seconds: float = math.inf) -> Iterator[bytes]:
    """Yield the bytes that arrive on `port` for `seconds`, or until it is lost, and then close it.

    A non-empty `request` is sent every `REQUEST_PERIOD_S`. This blocks, so it is for the command-line tools and not for
    the control loop.
    """
    requested_s, deadline_s = -math.inf, time.monotonic() + seconds
    with contextlib.closing(port), contextlib.suppress(OSError):
        while (now := time.monotonic()) < deadline_s:
            with contextlib.suppress(BlockingIOError):
                if request and now >= requested_s + REQUEST_PERIOD_S:
                    requested_s = now
                    port.write(request)
            with contextlib.suppress(BlockingIOError):
                if select.select([port], [], [], min(deadline_s - now, REQUEST_PERIOD_S))[0]:
                    if not (data := port.read()):
                        return
                    yield data
