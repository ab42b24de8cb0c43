"""Packs messages into an MCAP file: compressed, indexed chunks, and a summary at the end.

The library's own writer spends some ten microseconds on a message, several times what a simulated tick takes. So
messages, their chunks and their indexes are packed here, by the block where they can be. The rest is the library's.
"""

import struct
import zlib
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC
from zstandard import ZstdCompressor

CHUNK_BYTES = 1 << 20
# Blocks come as fast as they can be written. For them, half as many bytes again buys several times the speed.
LEVEL, BLOCK_LEVEL = 3, -20

_OPENING = struct.Struct("<BQ")  # of any record: its opcode, and the length of the rest
_MESSAGE = struct.Struct("<BQHIQQ")
_IS_MESSAGE, _MESSAGE_FIELD_BYTES = int(Opcode.MESSAGE), _MESSAGE.size - _OPENING.size
_MESSAGE_FIELDS = [
    *(("opcode", "u1"), ("length", "<u8"), ("channel", "<u2")),
    *(("sequence", "<u4"), ("log_time", "<u8"), ("publish_time", "<u8")),
]
_CHUNK = struct.Struct("<BQQQQII4sQ")  # then the compressed records
_COMPRESSION = b"zstd"
_INDEX = struct.Struct("<BQHI")  # then a time and an offset for each message
_CRC_BYTES = 4


def _packed(items: Iterable[records.McapRecord]) -> bytes:
    builder = RecordBuilder()
    for item in items:
        item.write(builder)
    return bytes(builder.end())


