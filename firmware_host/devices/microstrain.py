"""Decoder and encoder for MicroStrain's MIP protocol, whose axes need no conversion.

Once the device's estimation filter has sent an attitude or rates, the same quantity from the sensor set is ignored.
"""

import struct
from itertools import accumulate

from ctrl_core.rotations import Quaternion, quaternion_from_euler
from firmware_host.devices.framing import NEED_MORE, Frames, finite
from firmware_host.devices.imu_merger import ImuMerger
from firmware_host.devices.messages import Imu, Message, Other, Vector

MPS2_PER_G = 9.80665
_START = b"ue"
_SENSOR, _FILTER = 0x80, 0x82  # descriptor sets: the sensor's own data, and the estimation filter's
_TIME, _FORCE, _STATE = 0xD5, 0x04, 0x10  # field ids: time stamp, specific force and filter state
# In each set, the ids of the quaternion, the Euler angles and the rates. The filter follows each with a valid flag.
_FIELD_IDS = {_SENSOR: (0x0A, 0x0C, 0x05), _FILTER: (0x03, 0x05, 0x0E)}
_INITIALISING = 1  # a filter state; the 5 and 7 series number their states alike only up to this one
_VALID_FLAG = b"\0\1"


def _checksum(data: bytes) -> bytes:
    """Return MIP's two-byte Fletcher checksum of `data`."""
    return bytes([sum(data) & 0xFF, sum(accumulate(data)) & 0xFF])


def _split_fields(payload: bytes) -> dict[int, bytes]:
    """Return the data of each field in a packet's payload, by field id."""
    fields, position = {}, 0
    while position < len(payload):
        end = position + payload[position]
        if not position + 2 <= end <= len(payload):
            raise ValueError("a field overruns the payload")
        fields[payload[position + 1]], position = payload[position + 2 : end], end
    return fields


def _decode_vector(field: bytes, scale: float = 1.0) -> Vector:
    """Return the three big-endian floats at the start of `field`, multiplied by `scale`."""
    x, y, z = struct.unpack_from(">3f", field)
    finite(x, y, z)
    return scale * x, scale * y, scale * z


def _decode_attitude(quaternion: bytes | None, euler: bytes | None) -> Quaternion | None:
    """Return the attitude from the quaternion field, or else from the Euler-angle field; None if both are absent."""
    if quaternion:
        w, x, y, z = struct.unpack_from(">4f", quaternion)
        finite(w, x, y, z)
        return w, x, y, z
    return quaternion_from_euler(*_decode_vector(euler)) if euler else None


class MicroStrain(Frames[Message]):
    """A decoder of MIP packets."""

    SYNC = _START[:1]

    def __init__(self) -> None:
        super().__init__()
        self._merger = ImuMerger()
        self._force: Vector | None = None
        self._attitude_set = self._rate_set = _SENSOR
        self._initialising = False

    def _frame_size(self, data: bytes, start: int) -> int:
        """Return the size of the packet at `data[start]`, or NEED_MORE. Raise ValueError if none can start there."""
        header = data[start : start + 4]
        if not _START.startswith(header[:2]):
            raise ValueError("not the second sync byte")
        return 6 + header[3] if len(header) == 4 else NEED_MORE

    def _parse(self, frame: bytes) -> Message:
        """Check a packet's checksum, and return its IMU message, or an `Other` if it holds none."""
        if _checksum(frame[:-2]) != frame[-2:]:
            raise ValueError("bad checksum")
        descriptor_set, fields = frame[2], _split_fields(frame[4:-2])
        imu = self._decode_imu(descriptor_set, fields) if descriptor_set in _FIELD_IDS else None
        return imu or Other("packet", {"set": descriptor_set, "ids": list(fields)})

    def _decode_imu(self, descriptor_set: int, fields: dict[int, bytes]) -> Imu | None:
        """Return the IMU message in a packet's fields, or None if they hold no attitude or rates that are in use.

        It also records the filter's state, and switches to the filter's attitude or rates when they first appear.
        """
        quaternion, euler, rates = map(fields.get, _FIELD_IDS[descriptor_set])
        attitude, rate = _decode_attitude(quaternion, euler), _decode_vector(rates) if rates else None
        time_s = int.from_bytes(fields[_TIME], "big") / 1e9 if _TIME in fields else None
        if descriptor_set == _SENSOR and _FORCE in fields:
            self._force = _decode_vector(fields[_FORCE], MPS2_PER_G)
        if descriptor_set == _FILTER:
            self._attitude_set = _FILTER if attitude else self._attitude_set
            self._rate_set = _FILTER if rate else self._rate_set
            if _STATE in fields:
                self._initialising = int.from_bytes(fields[_STATE][:2], "big") <= _INITIALISING

        def is_valid(field: bytes | None) -> bool:
            """Return whether a field is usable: a filter field needs its valid flag, and an initialised filter."""
            return descriptor_set == _SENSOR or (bool(field and field.endswith(_VALID_FLAG)) and not self._initialising)

        imu = None
        if rate and descriptor_set == self._rate_set:
            imu = self._merger.store_rates(Imu(None, rate, self._force, is_valid(rates), time_s))
        if attitude and descriptor_set == self._attitude_set:
            imu = self._merger.merge_attitude(attitude, is_valid(quaternion or euler), time_s)
        return imu


def _encode_packet(descriptor_set: int, fields: dict[int, bytes]) -> bytes:
    """Return the MIP packet, with its checksum, that holds these fields of one descriptor set."""
    payload = b"".join(bytes([2 + len(data), field_id]) + data for field_id, data in fields.items())
    body = _START + bytes([descriptor_set, len(payload)]) + payload
    return body + _checksum(body)


def encode(imu: Imu) -> bytes:
    """Return `imu` as two packets: the sensor's specific force, then the filter's time, attitude and rates."""
    quaternion, _, rate = _FIELD_IDS[_FILTER]
    force_g = (part / MPS2_PER_G for part in imu.acceleration_mps2 or (0, 0, 0))
    filtered = {
        _TIME: struct.pack(">Q", round(1e9 * (imu.device_time_s or 0))),
        quaternion: struct.pack(">4fH", *(imu.quaternion or (1, 0, 0, 0)), imu.valid),
        rate: struct.pack(">3fH", *(imu.rate_radps or (0, 0, 0)), imu.valid),
    }
    return _encode_packet(_SENSOR, {_FORCE: struct.pack(">3f", *force_g)}) + _encode_packet(_FILTER, filtered)
