"""The fixed-rate loop. The vehicle, the bench and a replay differ only in what they give it."""

from collections.abc import Callable, Sequence
from time import perf_counter_ns
from typing import NamedTuple, Protocol

from ctrl_core.kernel.binding import Kernel, lib
from ctrl_core.onboard.cadence import Cadence
from ctrl_core.onboard.events import Event, StatusMonitor

# A port's number and its bytes. No bytes means that the port has gone.
Chunks = Sequence[tuple[int, bytes]]
_tick = lib.pm_tick


class Clock(Protocol):
    """The loop's source of time, and of the bytes that arrive while it waits."""

    def wait(self, until_ns: int) -> tuple[int, Chunks]:
        """Sleep until `until_ns` or until bytes arrive, and return the time and the bytes."""

    def now(self) -> int:
        """Return the time, in nanoseconds."""


class Listener(Protocol):
    """The reader of one port or more. Its behaviour must follow from the loop's calls alone, or replay breaks."""

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        """Feed the kernel from these bytes, and return whether they held an IMU packet."""

    def discard(self, port: int) -> None:
        """Forget any partial packet from this port, because the bytes after it have been thrown away."""


class Link(Listener, Protocol):
    """The connection to the sensors and the actuators."""

    def command(self, now_ns: int) -> None:
        """Send the kernel's command."""

    def service(self, now_ns: int) -> None:
        """Do the work that can wait until the command is out: polls, handshakes and health checks."""

    def centre(self) -> None:
        """Centre the planes and stop the propeller, whatever the kernel says."""


class Timing(NamedTuple):
    """When one tick ran, and how long it took. Recordings take their field names from these."""

    woke_ns: int
    done_ns: int
    timer_late_ns: int  # negative if a packet came before the timer
    # On the wall clock, from waking: until the bytes were decoded, and until the command was written.
    decode_ns: int
    compute_ns: int
    missed: int  # deadlines


class Observer(Protocol):
    """The receiver of all that the loop does, such as a recorder. It runs after the command, and must not block."""

    def log_bytes(self, now_ns: int, chunks: Chunks) -> None:
        """Record the bytes that arrived at one wake of the loop."""

    def log_tick(self, timing: Timing) -> None:
        """Record a tick that has just ended."""

    def log_event(self, event: Event) -> None:
        """Record an event."""


class Loop:
    """The fixed-rate loop: it waits, feeds the kernel, ticks it, and sends its command.

    There is a listener for each port. `stall_ns` is how old bytes, or a command, may be and still be acted on.
    """

    def __init__(
        self,
        kernel: Kernel,
        clock: Clock,
        link: Link,
        listeners: Sequence[Listener],
        observer: Observer,
        cadence: Cadence,
        stall_ns: int,
    ) -> None:
        self._kernel, self._clock, self._link, self._observer = kernel, clock, link, observer
        self._listeners, self._cadence = listeners, cadence
        self._stall_ns = stall_ns
        self._watch = StatusMonitor(kernel.outputs.status)
        self._discard_until_ns = 0
        self._overrun = 0

    def run(self, keep_going: Callable[[], bool]) -> None:
        """Step for as long as `keep_going()` is true. However the loop ends, the planes are then centred."""
        try:
            while keep_going():
                self.step()
        finally:
            self._link.centre()
            self._report_status_changes()  # an order between two ticks may be what ended it

    def step(self) -> None:
        """Wait for bytes or the timer, and then run a tick if one is due.

        All the work between a packet and its command is written out here, because after a sleep each call costs
        microseconds.
        """
        cadence = self._cadence
        now_ns, chunks = self._clock.wait(cadence.timer_ns)
        started_ns = perf_counter_ns()
        if now_ns - cadence.timer_ns > self._stall_ns:
            self._recover_from_stall(now_ns)
        imu_arrived = False
        for port, data in chunks:
            if now_ns < self._discard_until_ns and data:
                self._listeners[port].discard(port)
            elif self._listeners[port].receive(port, data, now_ns):
                imu_arrived = True
        if (missed := cadence.release(now_ns, imu_arrived)) is None:
            if chunks:
                self._observer.log_bytes(now_ns, chunks)
            return
        decoded_ns = perf_counter_ns()
        _tick(self._kernel.c, now_ns / 1e9, missed + self._overrun)
        done_ns = self._clock.now()
        if done_ns - now_ns <= self._stall_ns:
            self._link.command(now_ns)
        sent_ns = perf_counter_ns()
        late_ns, all_missed = now_ns - cadence.timer_ns, cadence.missed(done_ns)
        self._overrun = all_missed - missed
        self._finish_tick(
            Timing(now_ns, done_ns, late_ns, decoded_ns - started_ns, sent_ns - started_ns, all_missed), chunks
        )

    def _finish_tick(self, timing: Timing, chunks: Chunks) -> None:
        """Do the work that waits until the command is out: scheduling, the link's service, and recording."""
        woke_ns, done_ns = timing[:2]
        self._cadence.advance(woke_ns, done_ns)
        if done_ns - woke_ns > self._stall_ns:
            self._recover_from_stall(self._cadence.timer_ns)
        self._link.service(woke_ns)
        self._observer.log_bytes(woke_ns, chunks)
        self._observer.log_tick(timing)
        self._report_status_changes()

    def _report_status_changes(self) -> None:
        """Give the observer an event for each change of mode, hazard or mission step."""
        for event in self._watch.poll_events():
            self._observer.log_event(event)

    def _recover_from_stall(self, next_tick_ns: int) -> None:
        """Discard all bytes until a little after the first tick that follows a stall.

        Those that piled up in the ports would be stamped as new. And that tick must find the sensors silent, so that
        the kernel responds to the gap.
        """
        self._discard_until_ns = next_tick_ns + self._stall_ns // 10
        self._observer.log_event({"kind": "stall", "text": "the loop stalled; old sensor data was discarded"})
