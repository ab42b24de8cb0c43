"""Framing, packing and decoding of MAVLink messages.

The message definitions are pymavlink's. The framing is done here, so that it resynchronises after corrupt data in the
same way as the other decoders.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as dialect  # directly: mavutil has global state

from ctrl_core.rotations import quaternion_from_euler
from firmware_host._native import ffi, lib
from firmware_host.devices.framing import Frames
from firmware_host.devices.messages import Message, Other

__all__ = ["Frame", "MavlinkDecoder", "MavlinkFrames", "dialect"]

_ZEROS = bytes(255)
_PARSER = dialect.MAVLink(None)


class Frame(NamedTuple):
    """One MAVLink frame whose CRC has been checked: its message id, its sender and its payload."""

    id: int
    system: int
    component: int
    payload: bytes
    raw: bytes  # the entire frame, as it was received

    def message(self) -> Any:
        """Return the frame as a pymavlink message object."""
        return _PARSER.decode(bytearray(self.raw))

    def unpack_fields(self, message_type: Any) -> Any:
        """Return the payload's fields in wire order, for a tenth of the cost of `message`.

        `message_type` is the pymavlink class. Senders trim trailing zeros, so the payload is padded first.
        """
        return message_type.unpacker.unpack_from(self.payload + _ZEROS)


class Sender:
    """A packer of one component's MAVLink 2 frames, which gives them consecutive sequence numbers."""

    def __init__(self, system: int, component: int, sequence: int = 0) -> None:
        self._sender = ffi.new("fw_mavlink_sender *", [sequence, system, component])
        self._frame: bytes = ffi.buffer(self._sender.frame)

    def pack(self, message_type: Any, values: Sequence[Any]) -> bytes:
        """Return the next frame, for a message of the pymavlink class `message_type` with fields in wire order."""
        payload = message_type.unpacker.pack(*values)
        return self._frame[
            : lib.fw_mavlink_pack(self._sender, message_type.id, message_type.crc_extra, payload, len(payload))
        ]

    def encoder(
        self, message_type: Any, values: Sequence[int], offsets: Sequence[int], converter: Any
    ) -> Callable[[], bytes]:
        """Return a function that packs a fixed message with the current pulse widths written into it.

        `values` are the message's fields in wire order. The widths come from `converter`, an `fw_pulse_converter`, and
        go at the byte `offsets` in the payload.
        """
        payload = message_type.unpacker.pack(*values)
        message = ffi.new(
            "fw_pulse_message *", [message_type.id, message_type.crc_extra, len(payload), list(offsets), list(payload)]
        )
        frame, encode, sender = self._frame, lib.fw_mavlink_pack_pulses, self._sender
        return lambda: frame[: encode(sender, message, converter)]


def pack_values(message_type: Any, sequence: int, system: int, component: int, values: Sequence[Any]) -> bytes:
    """Return one MAVLink 2 frame with the given sequence number and sender, from fields in wire order."""
    return Sender(system, component, sequence).pack(message_type, values)


def _size_of_frame(data: bytes, start: int) -> int:
    """Return the size of the frame at `data[start]`, or NEED_MORE if its header is incomplete."""
    size: int = lib.fw_mavlink_frame_size(data, start, len(data))
    if size == lib.FW_NOT_A_FRAME:
        raise ValueError("unknown flags")
    return size


def _parse_frame(frame: bytes) -> Frame:
    """Check the CRC of one complete frame, and split it into header fields and payload."""
    header = lib.fw_mavlink_read_header(frame)
    message_id, end = header.id, header.payload_end
    if not lib.fw_mavlink_crc_ok(frame, end, dialect.mavlink_map[message_id].crc_extra):
        raise ValueError("bad CRC")
    return Frame(message_id, header.system, header.component, frame[header.payload_start : end], frame)


class MavlinkFrames(Frames[Frame]):
    """A decoder that splits a stream into MAVLink 1 and 2 frames, without unpacking their payloads."""

    SYNC = b"\xfd\xfe"
    _frame_size = staticmethod(_size_of_frame)
    _parse = staticmethod(_parse_frame)


class MavlinkDecoder(Frames[Message]):
    """A decoder of every MAVLink message in a stream or a .tlog file, for `decode` and `doctor`.

    Each message keeps its own fields. One that navigation uses also gets the fields that the other decoders give.
    """

    SYNC = MavlinkFrames.SYNC
    _frame_size = staticmethod(_size_of_frame)

    def _parse(self, frame: bytes) -> Message:
        """Return one frame as an `Other` that holds its message's name, its sender and its fields."""
        parsed = _parse_frame(frame)
        try:
            fields = parsed.message().to_dict()
        except dialect.MAVError as error:
            raise ValueError(str(error)) from None
        name = fields.pop("mavpackettype")
        message_type, standard_fields = _to_standard_fields(name, fields)
        return Other(
            message_type,
            {
                **standard_fields,
                "message": name,
                "system": parsed.system,
                "component": parsed.component,
                "fields": fields,
            },
        )


def _to_standard_fields(name: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return a MAVLink message's `decode` type, and its navigation data under the usual `decode` field names.

    A message that navigation does not use gives its own name in lower case, and no fields.
    """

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
