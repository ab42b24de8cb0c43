"""Decoders and encoders for the VectorNav VN-100, VN-200 and VN-300.

A stream may hold binary packets and $VNYMR lines in any mixture. The axes need no conversion.
"""

import math
import re
import struct
from binascii import crc_hqx
from functools import lru_cache
from typing import Any

from ctrl_core.rotations import euler_from_quaternion, quaternion_from_euler
from firmware_host._native import ffi, lib
from firmware_host.devices.framing import NEED_MORE, Frames, finite, nmea_sentence, xor_checksum
from firmware_host.devices.messages import Imu, Message, Other

_FIELD_SIZES = {"time": 8, "euler": 12, "quaternion": 16, "rate": 12, "force": 12, "status": 2}
# For each group's bit, its fields in order: a name, or a size to skip.
_GROUPS: dict[int, list[int | str]] = {
    0x01: ["time", 8, 8, "euler", "quaternion", "rate", 24, 12, "force", 24, 20, 28, "status", 4, 8],
    0x02: ["time", 8, 8, 2, 8, 8, 8, 4, 4, 1],
    0x04: [2, 12, "force", "rate", 4, 4, 16, 12, 12, "force", "rate", 2],
    0x08: [8, 8, 2, 1, 1, 24, 24, 12, 12, 12, 4, 4],
    0x10: ["status", "euler", "quaternion", 36, 12, 12, 12, 12, 12],
    0x20: ["status", 24, 24, 12, 12, 12, 12, 12, 12, 4, 4],
}
_KNOWN_GROUPS, _ATTITUDE_GROUP = sum(_GROUPS), 0x10
_CRC_BYTES = 2
# The statuses that the emulator sends: the first is a VN-100's, and the other two a VN-200's or a VN-300's.
_NOT_TRACKING, _INS_INITIALISING, _INS_GNSS_LOST = 0b11, 0, 3
_SENTENCE = re.compile(rb"\$VN[ -#%-)+-~]{0,250}\*[0-9A-Fa-f]{2,4}[\r\n]")
_PARTIAL_SENTENCE = re.compile(rb"\$(V(N[ -#%-~]{0,255})?)?\Z")
# Time, quaternion, rates, acceleration and status: what $VNWRG,75,1,8,01,1131 asks for.
_RECOMMENDED_PACKET = struct.Struct("<BHQ4f3f3fH")


@lru_cache(maxsize=64)
def _packet_layout(header: bytes, is_ins: bool) -> Any:
    """Return the `fw_vectornav_layout` of the binary packets that have this header.

    If a quantity appears twice, the later field is used, so compensated rates replace raw ones.
    """
    group_fields = _GROUPS | {_ATTITUDE_GROUP: [2, *_GROUPS[_ATTITUDE_GROUP][1:]]} if is_ins else _GROUPS
    groups = [fields for bit, fields in group_fields.items() if header[1] & bit]
    size, offsets = len(header), {}
    for fields, mask in zip(groups, struct.unpack(f"<{len(groups)}H", header[2:]), strict=True):
        if not 0 < mask < 1 << len(fields):
            raise ValueError("unknown field")
        for field in (field for bit, field in enumerate(fields) if mask >> bit & 1):
            if isinstance(field, str):
                offsets[field] = size
            size += _FIELD_SIZES[field] if isinstance(field, str) else field
    header_fields = {"header": list(header), "header_size": len(header), "size": size + _CRC_BYTES, "is_ins": is_ins}
    return ffi.new("fw_vectornav_layout *", header_fields | offsets)


