"""What the loop needs to know, as plain data; and the one place where a loop is put together."""

from collections.abc import Callable
from typing import NamedTuple

from ctrl_core.kernel.binding import Kernel, KernelConfig
from ctrl_core.onboard.cadence import Cadence
from ctrl_core.onboard.loop import Clock, Listener, Loop, Observer
from firmware_host.links.base import LinkContext, LinkSpec
from firmware_host.links.orders import OrderListener
from firmware_host.runtime.wires import PortSpec

MIN_STALL_NS = 250_000_000


class Flight(NamedTuple):
    """All that decides the commands, apart from the bytes and their times."""

    kernel_config: KernelConfig
    link: LinkSpec
    ports: int
    period_ns: int
    tick_on_imu: bool

    def loop(self, kernel: Kernel, clock: Clock, send: Callable[[int, bytes], None], observer: Observer) -> Loop:
        hooks = LinkContext(kernel, send, observer.log_event)
        link = self.link.connect(hooks)
        listeners: list[Listener] = [*self.ports * [link], OrderListener(hooks)]
        cadence = Cadence(self.period_ns, self.tick_on_imu, 0)
        return Loop(kernel, clock, link, listeners, observer, cadence, max(MIN_STALL_NS, 2 * self.period_ns))


class Launch(NamedTuple):
    """A flight, and where and how to run it. The children's specs stay pickled: the loop never imports them."""

    flight: Flight
    ports: tuple[PortSpec, ...]
    pace: float
    lockstep: str | None  # the plant's socket
    priority: int
    core: int | None
    single_mission: bool  # end once the vehicle has stopped
    folder: str
    recorder: bytes
    ground_station: bytes | None
    warnings: tuple[str, ...] = ()  # said, and recorded, once the ports are open
