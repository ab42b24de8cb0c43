"""The emulator's end of each port, with what a pseudo-terminal hides: the time that bytes take, and damage."""

import io
import os
import random
import tty
from collections import deque
from collections.abc import Callable
from pathlib import Path

from firmware_host.ports import BITS_PER_BYTE, Port, StreamPort
from firmware_host.runtime.wires import PortSpec

MAX_QUEUED = 256  # packets; a device whose baud rate is too low overflows, and drops the new ones


class PseudoTerminal(StreamPort):
    """A port that appears at `link`, as a USB adapter's does, and vanishes when closed."""

    def __init__(self, link: Path) -> None:
        self._link = link
        # Our own hold on the far end keeps the line up while the controller is away.
        near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(near, False)
        super().__init__(io.FileIO(near, "r+"))
        if link.is_symlink():
            link.unlink()
        link.symlink_to(os.ttyname(self._far))

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        super().close()
        os.close(self._far)


class Line:
    """Packets on their way out of one port. With no `baud` they take no time."""

    def __init__(self, baud: int | None, seed: int) -> None:
        self._byte_ns = BITS_PER_BYTE * 1e9 / baud if baud else 0.0
        self._random = random.Random(seed)
        self._free_ns = 0
        self.queue: deque[tuple[int, bytes, bool]] = deque()  # when it is through, the bytes, is it the IMU's
        self.corrupt_share = 0.0

    def transit_ns(self, size: int) -> int:
        return round(size * self._byte_ns)

    def put(self, now_ns: int, data: bytes, is_imu: bool) -> None:
        if len(self.queue) < MAX_QUEUED:
            self._free_ns = max(self._free_ns, now_ns) + self.transit_ns(len(data)) if self._byte_ns else now_ns
            self.queue.append((self._free_ns, self.damage(data) if self.corrupt_share else data, is_imu))

    def damage(self, data: bytes) -> bytes:
        if not self.corrupt_share:
            return data
        chance = self._random
        return bytes(byte ^ 1 << chance.randrange(8) if chance.random() < self.corrupt_share else byte for byte in data)


def opener_for(spec: PortSpec) -> Callable[[bool], Port]:
    """Return a function that opens the port. The address `pty:PATH` makes a pseudo-terminal at PATH."""
    if spec.address.startswith("pty:"):
        return lambda _: PseudoTerminal(Path(spec.address.removeprefix("pty:")))
    return spec.open
