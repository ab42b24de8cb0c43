"""MicroStrain MIP. Its axes are already ours. Once its filter has spoken, the plain sensor's version is not used."""

import struct
from itertools import accumulate

from ctrl_core.rotations import Quaternion, quaternion_from_euler
from firmware_host.devices.framing import NEED_MORE, Frames, finite
from firmware_host.devices.joining import Joiner
from firmware_host.devices.messages import Imu, Message, Other, Vector

MPS2_PER_G = 9.80665
_START = b"ue"
_SENSOR, _FILTER = 0x80, 0x82
_TIME, _FORCE, _STATE = 0xD5, 0x04, 0x10
# In each set, the ids of the quaternion, the Euler angles and the rates. The filter follows each with a valid flag.
_FIELDS = {_SENSOR: (0x0A, 0x0C, 0x05), _FILTER: (0x03, 0x05, 0x0E)}
_INITIALISING = 1  # the 5 and 7 series number their states alike only up to this one
_VALID = b"\0\1"


def _checksum(data: bytes) -> bytes:
    return bytes([sum(data) & 0xFF, sum(accumulate(data)) & 0xFF])


def _fields(payload: bytes) -> dict[int, bytes]:
    fields, place = {}, 0
    while place < len(payload):
        end = place + payload[place]
        if not place + 2 <= end <= len(payload):
            raise ValueError("a field overruns the payload")
        fields[payload[place + 1]], place = payload[place + 2 : end], end
    return fields


def _vector(field: bytes, scale: float = 1.0) -> Vector:
    x, y, z = struct.unpack_from(">3f", field)
    finite(x, y, z)
    return scale * x, scale * y, scale * z


def _attitude(quaternion: bytes | None, euler: bytes | None) -> Quaternion | None:
    if quaternion:
        w, x, y, z = struct.unpack_from(">4f", quaternion)
        finite(w, x, y, z)
        return w, x, y, z
    return quaternion_from_euler(*_vector(euler)) if euler else None


class MicroStrain(Frames[Message]):
    SYNC = _START[:1]

    def __init__(self) -> None:
        super().__init__()
        self._joiner = Joiner()
        self._force: Vector | None = None
        self._attitude_set = self._rate_set = _SENSOR
        self._initialising = False

    def _length(self, data: bytes, start: int) -> int:
        header = data[start : start + 4]
        if not _START.startswith(header[:2]):
            raise ValueError("not the second sync byte")
        return 6 + header[3] if len(header) == 4 else NEED_MORE

    def _parse(self, frame: bytes) -> Message:
        if _checksum(frame[:-2]) != frame[-2:]:
            raise ValueError("bad checksum")
        source, fields = frame[2], _fields(frame[4:-2])
        imu = self._imu(source, fields) if source in _FIELDS else None
        return imu or Other("packet", {"set": source, "ids": list(fields)})

    def _imu(self, source: int, fields: dict[int, bytes]) -> Imu | None:
        quaternion, euler, rates = map(fields.get, _FIELDS[source])
        attitude, rate = _attitude(quaternion, euler), _vector(rates) if rates else None
        time_s = int.from_bytes(fields[_TIME], "big") / 1e9 if _TIME in fields else None
        if source == _SENSOR and _FORCE in fields:
            self._force = _vector(fields[_FORCE], MPS2_PER_G)
        if source == _FILTER:
            self._attitude_set = _FILTER if attitude else self._attitude_set
            self._rate_set = _FILTER if rate else self._rate_set
            if _STATE in fields:
                self._initialising = int.from_bytes(fields[_STATE][:2], "big") <= _INITIALISING

        def trusted(field: bytes | None) -> bool:
            return source == _SENSOR or (bool(field and field.endswith(_VALID)) and not self._initialising)

        imu = None
        if rate and source == self._rate_set:
            imu = self._joiner.rates(Imu(None, rate, self._force, trusted(rates), time_s))
        if attitude and source == self._attitude_set:
            imu = self._joiner.attitude(attitude, trusted(quaternion or euler), time_s)
        return imu


def _packet(source: int, fields: dict[int, bytes]) -> bytes:
    payload = b"".join(bytes([2 + len(data), number]) + data for number, data in fields.items())
    body = _START + bytes([source, len(payload)]) + payload
    return body + _checksum(body)


def encode(imu: Imu) -> bytes:
    quaternion, _, rate = _FIELDS[_FILTER]
    force_g = (part / MPS2_PER_G for part in imu.acceleration_mps2 or (0, 0, 0))
    filtered = {
        _TIME: struct.pack(">Q", round(1e9 * (imu.device_time_s or 0))),
        quaternion: struct.pack(">4fH", *(imu.quaternion or (1, 0, 0, 0)), imu.valid),
        rate: struct.pack(">3fH", *(imu.rate_radps or (0, 0, 0)), imu.valid),
    }
    return _packet(_SENSOR, {_FORCE: struct.pack(">3f", *force_g)}) + _packet(_FILTER, filtered)
