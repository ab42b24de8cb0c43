"""Nortek's Nucleus, which is an IMU, a DVL, a depth sensor and an altimeter in one; and the DVL1000's DF21.

Their axes are taken as ours. Only the status bits say whether a value is good.
"""

import math
import struct
from collections.abc import Sequence

from ctrl_core.rotations import euler_from_quaternion
from firmware_host.devices.framing import NEED_MORE, Bundles, finite
from firmware_host.devices.joining import Joiner
from firmware_host.devices.messages import Depth, Dvl, Imu, Message, Other, Range

MAX_DATA_BYTES = 4096
_SYNC, _CHECKSUM_START = 0xA5, 0xB58C
# A packet is known by its id and its family.
_RATES, _ALTIMETER, _BOTTOM_TRACK, _WATER_TRACK, _AHRS = ((number, 0x20) for number in (0x82, 0xAA, 0xB4, 0xBE, 0xD2))
_DF21 = 0x1B, 0x10
_HEADER = struct.Struct("<4B3H")  # sync, its own size, id, family, the data's size, the data's checksum, its own
_COMMON = struct.Struct("<BB2xIII")  # version, where the measurements start, seconds, microseconds, status
_MOTION = struct.Struct("<6f")  # specific force, rates
_ATTITUDE = struct.Struct("<7f40xf")  # roll, pitch, heading, quaternion, depth
_ALTITUDE = struct.Struct("<20xf2x")
_TRACK = struct.Struct("<32x3f36x3f20x")  # ranges, velocity
_DF21_TRACK = struct.Struct("<20xI28x4f64x4f32xf28x")  # status, ranges, x y z1 z2, from the output back to the echo
_AHRS_START = 36
_GOOD = 1
_RANGES_BIT, _VELOCITY_BIT = 3, 9
_DF21_RANGES_BIT, _DF21_VELOCITY_BIT = 4, 12
_NO_VELOCITY = -32.768


def checksum(data: bytes) -> int:
    odd = data[-1] << 8 if len(data) % 2 else 0
    return int(_CHECKSUM_START + odd + sum(struct.unpack_from(f"<{len(data) // 2}H", data))) & 0xFFFF


def _vouched(values: Sequence[float], status: int, first_bit: int) -> list[float]:
    """Those values whose status bits are set."""
    good = [value for bit, value in enumerate(values, first_bit) if status >> bit & 1]
    finite(*good)
    return good


def _ping(level_mps: list[float], down_mps: list[float], ranges_m: list[float], age_s: float = 0.0) -> Dvl:
    if len(level_mps) < 2 or not down_mps:
        return Dvl(False, "body", None)
    velocity = level_mps[0], level_mps[1], sum(down_mps) / len(down_mps)
    return Dvl(True, "body", velocity, sum(ranges_m) / len(ranges_m) if ranges_m else None, age_s)


def _df21(data: bytes) -> Dvl:
    status, *values, echo_s = _DF21_TRACK.unpack_from(data)
    finite(echo_s)
    return _ping(
        _vouched(values[4:6], status, _DF21_VELOCITY_BIT),
        _vouched(values[6:], status, _DF21_VELOCITY_BIT + 2),
        _vouched(values[:4], status, _DF21_RANGES_BIT),
        abs(echo_s),
    )


