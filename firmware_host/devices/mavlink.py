"""MAVLink frames. The messages are pymavlink's; the framing is ours, so that it resynchronises like the rest."""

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


class Sender:
    """Makes one component's version 2 frames, in sequence, from fields in wire order."""

    def __init__(self, system: int, component: int, sequence: int = 0) -> None:
        self._sender = ffi.new("fw_sender *", [sequence, system, component])
        self._frame: bytes = ffi.buffer(self._sender.frame)

    def pack(self, kind: Any, values: Sequence[Any]) -> bytes:
        payload = kind.unpacker.pack(*values)
        return self._frame[: lib.fw_mavlink_pack(self._sender, kind.id, kind.crc_extra, payload, len(payload))]

    def encoder(self, kind: Any, values: Sequence[int], slots: Sequence[int], meter: Any) -> Callable[[], bytes]:
        """A function that packs `values`, with an `fw_meter`'s pulses at these byte offsets."""
        payload = kind.unpacker.pack(*values)
        message = ffi.new("fw_pulse_message *", [kind.id, kind.crc_extra, len(payload), list(slots), list(payload)])
        frame, encode, sender = self._frame, lib.fw_mavlink_pulses, self._sender
        return lambda: frame[: encode(sender, message, meter)]


def pack_values(kind: Any, sequence: int, system: int, component: int, values: Sequence[Any]) -> bytes:
    return Sender(system, component, sequence).pack(kind, values)


def _frame_length(data: bytes, start: int) -> int:
    size: int = lib.fw_mavlink_size(data, start, len(data))
    if size == lib.FW_NOT_A_FRAME:
        raise ValueError("unknown flags")
    return size


def _frame(frame: bytes) -> Frame:
    header = lib.fw_mavlink_header(frame)
    number, end = header.id, header.payload_end
    if not lib.fw_mavlink_intact(frame, end, dialect.mavlink_map[number].crc_extra):
        raise ValueError("bad CRC")
    return Frame(number, header.system, header.component, frame[header.payload_start : end], frame)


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
