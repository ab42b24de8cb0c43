"""Teledyne RDI PD4, and the part of PD5 that is the same."""

import struct

from firmware_host.devices import teledyne
from firmware_host.devices.framing import NEED_MORE, Frames
from firmware_host.devices.messages import Dvl, Message

_LENGTHS = {b"\x7d\x00\x2d\x00": 47, b"\x7d\x01\x56\x00": 88}
# Header, configuration, velocities, ranges, bottom status, self-test, sound speed, temperature.
_BODY = struct.Struct("<4sB4h4HB17xHHh")
_BOTTOM_STATUS = 21  # where it is
_TILTS_USED, _THREE_BEAM, _600_KHZ = 0x20, 0x10, 0x03
_LEAK_A, _LEAK_B = 0b001, 0b100


class Pd4(Frames[Message]):
    SYNC = b"\x7d"

    def _length(self, data: bytes, start: int) -> int:
        return NEED_MORE if len(data) < start + 4 else _LENGTHS[data[start : start + 4]]

    def _parse(self, frame: bytes) -> Dvl:
        teledyne.verify(frame)
        _, configuration, *values, _, self_test, _, _ = _BODY.unpack_from(frame)
        altitude_m = teledyne.mean_range_m(values[4:])
        ping = teledyne.ping(configuration >> 6, values[:4], altitude_m, bool(configuration & _TILTS_USED))
        return ping._replace(leak=bool(self_test & (_LEAK_A | _LEAK_B)))


class Pd4Down(Pd4):
    """Water Linked's copy always claims to have used its tilts, and never has."""

    def _parse(self, frame: bytes) -> Dvl:
        return teledyne.inverted(super()._parse(frame))._replace(levelled=False)


class WaterLinkedPd4(Pd4Down):
    """The same, with the slots as its maker labels them: forward, starboard, down."""

    def _parse(self, frame: bytes) -> Dvl:
        ping = _swapped(super()._parse(frame))
        return ping._replace(valid=False, velocity_mps=None) if frame[_BOTTOM_STATUS] else ping


def _swapped(ping: Dvl) -> Dvl:
    if ping.velocity_mps is None:
        return ping
    x, y, z = ping.velocity_mps
    return ping._replace(velocity_mps=(y, x, z))


def encode(ping: Dvl, options: int = _THREE_BEAM) -> bytes:
    values = *teledyne.slots_of(ping), *teledyne.ranges_of(ping), 0 if ping.valid else 0xFF
    configuration = teledyne.SHIP << 6 | options | _600_KHZ
    return teledyne.with_checksum(
        _BODY.pack(b"\x7d\x00\x2d\x00", configuration, *values, _LEAK_A * ping.leak, 1500, 1000)
    )


def encode_down(ping: Dvl) -> bytes:
    return encode(teledyne.inverted(ping), _TILTS_USED)


def encode_water_linked(ping: Dvl) -> bytes:
    return encode_down(_swapped(ping))
