"""The control loop's two clocks: a wall clock, and a lockstep clock for the bench. Both start at zero."""

import ctypes
import select
import socket
import time
from time import monotonic_ns

from ctrl_core.onboard.loop import Chunks
from firmware_host.runtime.lockstep import LockstepChannel
from firmware_host.runtime.port_set import PortSet

_libc = ctypes.CDLL(None, use_errno=True)
_TFD_TIMER_ABSTIME = 1


class WallClock:
    """A clock that follows real time, and sleeps on the ports and on an absolute timer together.

    It runs at `pace` times real time.
    """

    def __init__(self, port_set: PortSet, pace: float = 1.0) -> None:
        self._port_set, self._pace, self._paced = port_set, pace, pace != 1
        self._timer = _libc.timerfd_create(time.CLOCK_MONOTONIC, 0)
        if self._timer < 0:
            raise OSError(ctypes.get_errno(), "cannot create a timer")
        self._itimerspec = (ctypes.c_long * 4)()  # the timer's setting: its interval, then the expiry time
        self._armed_ns = -1  # the time that the timer is set to
        self.start_ns = monotonic_ns()  # this clock's zero, on the system's monotonic clock
        self._now_ns = 0
        port_set.poller.register(self._timer, select.EPOLLIN)

    def now(self) -> int:
        """Return the nanoseconds since the clock was created, multiplied by the pace."""
        elapsed_ns = monotonic_ns() - self.start_ns
        return int(elapsed_ns * self._pace) if self._paced else elapsed_ns

    def wait(self, until_ns: int) -> tuple[int, Chunks]:
        """Sleep until `until_ns` or until bytes arrive, and return the time and the bytes.

        A call with a new `until_ns` also tries to reopen lost ports, if that is due.
        """
        if until_ns != self._armed_ns:
            self._armed_ns = until_ns
            self._port_set.reopen_lost_ports(self._now_ns)
            self._itimerspec[2], self._itimerspec[3] = divmod(
                self.start_ns + int(until_ns / self._pace) + 1, 1_000_000_000
            )
            _libc.timerfd_settime(self._timer, _TFD_TIMER_ABSTIME, self._itimerspec, None)
        chunks = self._port_set.read(-1)
        self._now_ns = now_ns = self.now() if self._paced else monotonic_ns() - self.start_ns
        return now_ns, chunks


class LockstepClock:
    """The controller's clock in a lockstep run. Its time advances only when the plant sends a new time."""

    def __init__(self, port_set: PortSet, channel: socket.socket, port_count: int) -> None:
        self._port_set = port_set
        self._lockstep = LockstepChannel(channel, port_set, port_count)
        self._now_ns = 0

    def now(self) -> int:
        """Return the last time that the plant sent, in nanoseconds."""
        return self._now_ns

    def wait(self, until_ns: int) -> tuple[int, Chunks]:
        """Let the plant run until `until_ns` or until it sends bytes, and return its time and the bytes."""
        self._port_set.reopen_lost_ports(self._now_ns)
        self._lockstep.pass_turn(until_ns)
        self._now_ns, chunks = self._lockstep.wait_for_turn()
        return self._now_ns, chunks
