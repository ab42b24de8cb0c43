"""VectorNav VN-100, VN-200 and VN-300: binary packets and $VNYMR lines, in any mixture. Its axes are already ours."""

import math
import re
import struct
from binascii import crc_hqx
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from ctrl_core.rotations import Quaternion, euler_from_quaternion, quaternion_from_euler
from firmware_host.devices.framing import NEED_MORE, Frames, finite, sentence, xor
from firmware_host.devices.messages import Imu, Message, Other

# For each group's bit, its fields in order: a size to skip, or a name and its struct code.
_GROUPS: dict[int, list[int | tuple[str, str]]] = {
    0x01: [
        *(("time", "Q"), 8, 8, ("euler", "3f"), ("quaternion", "4f"), ("rate", "3f"), 24, 12),
        *(("force", "3f"), 24, 20, 28, ("status", "H"), 4, 8),
    ],
    0x02: [("time", "Q"), 8, 8, 2, 8, 8, 8, 4, 4, 1],
    0x04: [2, 12, ("force", "3f"), ("rate", "3f"), 4, 4, 16, 12, 12, ("force", "3f"), ("rate", "3f"), 2],
    0x08: [8, 8, 2, 1, 1, 24, 24, 12, 12, 12, 4, 4],
    0x10: [("status", "H"), ("euler", "3f"), ("quaternion", "4f"), 36, 12, 12, 12, 12, 12],
    0x20: [("status", "H"), 24, 24, 12, 12, 12, 12, 12, 12, 4, 4],
}
_KNOWN_GROUPS, _ATTITUDE_GROUP = sum(_GROUPS), 0x10
_NOT_TRACKING, _GYRO_SATURATED = 0b011, 0b100  # a VN-100's status
_INS_MODE, _INS_INITIALISING, _INS_GNSS_LOST, _INS_IMU_ERROR = 0b11, 0, 3, 0x10  # a VN-200's or a VN-300's
_SENTENCE = re.compile(rb"\$VN[ -#%-)+-~]{0,250}\*[0-9A-Fa-f]{2,4}[\r\n]")
_SENTENCE_SO_FAR = re.compile(rb"\$(V(N[ -#%-~]{0,255})?)?\Z")
# Time, quaternion, rates, acceleration and status: what $VNWRG,75,1,8,01,1131 asks for.
_SUITABLE = struct.Struct("<BHQ4f3f3fH")


class _Layout(NamedTuple):
    """How to unpack a packet, and where each field then is; -1 if it is absent."""

    body: struct.Struct
    time: int = -1
    euler: int = -1
    quaternion: int = -1
    rate: int = -1
    force: int = -1
    status: int = -1


@lru_cache(maxsize=64)
def _layout(header: bytes, ins: bool) -> _Layout:
    """`header` is the group byte and the field masks. Later fields win, so compensated rates replace raw ones."""
    known = _GROUPS | {_ATTITUDE_GROUP: [2, *_GROUPS[_ATTITUDE_GROUP][1:]]} if ins else _GROUPS
    groups = [fields for bit, fields in known.items() if header[0] & bit]
    if len(header) <= 2 * len(groups):  # the rest of the header is still to come
        return _Layout(struct.Struct(f"{NEED_MORE}x"))
    codes, places, count = f"<{1 + len(header)}x", {}, 0
    for fields, mask in zip(groups, struct.unpack(f"<{len(groups)}H", header[1:]), strict=True):
        if not 0 < mask < 1 << len(fields):
            raise ValueError("unknown field")
        for field in (field for bit, field in enumerate(fields) if mask >> bit & 1):
            if isinstance(field, int):
                codes += f"{field}x"
            else:
                places[field[0]] = count
                codes += field[1]
                count += int(field[1][:-1] or 1)
    return _Layout(struct.Struct(codes + "2x"), **places)


def _trusted(status: int) -> bool:
    return status & _NOT_TRACKING != _NOT_TRACKING and not status & _GYRO_SATURATED


