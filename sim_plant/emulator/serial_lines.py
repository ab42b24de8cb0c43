"""The emulator's end of each port: a pseudo-terminal, and the baud delay and corruption that one does not have."""

import io
import os
import random
import tty
from collections import deque
from collections.abc import Callable
from pathlib import Path

from firmware_host.ports import BITS_PER_BYTE, Port, StreamPort
from firmware_host.runtime.port_set import PortSpec

MAX_QUEUED_PACKETS = 256  # a device whose baud rate is too low fills its queue, and then drops new packets


class PseudoTerminal(StreamPort):
    """A pseudo-terminal that appears at the path `link` and disappears when closed, as a USB serial adapter does."""

    def __init__(self, link: Path) -> None:
        self._link = link
        # Keeping the controller's end open here too prevents a hang-up while the controller has it closed.
        emulator_fd, self._controller_fd = os.openpty()
        tty.setraw(self._controller_fd)
        os.set_blocking(emulator_fd, False)
        super().__init__(io.FileIO(emulator_fd, "r+"))
        if link.is_symlink():
            link.unlink()
        link.symlink_to(os.ttyname(self._controller_fd))

    def close(self) -> None:
        """Remove the link, and close both ends of the terminal."""
        self._link.unlink(missing_ok=True)
        super().close()
        os.close(self._controller_fd)


class SerialLine:
    """The queue of packets on their way out of one port, which are delayed by its baud rate and may be corrupted.

    With no `baud` there is no delay.
    """

    def __init__(self, baud: int | None, seed: int) -> None:
        self._byte_ns = BITS_PER_BYTE * 1e9 / baud if baud else 0.0
        self._random = random.Random(seed)
        self._busy_until_ns = 0  # when the last queued packet will have been sent
        # For each packet: its arrival time, its bytes, and whether it is the IMU's.
        self.queue: deque[tuple[int, bytes, bool]] = deque()
        self.corrupt_probability = 0.0  # the chance that a byte is corrupted

    def transmission_ns(self, size: int) -> int:
        """Return the time that `size` bytes take to send at this line's baud rate."""
        return round(size * self._byte_ns)

    def put(self, now_ns: int, data: bytes, is_imu: bool) -> None:
        """Queue a packet, to arrive when it and those before it have been sent; or drop it if the queue is full."""
        if len(self.queue) < MAX_QUEUED_PACKETS:
            self._busy_until_ns = (
                max(self._busy_until_ns, now_ns) + self.transmission_ns(len(data)) if self._byte_ns else now_ns
            )
            self.queue.append((self._busy_until_ns, self.corrupt(data) if self.corrupt_probability else data, is_imu))

    def corrupt(self, data: bytes) -> bytes:
        """Return `data` with one random bit flipped in some of its bytes, each chosen with `corrupt_probability`."""
        if not self.corrupt_probability:
            return data
        generator = self._random
        return bytes(
            byte ^ 1 << generator.randrange(8) if generator.random() < self.corrupt_probability else byte
            for byte in data
        )


def opener_for(spec: PortSpec) -> Callable[[bool], Port]:
    """Return a function that opens the port. The address `pty:PATH` makes a pseudo-terminal at PATH."""
    if spec.address.startswith("pty:"):
        return lambda _: PseudoTerminal(Path(spec.address.removeprefix("pty:")))
    return spec.open
