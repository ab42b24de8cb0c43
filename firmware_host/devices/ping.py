"""Blue Robotics' Ping altimeter. It speaks only when asked."""

import struct

from firmware_host.devices.framing import NEED_MORE, Frames
from firmware_host.devices.messages import Message, Other, Range

MIN_CONFIDENCE_PERCENT = 90  # a false echo would pass for the sea floor
MAX_PAYLOAD = 256  # a profile, the longest message, takes 226
_START = b"BR"
_HEADER = struct.Struct("<2sHH2x")  # sync, the payload's length, id
_GENERAL_REQUEST, _SIMPLE_DISTANCE, _DISTANCE, _PROFILE = 6, 1211, 1212, 1300
_SIMPLE, _FULL = struct.Struct("<IB"), struct.Struct("<IH")  # millimetres, confidence
_READINGS = {_SIMPLE_DISTANCE: _SIMPLE, _DISTANCE: _FULL, _PROFILE: _FULL}


def _checksum(data: bytes) -> bytes:
    return (sum(data) & 0xFFFF).to_bytes(2, "little")


def _frame(number: int, payload: bytes) -> bytes:
    body = _HEADER.pack(_START, len(payload), number) + payload
    return body + _checksum(body)


REQUEST = _frame(_GENERAL_REQUEST, _SIMPLE_DISTANCE.to_bytes(2, "little"))


class Ping(Frames[Message]):
    SYNC = _START[:1]

    def _length(self, data: bytes, start: int) -> int:
        if len(data) < start + _HEADER.size:
            return NEED_MORE
        sync, size, number = _HEADER.unpack_from(data, start)
        if sync != _START or size > (_SIMPLE.size if number == _SIMPLE_DISTANCE else MAX_PAYLOAD):
            raise ValueError("impossible header")
        return _HEADER.size + int(size) + 2

    def _parse(self, frame: bytes) -> Message:
        if _checksum(frame[:-2]) != frame[-2:]:
            raise ValueError("bad checksum")
        number, payload = _HEADER.unpack_from(frame)[2], frame[_HEADER.size : -2]
        if number not in _READINGS:
            return Other("reply", {"id": number, "payload": payload.hex()})
        millimetres, confidence = _READINGS[number].unpack_from(payload)
        return Range(True, millimetres / 1000) if millimetres and confidence >= MIN_CONFIDENCE_PERCENT else Range(False)


def encode(ping: Range) -> bytes:
    return _frame(_SIMPLE_DISTANCE, _SIMPLE.pack(round(1000 * (ping.altitude_m or 0)), 100 * ping.valid))
