"""The interface between the rig and the devices that it emulates."""

from collections.abc import Sequence
from typing import Protocol

from sim_plant.world.faults import Fault


class SendPacket(Protocol):
    """A function with which an emulated device sends a packet to the controller."""

    def __call__(self, port: int, data: bytes, is_imu: bool = False) -> None:
        """Queue a packet on a port.

        The controller's latency is measured from the packets that have `is_imu` set.
        """


class EmulatedDevices(Protocol):
    """The devices at the far end of the controller's link: serial sensors and a servo board, or an autopilot.

    All times are on the plant's clock.
    """

    timeout_s: float  # how long the devices go without a command before their own failsafe acts
    command_bytes: int  # the size of one command on the wire

    @property
    def timed_out(self) -> bool:
        """Whether the devices' own time-out failsafe is setting the outputs, in place of the controller."""

    def receive(self, port: int, data: bytes, now_ns: int) -> bool:
        """Handle bytes from the controller, and return whether they completed a command to the planes."""

    def set_active_faults(self, faults: Sequence[Fault], now_ns: int) -> None:
        """Apply `faults` to the devices, in place of the faults that were active."""

    def poll(self, now_ns: int) -> None:
        """Send the readings that are due, and check the time-outs.

        The rig calls this at least once in each IMU period.
        """
