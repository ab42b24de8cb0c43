"""MAVLink frames. The messages are pymavlink's; the framing is ours, so that it resynchronises like the rest."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from fastcrc import crc16
from pymavlink.dialects.v20 import ardupilotmega as dialect  # directly: mavutil has global state

from ctrl_core.rotations import quaternion_from_euler
from firmware_host.devices.framing import NEED_MORE, Frames
from firmware_host.devices.messages import Message, Other

__all__ = ["Frame", "MavlinkDecoder", "MavlinkFrames", "dialect"]

_V2, _SIGNED, _SIGNATURE_BYTES = 0xFD, 0x01, 13
_CRC_EXTRA = {number: bytes([kind.crc_extra]) for number, kind in dialect.mavlink_map.items()}
_ZEROS = bytes(255)
_HEADER, _CRC = struct.Struct("<BBxxBBBHx"), struct.Struct("<H")
_PARSER = dialect.MAVLink(None)


class Frame(NamedTuple):
    id: int
    system: int
    component: int
    payload: bytes
    whole: bytes

    def message(self) -> Any:
        return _PARSER.decode(bytearray(self.whole))

    def values(self, kind: Any) -> Any:
        """The fields in wire order, for a tenth of the cost of `message`. Senders trim trailing zeros."""
        return kind.unpacker.unpack_from(self.payload + _ZEROS)


def pack_values(kind: Any, sequence: int, system: int, component: int, values: Sequence[Any]) -> bytes:
    """A version 2 frame from fields in wire order, without building a message object."""
    payload = kind.unpacker.pack(*values).rstrip(b"\0") or b"\0"
    frame: bytes = _HEADER.pack(_V2, len(payload), sequence, system, component, kind.id) + payload
    return frame + _CRC.pack(crc16.mcrf4xx(frame[1:] + _CRC_EXTRA[kind.id]))


def _frame_length(data: bytes, start: int) -> int:
    if len(data) < start + 3:
        return NEED_MORE
    if data[start] != _V2:
        return 8 + data[start + 1]
    if (flags := data[start + 2]) > _SIGNED:
        raise ValueError("unknown flags")
    return 12 + data[start + 1] + flags * _SIGNATURE_BYTES


def _frame(frame: bytes) -> Frame:
    if frame[0] == _V2:
        header, number, system, component = 10, frame[7] | frame[8] << 8 | frame[9] << 16, frame[5], frame[6]
    else:
        header, number, system, component = 6, frame[5], frame[3], frame[4]
    end = header + frame[1]
    if crc16.mcrf4xx(frame[1:end] + _CRC_EXTRA[number]) != frame[end] | frame[end + 1] << 8:
        raise ValueError("bad CRC")
    return tuple.__new__(Frame, (number, system, component, frame[header:end], frame))  # quicker than Frame()


class MavlinkFrames(Frames[Frame]):
    SYNC = b"\xfd\xfe"
    _length = staticmethod(_frame_length)
    _parse = staticmethod(_frame)


class MavlinkDecoder(Frames[Message]):
    """Every message with its own fields, and what navigation uses also in our terms. It reads .tlog files too."""

    SYNC = MavlinkFrames.SYNC
    _length = staticmethod(_frame_length)

    def _parse(self, frame: bytes) -> Message:
        found = _frame(frame)
        try:
            fields = found.message().to_dict()
        except dialect.MAVError as error:
            raise ValueError(str(error)) from None
        name = fields.pop("mavpackettype")
        kind, ours = _in_our_terms(name, fields)
        return Other(
            kind,
            {**ours, "message": name, "system": found.system, "component": found.component, "fields": fields},
        )


def _in_our_terms(name: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    def pick(*keys: str) -> list[float]:
        return [fields[key] for key in keys]

    if name in ("ATTITUDE", "ATTITUDE_QUATERNION"):
        attitude = (
            quaternion_from_euler(*pick("roll", "pitch", "yaw")) if name == "ATTITUDE" else pick("q1", "q2", "q3", "q4")
        )
        return "imu", {
            "quaternion": attitude,
            "rate_radps": pick("rollspeed", "pitchspeed", "yawspeed"),
            "valid": True,
        }
    if name == "LOCAL_POSITION_NED":
        return "position", {
            "frame": "ned",
            "position_m": pick("x", "y", "z"),
            "velocity_mps": pick("vx", "vy", "vz"),
        }
    if name == "SCALED_PRESSURE2":
        return "depth", {
            "pressure_pa": 100 * fields["press_abs"],
            "temperature_c": fields["temperature"] / 100,
        }
    return name.lower(), {}
