"""Decoder and encoders for Nortek's Nucleus, and for the DF21 format of its DVL1000.

The Nucleus is an IMU, a DVL, a depth sensor and an altimeter in one. The axes of both devices are taken to be
forward-starboard-down. Only the status bits say whether a value is valid.
"""

import math
import struct
from collections.abc import Sequence

from ctrl_core.rotations import euler_from_quaternion
from firmware_host.devices.framing import NEED_MORE, MultiMessageFrames, finite
from firmware_host.devices.imu_merger import ImuMerger
from firmware_host.devices.messages import Depth, Dvl, Imu, Message, Other, Range

MAX_DATA_BYTES = 4096
_SYNC, _CHECKSUM_SEED = 0xA5, 0xB58C
# A packet's type is the pair of its id and its family.
_RATES = 0x82, 0x20
_ALTIMETER = 0xAA, 0x20
_BOTTOM_TRACK = 0xB4, 0x20
_WATER_TRACK = 0xBE, 0x20
_AHRS = 0xD2, 0x20
_DF21 = 0x1B, 0x10
_HEADER = struct.Struct("<4B3H")  # sync, header size, id, family, data size, data checksum, header checksum
_COMMON = struct.Struct("<BB2xIII")  # version, where the measurements start, seconds, microseconds, status
_MOTION = struct.Struct("<6f")  # specific force, rates
_ATTITUDE = struct.Struct("<7f40xf")  # roll, pitch, heading, quaternion, depth
_ALTITUDE = struct.Struct("<20xf2x")
_TRACK = struct.Struct("<32x3f36x3f20x")  # ranges, velocity
_DF21_TRACK = struct.Struct("<20xI28x4f64x4f32xf28x")  # status, ranges, x y z1 z2, time from output to echo
_AHRS_START = 36  # the offset of the measurements in an AHRS packet
_VALID = 1  # the status bit of a valid IMU or altimeter packet
# In a bottom-track status, the first of the bits that mark each range and each velocity component as valid.
_RANGES_BIT, _VELOCITY_BIT = 3, 9
_DF21_RANGES_BIT, _DF21_VELOCITY_BIT = 4, 12
_NO_VELOCITY = -32.768  # what the device sends in place of an invalid velocity


def checksum(data: bytes) -> int:
    """Return Nortek's 16-bit checksum: a seed plus the sum of the little-endian words of `data`."""
    odd = data[-1] << 8 if len(data) % 2 else 0
    return int(_CHECKSUM_SEED + odd + sum(struct.unpack_from(f"<{len(data) // 2}H", data))) & 0xFFFF


def _valid_values(values: Sequence[float], status: int, first_bit: int) -> list[float]:
    """Return the values whose validity bits are set in `status`. The bits are consecutive, from `first_bit`."""
    valid = [value for bit, value in enumerate(values, first_bit) if status >> bit & 1]
    finite(*valid)
    return valid


def _make_ping(xy_mps: list[float], z_mps: list[float], ranges_m: list[float], age_s: float = 0.0) -> Dvl:
    """Return a DVL ping from its valid velocity components and beam ranges.

    The ping is invalid unless it has x, y and at least one estimate of z. The z estimates are averaged, and so are the
    ranges.
    """
    if len(xy_mps) < 2 or not z_mps:
        return Dvl(False, "body", None)
    velocity = xy_mps[0], xy_mps[1], sum(z_mps) / len(z_mps)
    return Dvl(True, "body", velocity, sum(ranges_m) / len(ranges_m) if ranges_m else None, age_s)


def _decode_df21(data: bytes) -> Dvl:
    """Return the bottom-track ping in the data of a DF21 packet."""
    status, *values, echo_offset_s = _DF21_TRACK.unpack_from(data)
    finite(echo_offset_s)
    return _make_ping(
        _valid_values(values[4:6], status, _DF21_VELOCITY_BIT),
        _valid_values(values[6:], status, _DF21_VELOCITY_BIT + 2),
        _valid_values(values[:4], status, _DF21_RANGES_BIT),
        abs(echo_offset_s),
    )


