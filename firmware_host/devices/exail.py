"""Decoder and encoder for the Exail (iXblue) STDBIN format, versions 2 to 5.

Its body axes are forward, port and up, so its pitch is positive bow down.
"""

import math
import struct
from functools import lru_cache

from ctrl_core.rotations import euler_from_quaternion, quaternion_from_euler
from firmware_host.devices.framing import NEED_MORE, MultiMessageFrames
from firmware_host.devices.messages import SECONDS_PER_DAY, Dvl, Fix, Imu, Message, Other

MAX_BYTES = 2048  # every block at once takes under half of this
_START = b"IX"
_CHECKSUM_BYTES = 4
_TICKS_PER_S = 10_000  # the unit of a frame's time stamp
# The header of each version. Its fields are the navigation blocks' mask, the frame's size and its time.
_HEADERS = {version: struct.Struct(f">3xI{skipped}xHI4x") for version, skipped in {2: 4, 3: 8, 4: 10, 5: 10}.items()}
# The size in bytes of each navigation block, indexed by its bit in the mask.
_BLOCK_SIZES = [12, 12, 16, 8, 12, 12, 12, 21, 16, 12, 12, 8, 8, 4, 8, 16]
_BLOCK_SIZES += [12, 4, 4, 12, 4, 12, 12, 12, 8, 12, 16, 12, 12, 12, 12]
# The mask bits of the blocks that are decoded.
_ATTITUDE, _RATES, _POSITION, _POSITION_ERROR, _VELOCITY, _STATUS = 0, 5, 7, 8, 9, 17
_BLOCKS = {
    _ATTITUDE: struct.Struct(">3f"),  # heading, roll, pitch
    _RATES: struct.Struct(">3f"),
    _POSITION: struct.Struct(">2d5x"),
    _POSITION_ERROR: struct.Struct(">2f8x"),
    _VELOCITY: struct.Struct(">3f"),  # north, east, up
    _STATUS: struct.Struct(">I"),
}
_ATTITUDE_INVALID, _ALIGNING, _FAILED = 1 << 26, 1 << 27, 1 << 31  # bits of the status block


@lru_cache(maxsize=16)
def _block_offsets(mask: int) -> tuple[dict[int, int], int]:
    """Return the offset of each decoded block by its mask bit, and the total size of all the blocks in `mask`."""
    offsets, end = {}, 0
    for bit, size in enumerate(_BLOCK_SIZES):
        if mask >> bit & 1:
            if bit in _BLOCKS:
                offsets[bit] = end
            end += size
    return offsets, end


def _decode_imu(blocks: dict[int, tuple[float, ...]], valid: bool, time_s: float) -> Imu:
    """Return a frame's attitude and body rates, converted to radians and forward-starboard-down axes."""
    heading, roll, pitch = map(math.radians, blocks[_ATTITUDE])
    p, q, r = map(math.radians, blocks.get(_RATES, (0, 0, 0)))
    rates = (p, -q, -r) if _RATES in blocks else None
    return Imu(quaternion_from_euler(roll, -pitch, heading), rates, None, valid, time_s)


def _decode_fix(blocks: dict[int, tuple[float, ...]], valid: bool, time_s: float) -> Fix:
    """Return a frame's position, with the larger of its two horizontal standard deviations as the error."""
    latitude_deg, longitude_deg = blocks[_POSITION]
    error_m = max(blocks[_POSITION_ERROR]) if _POSITION_ERROR in blocks else None
    return Fix(valid, latitude_deg, math.remainder(longitude_deg, 360), error_m=error_m, device_time_s=time_s)


class Exail(MultiMessageFrames):
    """A decoder of STDBIN frames."""

    SYNC = _START[:1]

    def _frame_size(self, data: bytes, start: int) -> int:
        """Return the size that the header at `data[start]` states, if the blocks in its mask fit, or NEED_MORE."""
        if not _START.startswith(data[start : start + 2]):
            raise ValueError("not the second sync byte")
        if len(data) < start + 3 or len(data) < start + (header := _HEADERS[data[start + 2]]).size:
            return NEED_MORE
        mask, size, _ = header.unpack_from(data, start)
        if not header.size + _block_offsets(mask)[1] + _CHECKSUM_BYTES <= size <= MAX_BYTES:
            raise ValueError("impossible length")
        return int(size)

    def _parse(self, frame: bytes) -> list[Message]:
        """Check a frame's checksum, and return its attitude, velocity and position as separate messages."""
        if sum(frame[:-_CHECKSUM_BYTES]) != int.from_bytes(frame[-_CHECKSUM_BYTES:], "big"):
            raise ValueError("bad checksum")
        header = _HEADERS[frame[2]]
        mask, _, ticks = header.unpack_from(frame)
        unpacked = {
            bit: _BLOCKS[bit].unpack_from(frame, header.size + offset)
            for bit, offset in _block_offsets(mask)[0].items()
        }
        # A unit that is still aligning may fill a block with NaN, which spoils only that block.
        blocks = {bit: values for bit, values in unpacked.items() if math.isfinite(sum(values))}
        (status,), time_s = blocks.get(_STATUS, (0,)), ticks / _TICKS_PER_S
        valid = not status & (_ATTITUDE_INVALID | _ALIGNING | _FAILED)
        messages: list[Message] = [_decode_imu(blocks, valid, time_s)] if _ATTITUDE in blocks else []
        if _VELOCITY in blocks:
            north, east, up = blocks[_VELOCITY]
            messages.append(Dvl(valid, "ned", (north, east, -up) if valid else None))
        if _POSITION in blocks:
            messages.append(_decode_fix(blocks, valid, time_s))
        return messages or [Other("packet", {"mask": mask})]


def _reading_to_blocks(reading: Imu | Dvl | Fix) -> dict[int, tuple[float, ...]]:
    """Return the values of the navigation blocks that carry `reading`, by mask bit."""
    if isinstance(reading, Fix):
        return {_POSITION: (reading.latitude_deg or 0, (reading.longitude_deg or 0) % 360)}
    if isinstance(reading, Dvl):
        north, east, down = reading.velocity_mps or (0, 0, 0)
        return {_VELOCITY: (north, east, -down)}
    roll, pitch, heading = map(math.degrees, euler_from_quaternion(reading.quaternion or (1, 0, 0, 0)))
    p, q, r = map(math.degrees, reading.rate_radps or (0, 0, 0))
    return {_ATTITUDE: (heading % 360, roll, -pitch), _RATES: (p, -q, -r)}


def encode(reading: Imu | Dvl | Fix) -> bytes:
    """Return `reading` as a version 3 STDBIN frame."""
    blocks, version = _reading_to_blocks(reading) | {_STATUS: (0 if reading.valid else _ATTITUDE_INVALID,)}, 3
    data = b"".join(_BLOCKS[bit].pack(*values) for bit, values in blocks.items())
    ticks = round(_TICKS_PER_S * (reading.device_time_s or 0)) % (_TICKS_PER_S * SECONDS_PER_DAY)
    header = _HEADERS[version]
    packed_header = header.pack(sum(1 << bit for bit in blocks), header.size + len(data) + _CHECKSUM_BYTES, ticks)
    body = _START + bytes([version]) + packed_header[3:] + data
    return body + sum(body).to_bytes(_CHECKSUM_BYTES, "big")
