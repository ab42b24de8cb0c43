"""Merging of attitude and angular rates, for devices that send them in separate packets."""

from ctrl_core.rotations import Quaternion
from firmware_host.devices.messages import Imu


class ImuMerger:
    """A merger that adds the latest angular rates to each attitude.

    If rate packets stop, the stored rates soon expire. The attitudes then have no rates, and the loop ignores them.
    """

    MAX_REUSES = 4  # how many attitudes after the first may share one rate packet

    def __init__(self) -> None:
        self._latest_rates = Imu(None, None)
        self._reuses = 0

    def store_rates(self, packet: Imu) -> Imu:
        """Keep a packet's rates and acceleration for the attitudes that follow, and return the packet."""
        self._latest_rates, self._reuses = packet, 0
        return packet

    def merge_attitude(self, quaternion: Quaternion, valid: bool, device_time_s: float | None) -> Imu:
        """Return an IMU message with this attitude and the latest rates and acceleration, unless those have expired."""
        if self._reuses > self.MAX_REUSES:
            self._latest_rates = Imu(None, None)
        self._reuses += 1
        latest = self._latest_rates
        return Imu(quaternion, latest.rate_radps, latest.acceleration_mps2, valid and latest.valid, device_time_s)
