"""The settings of the control loop and of its process, as plain data, and the one place where a loop is built."""

from collections.abc import Callable
from typing import NamedTuple

from ctrl_core.kernel.binding import Kernel, KernelConfig
from ctrl_core.onboard.cadence import Cadence
from ctrl_core.onboard.loop import Clock, Listener, Loop, Observer
from firmware_host.links.base import LinkContext, LinkSpec
from firmware_host.links.orders import OrderListener
from firmware_host.runtime.port_set import PortSpec

# The loop has stalled if it is late by more than this, and by more than two periods.
MIN_STALL_NS = 250_000_000


class LoopSpec(NamedTuple):
    """The settings of a control loop: all that decides its commands, apart from the bytes received and their times."""

    kernel_config: KernelConfig
    link: LinkSpec
    port_count: int  # the link's ports; the port for the operator's orders comes after them
    period_ns: int
    tick_on_imu: bool  # whether each IMU packet starts a tick, with the timer as the fallback

    def build_loop(self, kernel: Kernel, clock: Clock, send: Callable[[int, bytes], None], observer: Observer) -> Loop:
        """Connect the link, and return a control loop that is ready to run. `send` writes bytes to a numbered port."""
        context = LinkContext(kernel, send, observer.log_event)
        link = self.link.connect(context)
        listeners: list[Listener] = [*self.port_count * [link], OrderListener(context)]
        cadence = Cadence(self.period_ns, self.tick_on_imu, 0)
        return Loop(kernel, clock, link, listeners, observer, cadence, max(MIN_STALL_NS, 2 * self.period_ns))


class ProcessSpec(NamedTuple):
    """The settings of the control loop's process: the loop itself, its ports, its scheduling and its children.

    The children's specs stay pickled, so that the loop's process never imports their modules.
    """

    loop_spec: LoopSpec
    ports: tuple[PortSpec, ...]
    pace: float  # the clock's speed, as a multiple of real time
    lockstep: str | None  # the address of the plant's socket, in a lockstep run
    priority: int  # for SCHED_FIFO; 0 for ordinary scheduling
    core: int | None  # the CPU core to run on; None for the last one
    single_mission: bool  # whether the process exits once the vehicle has been under way and has stopped
    folder: str  # where the recording is written
    recorder: bytes  # the recorder's spec, pickled
    ground_station: bytes | None  # the spec of the ground station's process, pickled
    warnings: tuple[str, ...] = ()  # shown to the operator, and recorded, once the ports are open
