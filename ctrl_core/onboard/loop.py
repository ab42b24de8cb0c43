"""The fixed-rate loop. The vehicle, the bench and a replay differ only in what they give it."""

from collections.abc import Callable, Sequence
from time import perf_counter_ns
from typing import NamedTuple, Protocol

from ctrl_core.kernel.binding import Kernel, lib
from ctrl_core.onboard.cadence import Cadence
from ctrl_core.onboard.events import Event, StatusWatch

# A port's number and its bytes. No bytes means that the port has gone.
Chunks = Sequence[tuple[int, bytes]]
_tick = lib.pm_tick


class Clock(Protocol):
    def wait(self, until_ns: int) -> tuple[int, Chunks]:
        """Sleep until then, or until bytes arrive. Returns the time, and the bytes."""

    def now(self) -> int: ...


class Listener(Protocol):
    """Hears one port or more. Its behaviour must follow from the loop's calls alone, or replay breaks."""

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        """Feed the kernel from these bytes. Returns whether they held an IMU packet."""

    def discard(self, port: int) -> None:
        """Bytes from this port have been thrown away, so forget any partial packet."""


class Link(Listener, Protocol):
    """The sensors and the actuators."""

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
    """There is a listener for each port. `stall_ns` is how old bytes, or a command, may be and still be acted on."""

    def __init__(
        self,
        kernel: Kernel,
        clock: Clock,
        link: Link,
        listeners: Sequence[Listener],
        witness: Witness,
        cadence: Cadence,
        stall_ns: int,
    ) -> None:
        self._kernel, self._clock, self._link, self._witness = kernel, clock, link, witness
        self._listeners, self._cadence = listeners, cadence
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
        """All that stands between a packet and its answer is here. After a sleep, each call costs microseconds."""
        cadence = self._cadence
        now_ns, chunks = self._clock.wait(cadence.timer_ns)
        started_ns = perf_counter_ns()
        if now_ns - cadence.timer_ns > self._stall_ns:
            self._wake_from_stall(now_ns)
        imu_arrived = False
        for port, data in chunks:
            if now_ns < self._deaf_until_ns and data:
                self._listeners[port].discard(port)
            elif self._listeners[port].receive(port, data, now_ns):
                imu_arrived = True
        if (missed := cadence.release(now_ns, imu_arrived)) is None:
            if chunks:
                self._witness.heard(now_ns, chunks)
            return
        decoded_ns = perf_counter_ns()
        _tick(self._kernel.c, now_ns / 1e9, missed + self._overrun)
        done_ns = self._clock.now()
        if done_ns - now_ns <= self._stall_ns:
            self._link.command(now_ns)
        sent_ns = perf_counter_ns()
        late_ns, all_missed = now_ns - cadence.timer_ns, cadence.missed(done_ns)
        self._overrun = all_missed - missed
        self._catch_up(
            Timing(now_ns, done_ns, late_ns, decoded_ns - started_ns, sent_ns - started_ns, all_missed), chunks
        )

    def _catch_up(self, timing: Timing, chunks: Chunks) -> None:
        """What has waited for the command to go out."""
        woke_ns, done_ns = timing[:2]
        self._cadence.advance(woke_ns, done_ns)
        if done_ns - woke_ns > self._stall_ns:
            self._wake_from_stall(done_ns)
        self._link.service(woke_ns)
        self._witness.heard(woke_ns, chunks)
        self._witness.ticked(timing)
        self._note_changes()

    def _note_changes(self) -> None:
        for event in self._watch.changes():
            self._witness.note(event)

    def _wake_from_stall(self, now_ns: int) -> None:
        """What piled up in the ports meanwhile would be stamped as new, so it is thrown away."""
        self._deaf_until_ns = now_ns + self._stall_ns // 10
        self._witness.note({"kind": "stall", "text": "the loop stalled; old sensor data was discarded"})
