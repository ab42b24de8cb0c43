"""What every link is given."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ctrl_core.kernel.binding import Kernel
from ctrl_core.onboard.events import Event
from ctrl_core.onboard.loop import Link


class Hooks(NamedTuple):
    kernel: Kernel
    send: Callable[[int, bytes], None]  # to a port, by its number
    note: Callable[[Event], None]


class LinkSpec(Protocol):
    """A link's settings as plain data, which can be pickled and needs no heavy import."""

    def connect(self, hooks: Hooks) -> Link: ...