class Packer:
    """Writes to `file`, and leaves it open. Times are nanoseconds."""

    def __init__(self, file: BinaryIO, profile: str, library: str) -> None:
        self._file = file
        self._schemas: list[records.Schema] = []
        self._channels: list[records.Channel] = []
        self._chunks: list[records.ChunkIndex] = []
        self._counts: Counter[int] = Counter()
        self._compressors = {level: ZstdCompressor(level) for level in (LEVEL, BLOCK_LEVEL)}
        self._level = LEVEL
        self._chunk, self._used = bytearray(), 0  # reused, since fresh memory is slow
        self._indexes: defaultdict[int, array[int]] = defaultdict(lambda: array("Q"))
        file.write(MCAP0_MAGIC + _packed([records.Header(profile, library)]))

    def add_schema(self, name: str, encoding: str, text: str) -> int:
        schema = records.Schema(id=len(self._schemas) + 1, name=name, encoding=encoding, data=text.encode())
        self._schemas.append(schema)
        self._append(_packed([schema]))
        return schema.id

    def add_channel(self, topic: str, encoding: str, schema: int) -> int:
        number = len(self._channels) + 1
        channel = records.Channel(id=number, topic=topic, message_encoding=encoding, metadata={}, schema_id=schema)
        self._channels.append(channel)
        self._append(_packed([channel]))
        return number

    def add_message(self, channel: int, time_ns: int, data: bytes, sequence: int = 0) -> None:
        opening = _MESSAGE.pack(_IS_MESSAGE, _MESSAGE_FIELD_BYTES + len(data), channel, sequence, time_ns, time_ns)
        index = self._indexes[channel]
        index.append(time_ns)
        index.append(self._used)
        self._append(opening + data)
        if self._used >= CHUNK_BYTES:
            self._end_chunk()

    def add_block(self, channel: int, times_ns: np.ndarray, prefix: bytes, rows: np.ndarray) -> None:
        """A message for each row: `prefix`, and then the row's bytes."""
        message = np.dtype([*_MESSAGE_FIELDS, ("prefix", f"V{len(prefix)}"), ("row", f"V{rows.itemsize}")])
        rows = rows.view(message["row"])
        while len(rows):
            count = min(max((CHUNK_BYTES - self._used) // message.itemsize, 0) + 1, len(rows))
            self._pack(message, channel, times_ns[:count], prefix, rows[:count])
            times_ns, rows = times_ns[count:], rows[count:]
            if self._used >= CHUNK_BYTES:
                self._end_chunk()

    def flush(self) -> None:
        self._end_chunk()
        self._file.flush()

    def finish(self) -> None:
        self._end_chunk()
        self._file.write(_packed([records.DataEnd(0)]))
        groups: dict[Opcode, Iterable[records.McapRecord]] = {
            Opcode.SCHEMA: self._schemas,
            Opcode.CHANNEL: self._channels,
            Opcode.STATISTICS: [self._statistics()],
            Opcode.CHUNK_INDEX: self._chunks,
        }
        start, summary, offsets = self._file.tell(), b"", []
        for opcode, items in groups.items():
            if group := _packed(items):
                offsets.append(records.SummaryOffset(opcode, start + len(summary), len(group)))
                summary += group
        summary += _packed([*offsets, records.Footer(start, start + len(summary), 0)])[:-_CRC_BYTES]
        self._file.write(summary + zlib.crc32(summary).to_bytes(_CRC_BYTES, "little") + MCAP0_MAGIC)

    def _append(self, data: bytes) -> None:
        start = self._used
        self._used = start + len(data)
        self._chunk[start : self._used] = data

    def _pack(self, message: np.dtype, channel: int, times_ns: np.ndarray, prefix: bytes, rows: np.ndarray) -> None:
        start, end = self._used, self._used + len(rows) * message.itemsize
        self._chunk += bytes(max(end - len(self._chunk), 0))
        block = np.frombuffer(self._chunk, message, len(rows), start)
        block["opcode"], block["length"] = Opcode.MESSAGE, message.itemsize - _OPENING.size
        block["channel"], block["sequence"] = channel, 0
        block["log_time"] = block["publish_time"] = times_ns
        block["prefix"], block["row"] = np.void(prefix), rows
        index = np.column_stack([times_ns, np.arange(start, end, message.itemsize)])
        self._indexes[channel].frombytes(index.astype(np.uint64).tobytes())
        self._used, self._level = end, BLOCK_LEVEL

    def _end_chunk(self) -> None:
        if not self._indexes:
            return
        indexes, size = {channel: np.asarray(index, "<u8") for channel, index in self._indexes.items()}, self._used
        with memoryview(self._chunk)[:size] as content:
            compressed, crc = self._compressors[self._level].compress(content), zlib.crc32(content)
        self._indexes.clear()
        self._used, self._level = 0, LEVEL
        times_ns = np.concatenate([index[::2] for index in indexes.values()])
        span = {"message_start_time": int(times_ns.min()), "message_end_time": int(times_ns.max())}
        start = self._file.tell()
        fields = *span.values(), size, crc, len(_COMPRESSION), _COMPRESSION, len(compressed)
        self._file.write(_CHUNK.pack(Opcode.CHUNK, _CHUNK.size - _OPENING.size + len(compressed), *fields))
        self._file.write(compressed)
        end = self._file.tell()
        offsets = {}
        for channel, index in indexes.items():
            offsets[channel] = self._file.tell()
            length = _INDEX.size - _OPENING.size + index.nbytes
            self._file.write(_INDEX.pack(Opcode.MESSAGE_INDEX, length, channel, index.nbytes) + index.tobytes())
            self._counts[channel] += len(index) // 2
        self._chunks.append(
            records.ChunkIndex(
                chunk_start_offset=start,
                chunk_length=end - start,
                message_index_offsets=offsets,
                message_index_length=self._file.tell() - end,
                compression=_COMPRESSION.decode(),
                compressed_size=len(compressed),
                uncompressed_size=size,
                **span,
            )
        )

    def _statistics(self) -> records.Statistics:
        return records.Statistics(
            message_count=self._counts.total(),
            schema_count=len(self._schemas),
            channel_count=len(self._channels),
            attachment_count=0,
            metadata_count=0,
            chunk_count=len(self._chunks),
            message_start_time=min((chunk.message_start_time for chunk in self._chunks), default=0),
            message_end_time=max((chunk.message_end_time for chunk in self._chunks), default=0),
            channel_message_counts=dict(self._counts),
        )