class VectorNav(Frames[Message]):
    """A decoder of a VN-100's binary packets and text sentences."""

    SYNC = b"\xfa$"
    _IS_INS = False
    _layout: Any = ffi.NULL

    @property
    def expected_layout(self) -> Any:
        """The layout that the next packet is expected to have, or NULL in the middle of a packet.

        It is the last packet's layout, since a device sends the same fields every time.
        """
        return self._layout if self.between_frames else ffi.NULL

    def _frame_size(self, data: bytes, start: int) -> int:
        """Return the size of the packet or sentence at `data[start]`, or NEED_MORE. Store a packet's layout."""
        if data[start] != 0xFA:
            if line := _SENTENCE.match(data, start):
                return line.end() - start
            if _PARTIAL_SENTENCE.match(data, start):
                return NEED_MORE
            raise ValueError("not a sentence")
        if len(data) < start + 2:
            return NEED_MORE
        groups = data[start + 1]
        if not groups or groups & ~_KNOWN_GROUPS:
            raise ValueError("unknown group")
        if len(data) < (end := start + 2 + 2 * groups.bit_count()):
            return NEED_MORE
        self._layout = _packet_layout(data[start:end], self._IS_INS)
        return int(self._layout.size)

    def _parse(self, frame: bytes) -> Message:
        """Return the message in one binary packet or text sentence, after checking its CRC or checksum."""
        if frame[0] != 0xFA:
            return _parse_sentence(frame[1:-1], self._IS_INS)
        layout, imu = self._layout, ffi.new("fw_imu *")
        if not lib.fw_vectornav_decode(layout, frame, imu):
            raise ValueError("bad CRC, or not finite")
        return Imu(
            tuple(imu.quaternion) if layout.quaternion or layout.euler else None,
            tuple(imu.rate_radps) if layout.rate else None,
            tuple(imu.acceleration_mps2) if layout.force else None,
            bool(imu.valid),
            imu.device_time_s if layout.time else None,
        )


class VectorNavIns(VectorNav):
    """A decoder for the VN-200 and VN-300, whose status field is the INS status."""

    _IS_INS = True


def _parse_sentence(line: bytes, is_ins: bool) -> Message:
    """Check a text sentence's checksum or CRC, and return an `Imu` for $VNYMR or an `Other` for the rest."""
    body, _, checksum = line.rpartition(b"*")
    if len(checksum) == 3 or int(checksum, 16) != (xor_checksum(body) if len(checksum) == 2 else crc_hqx(body, 0)):
        raise ValueError("bad check")
    name, *fields = body.decode().split(",")
    if name != "VNYMR":
        return Other("reply", {"name": name, "fields": fields})
    yaw, pitch, roll, _, _, _, ax, ay, az, p, q, r = numbers = [float(field) for field in fields[:12]]
    finite(*numbers)
    valid = all(
        lib.fw_vectornav_status_ok(is_ins, int(field[1:], 16)) for field in fields[12:] if field.startswith("S")
    )
    attitude = quaternion_from_euler(math.radians(roll), math.radians(pitch), math.radians(yaw))
    return Imu(attitude, (p, q, r), (ax, ay, az), valid)


def encode_binary(imu: Imu) -> bytes:
    """Return `imu` as a VN-100's binary packet."""
    return _encode_packet(imu, 0 if imu.valid else _NOT_TRACKING)


def encode_ins(imu: Imu) -> bytes:
    """Return `imu` as a VN-200's or a VN-300's binary packet. A valid one has the status "GNSS lost"."""
    return _encode_packet(imu, _INS_GNSS_LOST if imu.valid else _INS_INITIALISING)


def _encode_packet(imu: Imu, status: int) -> bytes:
    """Return the recommended binary packet for `imu`, with this status word and its CRC."""
    w, x, y, z = imu.quaternion or (1, 0, 0, 0)
    time_ns = round((imu.device_time_s or 0) * 1e9)
    body = _RECOMMENDED_PACKET.pack(
        0x01, 0x1131, time_ns, x, y, z, w, *(imu.rate_radps or (0, 0, 0)), *(imu.acceleration_mps2 or (0, 0, 0)), status
    )
    return b"\xfa" + body + crc_hqx(body, 0).to_bytes(2, "big")


def encode_ascii(imu: Imu) -> bytes:
    """Return `imu` as a $VNYMR sentence, with a status field only if it is invalid."""
    fields = [
        *(f"{math.degrees(angle):+08.3f}" for angle in euler_from_quaternion(imu.quaternion or (1, 0, 0, 0))[::-1]),
        *3 * ["+00.0000"],
        *(f"{part:+07.3f}" for part in imu.acceleration_mps2 or (0, 0, 0)),
        *(f"{part:+010.6f}" for part in imu.rate_radps or (0, 0, 0)),
        *([] if imu.valid else [f"S{_NOT_TRACKING:04X}"]),
    ]
    return nmea_sentence(",".join(["VNYMR", *fields]).encode())
