"""Decoder and encoder for the MTData2 format of the Xsens MTi.

The unit is taken to be mounted with x forward and z up. Any other mounting is set as a rotation.
"""

import math
import struct

from ctrl_core.rotations import Quaternion, quaternion_from_euler, quaternion_product
from firmware_host.devices.framing import NEED_MORE, Frames, finite
from firmware_host.devices.messages import Imu, Message, Other, Vector

MT_DATA2 = 0x36
MAX_PAYLOAD = 8185
# Data identifiers. On the wire, their low four bits give the number format and the world frame.
_TIME, _QUATERNION, _EULER, _FORCE, _RATE, _STATUS_BYTE, _STATUS = (
    0x1060,
    0x2010,
    0x2030,
    0x4020,
    0x8020,
    0xE010,
    0xE020,
)
_ORIENTATION_VALID, _GYRO_CLIPPED = 0x2, 0x3800  # status bits
_TICKS_PER_S, _DAY_TICKS = 10_000, 864_000_000
_HALF_TURN_ABOUT_X: Quaternion = (0, 1, 0, 0)
# The rotation to NED from each world frame that the unit can use: ENU, NED and NWU.
_TO_NED: dict[int, Quaternion] = {0: (0, math.sqrt(0.5), math.sqrt(0.5), 0), 4: (1, 0, 0, 0), 8: _HALF_TURN_ABOUT_X}


def _decode_numbers(identifier: int, data: bytes) -> list[float]:
    """Return an item's numbers, in the floating-point or fixed-point format that its identifier states."""
    match identifier & 3:
        case 1:
            return [integer / 2**20 for (integer,) in struct.iter_unpack(">i", data)]
        case 2:
            return [integer + fraction / 2**32 for fraction, integer in struct.iter_unpack(">Ih", data)]
    values = [value for (value,) in struct.iter_unpack(">d" if identifier & 3 else ">f", data)]
    finite(*values)
    return values


def _flip_y_and_z(values: list[float] | Vector) -> Vector:
    """Convert a vector between the unit's forward-port-up axes and forward-starboard-down, in either direction."""
    x, y, z = values
    return x, -y, -z


def _split_items(payload: bytes) -> dict[int, tuple[int, bytes]]:
    """Return a payload's items as (full identifier, data), keyed by the identifier without its format bits.

    One checksum in 256 passes by chance, so the items must also fill the payload exactly.
    """
    items, position = {}, 0
    while position < len(payload):
        identifier, size = struct.unpack_from(">HB", payload, position)
        items[identifier & 0xFFF0] = identifier, payload[position + 3 : position + 3 + size]
        position += 3 + size
    if position != len(payload):
        raise ValueError("items overrun the payload")
    return items


def _decode_attitude(items: dict[int, tuple[int, bytes]]) -> Quaternion | None:
    """Return the body-to-NED attitude from the quaternion item, or else from the Euler angles; None with neither."""
    if item := items.get(_QUATERNION):
        w, x, y, z = _decode_numbers(*item)
    elif item := items.get(_EULER):
        w, x, y, z = quaternion_from_euler(*map(math.radians, _decode_numbers(*item)))
    else:
        return None
    return quaternion_product(quaternion_product(_TO_NED[item[0] & 0xC], (w, x, y, z)), _HALF_TURN_ABOUT_X)


class Xsens(Frames[Message]):
    """A decoder of Xsens frames, which gives an `Imu` for MTData2 and an `Other` for the rest."""

    SYNC = b"\xfa"
    _last_ticks = _wrapped_ticks = 0

    def _frame_size(self, data: bytes, start: int) -> int:
        """Return the size of the standard or extended-length frame at `data[start]`, or NEED_MORE."""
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
        """Check a frame's checksum, and return its MTData2 content in our axes, or an `Other` for any other frame."""
        if sum(frame[1:]) & 0xFF:
            raise ValueError("bad checksum")
        payload = frame[6 if frame[3] == 0xFF else 4 : -1]
        if frame[2] != MT_DATA2:
            return Other("reply", {"id": frame[2], "payload": payload.hex()})
        items = _split_items(payload)
        status_item = items.get(_STATUS) or items.get(_STATUS_BYTE)
        status = int.from_bytes(status_item[1], "big") if status_item else _ORIENTATION_VALID
        return Imu(
            _decode_attitude(items),
            _flip_y_and_z(_decode_numbers(*items[_RATE])) if _RATE in items else None,
            _flip_y_and_z(_decode_numbers(*items[_FORCE])) if _FORCE in items else None,
            bool(status & _ORIENTATION_VALID) and not status & _GYRO_CLIPPED,
            self._unwrap_time_s(int.from_bytes(items[_TIME][1], "big")) if _TIME in items else None,
        )

    def _unwrap_time_s(self, ticks: int) -> float:
        """Return the device's time in seconds, corrected for each time that its counter has wrapped around.

        Some models wrap after a day, and others at 2³². Any other step back is a restart.
        """
        if ticks < self._last_ticks:
            self._wrapped_ticks += next(
                (n for n in (_DAY_TICKS, 2**32) if 0 < n - self._last_ticks < 60 * _TICKS_PER_S), 0
            )
        self._last_ticks = ticks
        return (self._wrapped_ticks + ticks) / _TICKS_PER_S


def encode(imu: Imu) -> bytes:
    """Return `imu` as an MTData2 frame, with its attitude in the ENU frame."""
    # Both half turns are their own inverses, up to a sign that does not matter.
    attitude = quaternion_product(quaternion_product(_TO_NED[0], imu.quaternion or (1, 0, 0, 0)), _HALF_TURN_ABOUT_X)
    payload = b"".join(
        [
            struct.pack(">HBI", _TIME, 4, round((imu.device_time_s or 0) * _TICKS_PER_S) % 2**32),
            struct.pack(">HB4f", _QUATERNION, 16, *attitude),
            struct.pack(">HB3f", _FORCE, 12, *_flip_y_and_z(imu.acceleration_mps2 or (0, 0, 0))),
            struct.pack(">HB3f", _RATE, 12, *_flip_y_and_z(imu.rate_radps or (0, 0, 0))),
            struct.pack(">HBI", _STATUS, 4, 1 | (_ORIENTATION_VALID if imu.valid else 0)),
        ]
    )
    body = bytes([0xFF, MT_DATA2, len(payload)]) + payload
    return b"\xfa" + body + bytes([-sum(body) & 0xFF])
