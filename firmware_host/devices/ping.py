"""Decoder and encoder for Blue Robotics' Ping altimeter, which sends a reading only on request."""

import struct

from firmware_host.devices.framing import NEED_MORE, Frames
from firmware_host.devices.messages import Message, Other, Range

MIN_CONFIDENCE_PERCENT = 90  # a weaker echo may be false, and would be mistaken for the sea floor
MAX_PAYLOAD = 256  # a profile, the longest message, takes 226
_START = b"BR"
_HEADER = struct.Struct("<2sHH2x")  # sync, the payload's length, id
_GENERAL_REQUEST, _SIMPLE_DISTANCE, _DISTANCE, _PROFILE = 6, 1211, 1212, 1300  # message ids
_SIMPLE, _FULL = struct.Struct("<IB"), struct.Struct("<IH")  # millimetres, confidence
_DISTANCE_LAYOUTS = {_SIMPLE_DISTANCE: _SIMPLE, _DISTANCE: _FULL, _PROFILE: _FULL}


def _checksum(data: bytes) -> bytes:
    return (sum(data) & 0xFFFF).to_bytes(2, "little")


def _encode_frame(message_id: int, payload: bytes) -> bytes:
    """Return a Ping message: header, payload and checksum."""
    body = _HEADER.pack(_START, len(payload), message_id) + payload
    return body + _checksum(body)


REQUEST = _encode_frame(_GENERAL_REQUEST, _SIMPLE_DISTANCE.to_bytes(2, "little"))  # asks for one reading


class Ping(Frames[Message]):
    """A decoder of Ping messages. A distance of zero, or one with low confidence, gives an invalid `Range`."""

    SYNC = _START[:1]

    def _frame_size(self, data: bytes, start: int) -> int:
        """Return the size of the message at `data[start]`, or NEED_MORE. Raise ValueError if none can start there."""
        if len(data) < start + _HEADER.size:
            return NEED_MORE
        sync, size, message_id = _HEADER.unpack_from(data, start)
        if sync != _START or size > (_SIMPLE.size if message_id == _SIMPLE_DISTANCE else MAX_PAYLOAD):
            raise ValueError("impossible header")
        return _HEADER.size + int(size) + 2

    def _parse(self, frame: bytes) -> Message:
        """Check a message's checksum, and return a `Range` for a distance or an `Other` for the rest."""
        if _checksum(frame[:-2]) != frame[-2:]:
            raise ValueError("bad checksum")
        message_id, payload = _HEADER.unpack_from(frame)[2], frame[_HEADER.size : -2]
        if message_id not in _DISTANCE_LAYOUTS:
            return Other("reply", {"id": message_id, "payload": payload.hex()})
        millimetres, confidence = _DISTANCE_LAYOUTS[message_id].unpack_from(payload)
        return Range(True, millimetres / 1000) if millimetres and confidence >= MIN_CONFIDENCE_PERCENT else Range(False)


def encode(ping: Range) -> bytes:
    """Return `ping` as a simple-distance message, with a confidence of 100 % if it is valid and 0 % if not."""
    return _encode_frame(_SIMPLE_DISTANCE, _SIMPLE.pack(round(1000 * (ping.altitude_m or 0)), 100 * ping.valid))
