"""Decoders and encoders for Teledyne RDI's PD4 format, and for the part of PD5 that is the same."""

import struct

from firmware_host.devices import teledyne
from firmware_host.devices.framing import NEED_MORE, Frames
from firmware_host.devices.messages import Dvl, Message

_FRAME_SIZES = {b"\x7d\x00\x2d\x00": 47, b"\x7d\x01\x56\x00": 88}  # by header: PD4, PD5
# Header, configuration, velocities, ranges, bottom status, self-test, sound speed, temperature.
_BODY = struct.Struct("<4sB4h4HB17xHHh")
_BOTTOM_STATUS_OFFSET = 21
_TILTS_USED, _THREE_BEAM, _600_KHZ = 0x20, 0x10, 0x03  # bits of the configuration byte
_LEAK_A, _LEAK_B = 0b001, 0b100  # bits of the self-test word


class Pd4(Frames[Message]):
    """A decoder of PD4 and PD5 frames, whose velocity is ordered starboard, forward, up."""

    SYNC = b"\x7d"

    def _frame_size(self, data: bytes, start: int) -> int:
        """Return the size of the frame at `data[start]`, or NEED_MORE. Raise KeyError if none can start there."""
        return NEED_MORE if len(data) < start + 4 else _FRAME_SIZES[data[start : start + 4]]

    def _parse(self, frame: bytes) -> Dvl:
        """Check a frame's checksum, and return its bottom-track ping with its leak flag."""
        teledyne.verify_checksum(frame)
        _, configuration, *values, _, self_test, _, _ = _BODY.unpack_from(frame)
        altitude_m = teledyne.mean_range_m(values[4:])
        ping = teledyne.make_ping(configuration >> 6, values[:4], altitude_m, bool(configuration & _TILTS_USED))
        return ping._replace(leak=bool(self_test & (_LEAK_A | _LEAK_B)))


class Pd4Down(Pd4):
    """A decoder of Water Linked's PD4, read as starboard, forward, down.

    The device always claims to have corrected for tilt, and never has, so its pings are not marked as levelled.
    """

    def _parse(self, frame: bytes) -> Dvl:
        """Return the PD4 ping with its vertical velocity negated, and marked as not levelled."""
        return teledyne.flip_vertical(super()._parse(frame))._replace(levelled=False)


class WaterLinkedPd4(Pd4Down):
    """A decoder of Water Linked's PD4, read as its maker labels it: forward, starboard, down."""

    def _parse(self, frame: bytes) -> Dvl:
        """Return the `Pd4Down` ping with x and y exchanged, and invalid if any bottom-status bit is set."""
        ping = _swap_x_and_y(super()._parse(frame))
        return ping._replace(valid=False, velocity_mps=None) if frame[_BOTTOM_STATUS_OFFSET] else ping


def _swap_x_and_y(ping: Dvl) -> Dvl:
    """Return `ping` with the first two components of its velocity exchanged."""
    if ping.velocity_mps is None:
        return ping
    x, y, z = ping.velocity_mps
    return ping._replace(velocity_mps=(y, x, z))


def encode(ping: Dvl, options: int = _THREE_BEAM) -> bytes:
    """Return `ping` as a PD4 frame in ship axes. `options` are bits to set in the configuration byte."""
    values = *teledyne.encode_velocities(ping), *teledyne.encode_ranges(ping), 0 if ping.valid else 0xFF
    configuration = teledyne.SHIP << 6 | options | _600_KHZ
    return teledyne.with_checksum(
        _BODY.pack(b"\x7d\x00\x2d\x00", configuration, *values, _LEAK_A * ping.leak, 1500, 1000)
    )


def encode_down(ping: Dvl) -> bytes:
    """Return `ping` as the frame that `Pd4Down` decodes."""
    return encode(teledyne.flip_vertical(ping), _TILTS_USED)


def encode_water_linked(ping: Dvl) -> bytes:
    """Return `ping` as the frame that `WaterLinkedPd4` decodes."""
    return encode_down(_swap_x_and_y(ping))