class Nortek(MultiMessageFrames):
    """A decoder of Nucleus and DF21 packets."""

    SYNC = bytes([_SYNC])

    def __init__(self) -> None:
        super().__init__()
        self._merger = ImuMerger()

    def _frame_size(self, data: bytes, start: int) -> int:
        """Check the header at `data[start]` and return its frame's size, or NEED_MORE if it is incomplete."""
        if len(header := data[start : start + _HEADER.size]) < _HEADER.size:
            return NEED_MORE
        _, header_size, _, _, size, _, header_checksum = _HEADER.unpack(header)
        if header_size != _HEADER.size or size > MAX_DATA_BYTES or header_checksum != checksum(header[:-2]):
            raise ValueError("bad header")
        return _HEADER.size + int(size)

    def _parse(self, frame: bytes) -> list[Message]:
        """Check a frame's data checksum, and return its messages. A packet type that is not used gives an `Other`."""
        _, _, packet_id, family, _, data_checksum, _ = _HEADER.unpack_from(frame)
        packet, data = (packet_id, family), frame[_HEADER.size :]
        if data_checksum != checksum(data):
            raise ValueError("bad checksum")
        if packet == _DF21:
            return [_decode_df21(data)]
        if packet in (_RATES, _AHRS, _BOTTOM_TRACK, _ALTIMETER):
            return self._decode_nucleus(packet, data)
        return [Other("water_track" if packet == _WATER_TRACK else "packet", {"id": packet_id, "family": family})]

    def _decode_nucleus(self, packet: tuple[int, int], data: bytes) -> list[Message]:
        """Return the messages in the data of a Nucleus IMU, AHRS, altimeter or bottom-track packet."""
        _, start, seconds, microseconds, status = _COMMON.unpack_from(data)
        time_s = seconds + microseconds / 1e6
        if packet == _RATES:
            motion = _MOTION.unpack_from(data, start)
            finite(*motion)
            return [self._merger.store_rates(Imu(None, motion[3:], motion[:3], bool(status & _VALID), time_s))]
        if packet == _AHRS:
            _, _, _, w, x, y, z, depth_m = _ATTITUDE.unpack_from(data, start)
            finite(w, x, y, z, depth_m)
            return [self._merger.merge_attitude((w, x, y, z), True, time_s), Depth(depth_m)]
        if packet == _ALTIMETER:
            altitudes_m = _valid_values(_ALTITUDE.unpack_from(data, _COMMON.size), status, 0)
            return [Range(bool(altitudes_m), *altitudes_m)]
        track = _TRACK.unpack_from(data, _COMMON.size)
        xy_mps = _valid_values(track[3:5], status, _VELOCITY_BIT)
        z_mps = _valid_values(track[5:], status, _VELOCITY_BIT + 2)
        return [_make_ping(xy_mps, z_mps, _valid_values(track[:3], status, _RANGES_BIT))]


def _encode_frame(packet: tuple[int, int], data: bytes) -> bytes:
    """Return `data` with the header, and its checksums, for the packet type `packet`."""
    header = _HEADER.pack(_SYNC, _HEADER.size, *packet, len(data), checksum(data), 0)[:-2]
    return header + checksum(header).to_bytes(2, "little") + data


def _encode_nucleus_frame(packet: tuple[int, int], time_s: float | None, status: int, body: bytes) -> bytes:
    """Return a Nucleus frame: the header, the common time and status fields, and then `body`."""
    seconds, microseconds = divmod(round(1e6 * (time_s or 0)), 1_000_000)
    version, start = (2, _AHRS_START) if packet == _AHRS else (1, _COMMON.size)
    return _encode_frame(packet, _COMMON.pack(version, start, seconds, microseconds, status).ljust(start, b"\0") + body)


def _track_status_bits(ping: Dvl, beams: int, velocity_bit: int, ranges_bit: int) -> int:
    """Return the status word that marks a ping's velocity components and beam ranges as valid or not."""
    all_beams = (1 << beams) - 1
    return all_beams * ping.valid << velocity_bit | all_beams * bool(ping.altitude_m) << ranges_bit


class NucleusEncoder:
    """An encoder of readings as Nucleus packets.

    Depth has no packet of its own, so it is stored and sent with the next attitude.
    """

    _depth_m = 0.0

    def __call__(self, reading: Imu | Dvl | Depth | Range) -> bytes:
        """Return the packets for `reading`; no bytes for a depth."""
        if isinstance(reading, Depth):
            self._depth_m = reading.depth_m or 0
            return b""
        if isinstance(reading, Range):
            return _encode_nucleus_frame(
                _ALTIMETER, None, _VALID * reading.valid, _ALTITUDE.pack(reading.altitude_m or 0)
            )
        if isinstance(reading, Dvl):
            track = _TRACK.pack(*3 * [reading.altitude_m or 0], *(reading.velocity_mps or 3 * [_NO_VELOCITY]))
            status = _track_status_bits(reading, 3, _VELOCITY_BIT, _RANGES_BIT)
            return _encode_nucleus_frame(_BOTTOM_TRACK, reading.device_time_s, status, track)
        quaternion, time_s = reading.quaternion or (1, 0, 0, 0), reading.device_time_s
        motion = _MOTION.pack(*(reading.acceleration_mps2 or (0, 0, 0)), *(reading.rate_radps or (0, 0, 0)))
        attitude = _ATTITUDE.pack(*map(math.degrees, euler_from_quaternion(quaternion)), *quaternion, self._depth_m)
        return _encode_nucleus_frame(_RATES, time_s, _VALID * reading.valid, motion) + _encode_nucleus_frame(
            _AHRS, time_s, 0, attitude
        )


def encode_df21(ping: Dvl) -> bytes:
    """Return `ping` as a DF21 packet."""
    x, y, z = ping.velocity_mps or 3 * [_NO_VELOCITY]
    status = _track_status_bits(ping, 4, _DF21_VELOCITY_BIT, _DF21_RANGES_BIT)
    return _encode_frame(_DF21, _DF21_TRACK.pack(status, *4 * [ping.altitude_m or 0], x, y, z, z, -ping.age_s))
