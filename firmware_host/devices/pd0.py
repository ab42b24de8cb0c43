"""Decoder and encoder for Teledyne RDI's PD0 format.

Its bottom-track velocity is the motion of the sea floor, which is the opposite of the vehicle's.
"""

import struct

from firmware_host.devices import teledyne
from firmware_host.devices.framing import NEED_MORE, Frames
from firmware_host.devices.messages import Dvl, Message, Other

MAX_BYTES = 8192
# Block ids: fixed leader, variable leader, bottom track and high-resolution bottom track.
_FIXED, _VARIABLE, _BOTTOM, _HIGH_RESOLUTION_BOTTOM = 0x0000, 0x0080, 0x0600, 0x5803
_HEADER = struct.Struct("<2sHxBH")  # sync, length, number of blocks, first offset


class Pd0(Frames[Message]):
    """A decoder of PD0 ensembles."""

    SYNC = b"\x7f"

    def _frame_size(self, data: bytes, start: int) -> int:
        """Return the size of the ensemble at `data[start]`, or NEED_MORE. Raise ValueError if none can start there."""
        if len(data) < start + _HEADER.size:
            return NEED_MORE
        sync, length, blocks, first = _HEADER.unpack_from(data, start)
        if sync != b"\x7f\x7f" or not (blocks and 6 + 2 * blocks <= first < length <= MAX_BYTES):
            raise ValueError("impossible header")
        return int(length) + 2

    def _parse(self, frame: bytes) -> Message:
        """Return an ensemble's bottom-track ping, or an `Other` if it has no bottom track."""
        teledyne.verify_checksum(frame)
        offsets = sorted(struct.unpack_from(f"<{frame[5]}H", frame, 6))
        ends = [*offsets[1:], len(frame) - 2]
        blocks = {int.from_bytes(frame[a : a + 2], "little"): frame[a:b] for a, b in zip(offsets, ends, strict=True)}
        if _BOTTOM not in blocks:
            return Other("profile", {"blocks": sorted(blocks)})
        transform, bottom = blocks[_FIXED][25], blocks[_BOTTOM]
        *low_cm, across, along, up = struct.unpack_from("<4H3h", bottom, 16)
        ranges_cm = [low + (high << 16) for low, high in zip(low_cm, bottom[77:81].ljust(4, b"\0"), strict=True)]
        velocities_mmps: list[float] = [across, along, up]
        if teledyne.BAD_VELOCITY not in velocities_mmps:
            high_resolution = blocks.get(_HIGH_RESOLUTION_BOTTOM)  # this block gives the vehicle's motion
            velocities_mmps = (
                [v / 100 for v in struct.unpack_from("<3i", high_resolution, 2)]
                if high_resolution
                else [-v for v in velocities_mmps]
            )
        return teledyne.make_ping(
            transform >> 3 & 3, velocities_mmps, teledyne.mean_range_m(ranges_cm), bool(transform & 4)
        )


def encode(ping: Dvl) -> bytes:
    """Return `ping` as a PD0 ensemble in ship axes, with the two leaders and a bottom-track block."""
    fixed, variable, bottom = bytearray(58), bytearray(77), bytearray(81)
    fixed[25] = teledyne.SHIP << 3 | 1
    struct.pack_into("<H", variable, 0, _VARIABLE)
    struct.pack_into(
        "<H14x4H4h", bottom, 0, _BOTTOM, *teledyne.encode_ranges(ping), *teledyne.encode_velocities(ping, -1)
    )
    offsets = 12, 12 + len(fixed), 12 + len(fixed) + len(variable)
    header = struct.pack("<2sHxB3H", b"\x7f\x7f", offsets[2] + len(bottom) + 2, 3, *offsets)
    return teledyne.with_checksum(header + fixed + variable + bottom + bytes(2))