class Nortek(Bundles):
    SYNC = bytes([_SYNC])

    def __init__(self) -> None:
        super().__init__()
        self._joiner = Joiner()

    def _length(self, data: bytes, start: int) -> int:
        if len(header := data[start : start + _HEADER.size]) < _HEADER.size:
            return NEED_MORE
        _, header_size, _, _, size, _, check = _HEADER.unpack(header)
        if header_size != _HEADER.size or size > MAX_DATA_BYTES or check != checksum(header[:-2]):
            raise ValueError("bad header")
        return _HEADER.size + int(size)

    def _parse(self, frame: bytes) -> list[Message]:
        _, _, number, family, _, check, _ = _HEADER.unpack_from(frame)
        packet, data = (number, family), frame[_HEADER.size :]
        if check != checksum(data):
            raise ValueError("bad checksum")
        if packet == _DF21:
            return [_df21(data)]
        if packet in (_RATES, _AHRS, _BOTTOM_TRACK, _ALTIMETER):
            return self._nucleus(packet, data)
        return [Other("water_track" if packet == _WATER_TRACK else "packet", {"id": number, "family": family})]

    def _nucleus(self, packet: tuple[int, int], data: bytes) -> list[Message]:
        _, start, seconds, microseconds, status = _COMMON.unpack_from(data)
        time_s = seconds + microseconds / 1e6
        if packet == _RATES:
            motion = _MOTION.unpack_from(data, start)
            finite(*motion)
            return [self._joiner.rates(Imu(None, motion[3:], motion[:3], bool(status & _GOOD), time_s))]
        if packet == _AHRS:
            _, _, _, w, x, y, z, depth_m = _ATTITUDE.unpack_from(data, start)
            finite(w, x, y, z, depth_m)
            return [self._joiner.attitude((w, x, y, z), True, time_s), Depth(depth_m)]
        if packet == _ALTIMETER:
            found_m = _vouched(_ALTITUDE.unpack_from(data, _COMMON.size), status, 0)
            return [Range(bool(found_m), *found_m)]
        track = _TRACK.unpack_from(data, _COMMON.size)
        level_mps = _vouched(track[3:5], status, _VELOCITY_BIT)
        down_mps = _vouched(track[5:], status, _VELOCITY_BIT + 2)
        return [_ping(level_mps, down_mps, _vouched(track[:3], status, _RANGES_BIT))]


def _frame(packet: tuple[int, int], data: bytes) -> bytes:
    header = _HEADER.pack(_SYNC, _HEADER.size, *packet, len(data), checksum(data), 0)[:-2]
    return header + checksum(header).to_bytes(2, "little") + data


def _nucleus_frame(packet: tuple[int, int], time_s: float | None, status: int, body: bytes) -> bytes:
    seconds, microseconds = divmod(round(1e6 * (time_s or 0)), 1_000_000)
    version, start = (2, _AHRS_START) if packet == _AHRS else (1, _COMMON.size)
    return _frame(packet, _COMMON.pack(version, start, seconds, microseconds, status).ljust(start, b"\0") + body)


def _status(ping: Dvl, beams: int, velocity_bit: int, ranges_bit: int) -> int:
    every = (1 << beams) - 1
    return every * ping.valid << velocity_bit | every * bool(ping.altitude_m) << ranges_bit


class NucleusEncoder:
    """Depth has no packet of its own. It goes out with the next attitude."""

    _depth_m = 0.0

    def __call__(self, reading: Imu | Dvl | Depth | Range) -> bytes:
        if isinstance(reading, Depth):
            self._depth_m = reading.depth_m or 0
            return b""
        if isinstance(reading, Range):
            return _nucleus_frame(_ALTIMETER, None, _GOOD * reading.valid, _ALTITUDE.pack(reading.altitude_m or 0))
        if isinstance(reading, Dvl):
            track = _TRACK.pack(*3 * [reading.altitude_m or 0], *(reading.velocity_mps or 3 * [_NO_VELOCITY]))
            status = _status(reading, 3, _VELOCITY_BIT, _RANGES_BIT)
            return _nucleus_frame(_BOTTOM_TRACK, reading.device_time_s, status, track)
        quaternion, time_s = reading.quaternion or (1, 0, 0, 0), reading.device_time_s
        motion = _MOTION.pack(*(reading.acceleration_mps2 or (0, 0, 0)), *(reading.rate_radps or (0, 0, 0)))
        attitude = _ATTITUDE.pack(*map(math.degrees, euler_from_quaternion(quaternion)), *quaternion, self._depth_m)
        return _nucleus_frame(_RATES, time_s, _GOOD * reading.valid, motion) + _nucleus_frame(
            _AHRS, time_s, 0, attitude
        )


def encode_df21(ping: Dvl) -> bytes:
    x, y, z = ping.velocity_mps or 3 * [_NO_VELOCITY]
    status = _status(ping, 4, _DF21_VELOCITY_BIT, _DF21_RANGES_BIT)
    return _frame(_DF21, _DF21_TRACK.pack(status, *4 * [ping.altitude_m or 0], x, y, z, z, -ping.age_s))
