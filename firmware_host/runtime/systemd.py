"""Notifications from the control loop to systemd."""

import os
import socket
import time


class SystemdNotifier:
    """The sender of readiness and watchdog messages to systemd. Without systemd it does nothing."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) if address else None
        self._interval_ns = int(os.environ.get("WATCHDOG_USEC", 0)) * 1000 // 4
        self._due_ns = 0

    def notify(self, state: bytes) -> None:
        """Send a state such as `READY=1` to systemd, and ignore any failure."""
        try:
            if self._socket:
                self._socket.sendto(state, self._address)
        except OSError:
            pass  # if systemd is not listening, its own time-out deals with that

    def feed_watchdog(self) -> None:
        """Tell systemd that the loop is alive, at most four times in each watchdog time-out."""
        if self._interval_ns and (now_ns := time.monotonic_ns()) >= self._due_ns:
            self._due_ns = now_ns + self._interval_ns
            self.notify(b"WATCHDOG=1")
