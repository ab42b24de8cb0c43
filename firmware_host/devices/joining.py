"""For devices that send their attitude and their rates in separate packets."""

from ctrl_core.rotations import Quaternion
from firmware_host.devices.messages import Imu


class Joiner:
    """Gives each attitude the newest rates. If those stop coming, it soon has none, and is of no use to the loop."""

    MAX_REUSES = 4

    def __init__(self) -> None:
        self._newest = Imu(None, None)
        self._reuses = 0

    def rates(self, packet: Imu) -> Imu:
        self._newest, self._reuses = packet, 0
        return packet

    def attitude(self, quaternion: Quaternion, valid: bool, device_time_s: float | None) -> Imu:
        if self._reuses > self.MAX_REUSES:
            self._newest = Imu(None, None)
        self._reuses += 1
        newest = self._newest
        return Imu(quaternion, newest.rate_radps, newest.acceleration_mps2, valid and newest.valid, device_time_s)
