"""The fixed-rate loop. The vehicle, the bench and a replay differ only in what they give it."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from ctrl_core.kernel.binding import Kernel, lib
from ctrl_core.onboard.cadence import Cadence
from ctrl_core.onboard.events import Event, StatusWatch

# A port's number and its bytes. No bytes means that the port has gone.
Chunks = Sequence[tuple[int, bytes]]


class Clock(Protocol):
    def wait(self, until_ns: int) -> tuple[int, Chunks]:
        """Sleep until then, or until bytes arrive. Returns the time, and the bytes."""

    def now(self) -> int: ...


class Link(Protocol):
    """The sensors and the actuators. Its behaviour must follow from these calls alone, or replay breaks."""

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        """Feed the kernel from these bytes. Returns whether they held an IMU packet."""

    def discard(self, port: int) -> None:
        """Bytes from this port have been thrown away, so forget any partial packet."""

    def command(self, now_ns: int) -> None:
        """Send the kernel's command."""

    def service(self, now_ns: int) -> None:
        """Whatever can wait until the command is out: polls, handshakes, health."""

    def centre(self) -> None:
        """Centre the planes and stop the propeller, whatever the kernel says."""


class Timing(NamedTuple):
    woke_ns: int
    done_ns: int
    timer_late_ns: int  # negative if a packet came before the timer
    # On the wall clock, from waking: until the bytes were decoded, and until the command was written.
    decode_ns: int
    compute_ns: int
    missed: int


class Witness(Protocol):
    """Told everything after the command is out. It must never block."""

    def heard(self, now_ns: int, chunks: Chunks) -> None: ...

    def ticked(self, timing: Timing) -> None: ...

    def note(self, event: Event) -> None: ...


class Loop:
    """`stall_ns` is how old bytes, or a command, may be before they are too old to act on."""

    def __init__(
        self, kernel: Kernel, clock: Clock, link: Link, witness: Witness, cadence: Cadence, stall_ns: int
    ) -> None:
        self._kernel, self._clock, self._link, self._witness = kernel, clock, link, witness
        self._cadence = cadence
        self._stall_ns = stall_ns
        self._watch = StatusWatch(kernel.outputs.status)
        self._deaf_until_ns = 0
        self._overrun = 0

    def run(self, keep_going: Callable[[], bool]) -> None:
        """However it ends, the planes are centred."""
        try:
            while keep_going():
                self.step()
        finally:
            self._link.centre()
            self._note_changes()  # an order between two ticks may be what ended it

    def step(self) -> None:
        link, cadence = self._link, self._cadence
        now_ns, chunks = self._clock.wait(cadence.timer_ns)
        started_ns = time.perf_counter_ns()
        if now_ns - cadence.timer_ns > self._stall_ns:
            self._wake_from_stall(now_ns)
        imu_arrived = False
        for port, data in chunks:
            if now_ns < self._deaf_until_ns and data:
                link.discard(port)
            elif link.receive(port, data, now_ns):
                imu_arrived = True
        if cadence.is_due(now_ns, imu_arrived):
            self._tick(now_ns, started_ns, chunks)
        elif chunks:
            self._witness.heard(now_ns, chunks)

    def _tick(self, now_ns: int, started_ns: int, chunks: Chunks) -> None:
        decode_ns = time.perf_counter_ns() - started_ns
        cadence = self._cadence
        missed_before = cadence.missed(now_ns)
        lib.pm_tick(self._kernel.c, now_ns / 1e9, missed_before + self._overrun)
        done_ns = self._clock.now()
        if done_ns - now_ns <= self._stall_ns:
            self._link.command(now_ns)
        compute_ns = time.perf_counter_ns() - started_ns

        missed = cadence.missed(done_ns)
        self._overrun = missed - missed_before
        timing = Timing(now_ns, done_ns, now_ns - cadence.timer_ns, decode_ns, compute_ns, missed)
        cadence.advance(now_ns, done_ns)
        if done_ns - now_ns > self._stall_ns:
            self._wake_from_stall(done_ns)
        self._link.service(now_ns)
        self._witness.heard(now_ns, chunks)
        self._witness.ticked(timing)
        self._note_changes()

    def _note_changes(self) -> None:
        for event in self._watch.changes():
            self._witness.note(event)

    def _wake_from_stall(self, now_ns: int) -> None:
        """What piled up in the ports meanwhile would be stamped as new, so it is thrown away."""
        self._deaf_until_ns = now_ns + self._stall_ns // 10
        self._witness.note({"kind": "stall", "text": "the loop stalled; old sensor data was discarded"})
