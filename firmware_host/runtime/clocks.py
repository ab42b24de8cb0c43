"""The loop's clocks: the wall, at any pace; and the bench's, in lockstep. Both start at zero."""

import ctypes
import select
import socket
import time
from time import monotonic_ns

from ctrl_core.onboard.loop import Chunks
from firmware_host.runtime.turns import Turns
from firmware_host.runtime.wires import Wires

_libc = ctypes.CDLL(None, use_errno=True)
_TFD_TIMER_ABSTIME = 1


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
        self._now_ns = now_ns = self.now() if self._paced else monotonic_ns() - self.start_ns
        return now_ns, chunks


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
