"""VectorNav VN-100, VN-200 and VN-300: binary packets and $VNYMR lines, in any mixture. Its axes are already ours."""

import math
import re
import struct
from binascii import crc_hqx
from functools import lru_cache
from typing import Any

from ctrl_core.rotations import euler_from_quaternion, quaternion_from_euler
from firmware_host._native import ffi, lib
from firmware_host.devices.framing import NEED_MORE, Frames, finite, sentence, xor
from firmware_host.devices.messages import Imu, Message, Other

_SIZES = {"time": 8, "euler": 12, "quaternion": 16, "rate": 12, "force": 12, "status": 2}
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
# The statuses that the emulator gives: a VN-100's, and a VN-200's or a VN-300's.
_NOT_TRACKING, _INS_INITIALISING, _INS_GNSS_LOST = 0b11, 0, 3
_SENTENCE = re.compile(rb"\$VN[ -#%-)+-~]{0,250}\*[0-9A-Fa-f]{2,4}[\r\n]")
_SENTENCE_SO_FAR = re.compile(rb"\$(V(N[ -#%-~]{0,255})?)?\Z")
# Time, quaternion, rates, acceleration and status: what $VNWRG,75,1,8,01,1131 asks for.
_SUITABLE = struct.Struct("<BHQ4f3f3fH")


@lru_cache(maxsize=64)
def _layout(header: bytes, ins: bool) -> Any:
    """An `fw_vectornav`. Later fields win, so compensated rates replace raw ones."""
    known = _GROUPS | {_ATTITUDE_GROUP: [2, *_GROUPS[_ATTITUDE_GROUP][1:]]} if ins else _GROUPS
    groups = [fields for bit, fields in known.items() if header[1] & bit]
    size, places = len(header), {}
    for fields, mask in zip(groups, struct.unpack(f"<{len(groups)}H", header[2:]), strict=True):
        if not 0 < mask < 1 << len(fields):
            raise ValueError("unknown field")
        for field in (field for bit, field in enumerate(fields) if mask >> bit & 1):
            if isinstance(field, str):
                places[field] = size
            size += _SIZES[field] if isinstance(field, str) else field
    described = {"header": list(header), "header_size": len(header), "size": size + _CRC_BYTES, "ins": ins}
    return ffi.new("fw_vectornav *", described | places)


class VectorNav(Frames[Message]):
    SYNC = b"\xfa$"
    _INS = False
    _layout: Any = ffi.NULL

    @property
    def expected(self) -> Any:
        """The last packet's layout, since a device sends the same every time. Null in the middle of one."""
        return self._layout if self.between_frames else ffi.NULL

    def _length(self, data: bytes, start: int) -> int:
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
        if len(data) < (end := start + 2 + 2 * groups.bit_count()):
            return NEED_MORE
        self._layout = _layout(data[start:end], self._INS)
        return int(self._layout.size)

    def _parse(self, frame: bytes) -> Message:
        if frame[0] != 0xFA:
            return _parse_sentence(frame[1:-1], self._INS)
        layout, read = self._layout, ffi.new("fw_imu *")
        if not lib.fw_vectornav_read(layout, frame, read):
            raise ValueError("bad CRC, or not finite")
        return Imu(
            tuple(read.quaternion) if layout.quaternion or layout.euler else None,
            tuple(read.rate_radps) if layout.rate else None,
            tuple(read.acceleration_mps2) if layout.force else None,
            bool(read.valid),
            read.device_time_s if layout.time else None,
        )


class VectorNavIns(VectorNav):
    """The same bits are the INS's status here."""

    _INS = True


def _parse_sentence(line: bytes, ins: bool) -> Message:
    body, _, check = line.rpartition(b"*")
    if len(check) == 3 or int(check, 16) != (xor(body) if len(check) == 2 else crc_hqx(body, 0)):
        raise ValueError("bad check")
    name, *fields = body.decode().split(",")
    if name != "VNYMR":
        return Other("reply", {"name": name, "fields": fields})
    yaw, pitch, roll, _, _, _, ax, ay, az, p, q, r = numbers = [float(field) for field in fields[:12]]
    finite(*numbers)
    valid = all(lib.fw_vectornav_trusts(ins, int(field[1:], 16)) for field in fields[12:] if field.startswith("S"))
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
