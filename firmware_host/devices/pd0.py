"""Teledyne RDI PD0. Its bottom track is the sea bed's motion, the opposite of the vehicle's."""

import struct

from firmware_host.devices import teledyne
from firmware_host.devices.framing import NEED_MORE, Frames
from firmware_host.devices.messages import Dvl, Message, Other

MAX_BYTES = 8192
_FIXED, _VARIABLE, _BOTTOM, _FINE_BOTTOM = 0x0000, 0x0080, 0x0600, 0x5803
_HEADER = struct.Struct("<2sHxBH")  # sync, length, number of blocks, first offset


class Pd0(Frames[Message]):
    SYNC = b"\x7f"

    def _length(self, data: bytes, start: int) -> int:
        if len(data) < start + _HEADER.size:
            return NEED_MORE
        sync, length, blocks, first = _HEADER.unpack_from(data, start)
        if sync != b"\x7f\x7f" or not (blocks and 6 + 2 * blocks <= first < length <= MAX_BYTES):
            raise ValueError("impossible header")
        return int(length) + 2

    def _parse(self, frame: bytes) -> Message:
        teledyne.verify(frame)
        offsets = sorted(struct.unpack_from(f"<{frame[5]}H", frame, 6))
        ends = [*offsets[1:], len(frame) - 2]
        blocks = {int.from_bytes(frame[a : a + 2], "little"): frame[a:b] for a, b in zip(offsets, ends, strict=True)}
        if _BOTTOM not in blocks:
            return Other("profile", {"blocks": sorted(blocks)})
        transform, bottom = blocks[_FIXED][25], blocks[_BOTTOM]
        *low_cm, across, along, up = struct.unpack_from("<4H3h", bottom, 16)
        ranges_cm = [low + (high << 16) for low, high in zip(low_cm, bottom[77:81].ljust(4, b"\0"), strict=True)]
        slots: list[float] = [across, along, up]
        if teledyne.BAD_VELOCITY not in slots:
            fine = blocks.get(_FINE_BOTTOM)  # this block has the vehicle's sign
            slots = [v / 100 for v in struct.unpack_from("<3i", fine, 2)] if fine else [-v for v in slots]
        return teledyne.ping(transform >> 3 & 3, slots, teledyne.mean_range_m(ranges_cm), bool(transform & 4))


def encode(ping: Dvl) -> bytes:
    fixed, variable, bottom = bytearray(58), bytearray(77), bytearray(81)
    fixed[25] = teledyne.SHIP << 3 | 1
    struct.pack_into("<H", variable, 0, _VARIABLE)
    struct.pack_into("<H14x4H4h", bottom, 0, _BOTTOM, *teledyne.ranges_of(ping), *teledyne.slots_of(ping, -1))
    offsets = 12, 12 + len(fixed), 12 + len(fixed) + len(variable)
    header = struct.pack("<2sHxB3H", b"\x7f\x7f", offsets[2] + len(bottom) + 2, 3, *offsets)
    return teledyne.with_checksum(header + fixed + variable + bottom + bytes(2))
