"""What the emulator asks of whatever plays the far end of a link."""

from collections.abc import Sequence
from typing import Protocol

from sim_plant.world.faults import Fault


class Send(Protocol):
    def __call__(self, port: int, data: bytes, is_imu: bool = False) -> None:
        """Queue a packet. Latency is timed from those that are marked as the IMU's."""


class Peer(Protocol):
    """Times are the plant's."""

    timeout_s: float  # the silence after which its own fail-safe acts
    command_bytes: int  # the size of one command on the wire

    @property
    def timed_out(self) -> bool:
        """Whether that fail-safe, and not the controller, is setting the outputs."""

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        """Take the controller's bytes. Returns whether they completed a command to the planes."""

    def suffer(self, faults: Sequence[Fault], now_ns: int) -> None:
        """These are now the faults in force."""

    def poll(self, now_ns: int) -> None:
        """Send the readings that are due, and watch the time-outs. Called at least once an IMU period."""
