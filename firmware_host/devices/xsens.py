"""Xsens MTi, MTData2. The unit is taken as x forward and z up; a mounting rotation says otherwise."""

import math
import struct

from ctrl_core.rotations import Quaternion, product, quaternion_from_euler
from firmware_host.devices.framing import NEED_MORE, Frames, finite
from firmware_host.devices.messages import Imu, Message, Other, Vector

MT_DATA2 = 0x36
MAX_PAYLOAD = 8185
_TIME, _QUATERNION, _EULER, _FORCE, _RATE, _STATUS_BYTE, _STATUS = (
    0x1060,
    0x2010,
    0x2030,
    0x4020,
    0x8020,
    0xE010,
    0xE020,
)
_ORIENTATION_VALID, _GYRO_CLIPPED = 0x2, 0x3800
_TICKS_PER_S, _DAY_TICKS = 10_000, 864_000_000
_FLIP: Quaternion = (0, 1, 0, 0)
# From the unit's world frame to NED: ENU, NED and NWU.
_TO_NED: dict[int, Quaternion] = {0: (0, math.sqrt(0.5), math.sqrt(0.5), 0), 4: (1, 0, 0, 0), 8: _FLIP}


def _numbers(identifier: int, data: bytes) -> list[float]:
    match identifier & 3:
        case 1:
            return [whole / 2**20 for (whole,) in struct.iter_unpack(">i", data)]
        case 2:
            return [whole + fraction / 2**32 for fraction, whole in struct.iter_unpack(">Ih", data)]
    values = [value for (value,) in struct.iter_unpack(">d" if identifier & 3 else ">f", data)]
    finite(*values)
    return values


def _flipped(values: list[float] | Vector) -> Vector:
    x, y, z = values
    return x, -y, -z


def _items(payload: bytes) -> dict[int, tuple[int, bytes]]:
    """One checksum in 256 passes by chance, so the items must also fill the payload exactly."""
    items, place = {}, 0
    while place < len(payload):
        identifier, size = struct.unpack_from(">HB", payload, place)
        items[identifier & 0xFFF0] = identifier, payload[place + 3 : place + 3 + size]
        place += 3 + size
    if place != len(payload):
        raise ValueError("items overrun the payload")
    return items


def _attitude(items: dict[int, tuple[int, bytes]]) -> Quaternion | None:
    if item := items.get(_QUATERNION):
        w, x, y, z = _numbers(*item)
    elif item := items.get(_EULER):
        w, x, y, z = quaternion_from_euler(*map(math.radians, _numbers(*item)))
    else:
        return None
    return product(product(_TO_NED[item[0] & 0xC], (w, x, y, z)), _FLIP)


class Xsens(Frames[Message]):
    SYNC = b"\xfa"
    _last_ticks = _wrapped_ticks = 0

    def _length(self, data: bytes, start: int) -> int:
        header = data[start : start + 6]
        if header[1:2] not in (b"", b"\xff"):
            raise ValueError("not the bus id")
        if len(header) < 4 or (header[3] == 0xFF and len(header) < 6):
            return NEED_MORE
        if header[3] != 0xFF:
            return 5 + header[3]
        if not 0xFF <= (size := int.from_bytes(header[4:], "big")) <= MAX_PAYLOAD:
            raise ValueError("impossible length")
        return 7 + size

    def _parse(self, frame: bytes) -> Message:
        if sum(frame[1:]) & 0xFF:
            raise ValueError("bad checksum")
        payload = frame[6 if frame[3] == 0xFF else 4 : -1]
        if frame[2] != MT_DATA2:
            return Other("reply", {"id": frame[2], "payload": payload.hex()})
        items = _items(payload)
        status_item = items.get(_STATUS) or items.get(_STATUS_BYTE)
        status = int.from_bytes(status_item[1], "big") if status_item else _ORIENTATION_VALID
        return Imu(
            _attitude(items),
            _flipped(_numbers(*items[_RATE])) if _RATE in items else None,
            _flipped(_numbers(*items[_FORCE])) if _FORCE in items else None,
            bool(status & _ORIENTATION_VALID) and not status & _GYRO_CLIPPED,
            self._unwrapped_s(int.from_bytes(items[_TIME][1], "big")) if _TIME in items else None,
        )

    def _unwrapped_s(self, ticks: int) -> float:
        """Some models wrap after a day and others at 2³². Any other step back is a restart."""
        if ticks < self._last_ticks:
            self._wrapped_ticks += next(
                (n for n in (_DAY_TICKS, 2**32) if 0 < n - self._last_ticks < 60 * _TICKS_PER_S), 0
            )
        self._last_ticks = ticks
        return (self._wrapped_ticks + ticks) / _TICKS_PER_S


def encode(imu: Imu) -> bytes:
    # Both half turns are their own inverses, up to a sign that does not matter.
    attitude = product(product(_TO_NED[0], imu.quaternion or (1, 0, 0, 0)), _FLIP)
    payload = b"".join(
        [
            struct.pack(">HBI", _TIME, 4, round((imu.device_time_s or 0) * _TICKS_PER_S) % 2**32),
            struct.pack(">HB4f", _QUATERNION, 16, *attitude),
            struct.pack(">HB3f", _FORCE, 12, *_flipped(imu.acceleration_mps2 or (0, 0, 0))),
            struct.pack(">HB3f", _RATE, 12, *_flipped(imu.rate_radps or (0, 0, 0))),
            struct.pack(">HBI", _STATUS, 4, 1 | (_ORIENTATION_VALID if imu.valid else 0)),
        ]
    )
    body = bytes([0xFF, MT_DATA2, len(payload)]) + payload
    return b"\xfa" + body + bytes([-sum(body) & 0xFF])