class VectorNav(Frames[Message]):
    SYNC = b"\xfa$"
    _INS = False
    _trusted = staticmethod(_trusted)
    _current: _Layout
    _header = b""  # of the last packet. A device sends the same one every time

    def _length(self, data: bytes, start: int) -> int:
        if self._header and data.startswith(self._header, start):
            return self._current.body.size
        if data[start] != 0xFA:
            if line := _SENTENCE.match(data, start):
                return line.end() - start
            if _SENTENCE_SO_FAR.match(data, start):
                return NEED_MORE
            raise ValueError("not a sentence")
        if len(data) < start + 2:
            return NEED_MORE
        groups = data[start + 1]
        if not groups or groups & ~_KNOWN_GROUPS:
            raise ValueError("unknown group")
        header = data[start : start + 2 + 2 * groups.bit_count()]
        self._current = _layout(header[1:], self._INS)
        self._header = header if self._current.body.size != NEED_MORE else b""
        return self._current.body.size

    def _parse(self, frame: bytes) -> Message:
        if frame[0] != 0xFA:
            return _parse_sentence(frame[1:-1], self._trusted)
        if crc_hqx(frame[1:], 0):
            raise ValueError("bad CRC")
        body, time, euler, at, rate, force, status = self._current
        values = body.unpack(frame)
        if not math.isfinite(sum(values)):
            raise ValueError("not finite")
        quaternion: Quaternion | None
        if at >= 0:
            quaternion = (values[at + 3], values[at], values[at + 1], values[at + 2])
        else:
            quaternion = (
                None if euler < 0 else quaternion_from_euler(*map(math.radians, values[euler : euler + 3][::-1]))
            )
        fields = (
            quaternion,
            None if rate < 0 else values[rate : rate + 3],
            None if force < 0 else values[force : force + 3],
            status < 0 or self._trusted(values[status]),
            None if time < 0 else values[time] / 1e9,
        )
        return tuple.__new__(Imu, fields)  # a quicker way in than Imu()


class VectorNavIns(VectorNav):
    """The same bits are the INS's status here. Under water it has lost GNSS, and its attitude is still good."""

    _INS = True

    @staticmethod
    def _trusted(status: int) -> bool:
        return status & _INS_MODE != _INS_INITIALISING and not status & _INS_IMU_ERROR


def _parse_sentence(line: bytes, trusted: Callable[[int], bool]) -> Message:
    body, _, check = line.rpartition(b"*")
    if len(check) == 3 or int(check, 16) != (xor(body) if len(check) == 2 else crc_hqx(body, 0)):
        raise ValueError("bad check")
    name, *fields = body.decode().split(",")
    if name != "VNYMR":
        return Other("reply", {"name": name, "fields": fields})
    yaw, pitch, roll, _, _, _, ax, ay, az, p, q, r = numbers = [float(field) for field in fields[:12]]
    finite(*numbers)
    valid = all(trusted(int(field[1:], 16)) for field in fields[12:] if field.startswith("S"))
    attitude = quaternion_from_euler(math.radians(roll), math.radians(pitch), math.radians(yaw))
    return Imu(attitude, (p, q, r), (ax, ay, az), valid)


def encode_binary(imu: Imu) -> bytes:
    return _packet(imu, 0 if imu.valid else _NOT_TRACKING)


def encode_ins(imu: Imu) -> bytes:
    return _packet(imu, _INS_GNSS_LOST if imu.valid else _INS_INITIALISING)


def _packet(imu: Imu, status: int) -> bytes:
    w, x, y, z = imu.quaternion or (1, 0, 0, 0)
    time_ns = round((imu.device_time_s or 0) * 1e9)
    body = _SUITABLE.pack(
        0x01, 0x1131, time_ns, x, y, z, w, *(imu.rate_radps or (0, 0, 0)), *(imu.acceleration_mps2 or (0, 0, 0)), status
    )
    return b"\xfa" + body + crc_hqx(body, 0).to_bytes(2, "big")


def encode_ascii(imu: Imu) -> bytes:
    fields = [
        *(f"{math.degrees(angle):+08.3f}" for angle in euler_from_quaternion(imu.quaternion or (1, 0, 0, 0))[::-1]),
        *3 * ["+00.0000"],
        *(f"{part:+07.3f}" for part in imu.acceleration_mps2 or (0, 0, 0)),
        *(f"{part:+010.6f}" for part in imu.rate_radps or (0, 0, 0)),
        *([] if imu.valid else [f"S{_NOT_TRACKING:04X}"]),
    ]
    return sentence(",".join(["VNYMR", *fields]).encode())
