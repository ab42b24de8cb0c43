"""Warms the processor's caches just before each IMU packet is due.

A core that has slept for most of a millisecond runs the way from packet to command several times slower than one that
has just been along it. So at fast rates an understudy goes along it first, with the last packet.
"""

from ctrl_core.kernel.binding import Kernel
from ctrl_core.onboard.loop import Chunks
from firmware_host.runtime.clocks import WallClock
from firmware_host.runtime.flight import Flight
from firmware_host.runtime.wires import Wires

IMU_PORT = 0
LEAD_NS = 250_000  # enough to wake late, rehearse, and be asleep again


class Understudy:
    """A second loop, with its own kernel and codecs and no port, so that it can move nothing."""

    def __init__(self, flight: Flight) -> None:
        self._period_ns, self._now_ns = flight.period_ns, 0
        self._chunks: Chunks = ()
        self._loop = flight.loop(Kernel(flight.image), self, self._ignore, self)

    def rehearse(self, chunks: Chunks) -> None:
        self._now_ns += self._period_ns
        self._chunks = chunks
        self._loop.step()

    # Its clock and its witness.
    def wait(self, until_ns: int) -> tuple[int, Chunks]:
        return self._now_ns, self._chunks

    def now(self) -> int:
        return self._now_ns

    def _ignore(self, *_: object, **__: object) -> None:
        pass

    heard = ticked = note = _ignore


class WarmedClock(WallClock):
    """The wall clock, for a loop that ticks on the IMU. If the packet comes before the cue, there is no rehearsal."""

    def __init__(self, wires: Wires, flight: Flight) -> None:
        self._understudy = Understudy(flight)
        super().__init__(wires)
        self._early_ns = flight.period_ns // 2 + LEAD_NS  # the loop's timer is half a period after the packet
        self._heard: Chunks = ()
        self._packet: Chunks = ()

    def wait(self, until_ns: int) -> tuple[int, Chunks]:
        self._packet = [chunk for chunk in self._heard if chunk[0] == IMU_PORT] or self._packet
        if self._packet and (cue_ns := until_ns - self._early_ns) > self.now():
            now_ns, self._heard = super().wait(cue_ns)
            if self._heard:
                return now_ns, self._heard
            self._understudy.rehearse(self._packet)
            self._packet = ()
        now_ns, self._heard = super().wait(until_ns)
        return now_ns, self._heard
