"""The types that every link shares."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ctrl_core.kernel.binding import Kernel
from ctrl_core.onboard.events import Event
from ctrl_core.onboard.loop import Link


class LinkContext(NamedTuple):
    """What a link is given to work with: the kernel, a way to write to the ports, and a way to log events."""

    kernel: Kernel
    send: Callable[[int, bytes], None]  # writes bytes to the port with this number
    log_event: Callable[[Event], None]


class LinkSpec(Protocol):
    """A link's settings as plain data, which can be pickled and needs no heavy import."""

    def connect(self, context: LinkContext) -> Link:
        """Return the link that these settings describe."""
