"""A fast MCAP writer, which makes compressed, indexed chunks and a summary at the end.

The mcap library's own writer spends some ten microseconds on a message, several times what a simulated tick takes. So
messages, their chunks and their indexes are packed here, many at a time where possible. The library serialises the
other records.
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
# zstd levels. Blocks arrive as fast as they can be written, so they trade 50 % more bytes for several times the speed.
COMPRESSION_LEVEL, BLOCK_COMPRESSION_LEVEL = 3, -20

_RECORD_HEADER = struct.Struct("<BQ")  # the opcode, and the length of the rest
_MESSAGE = struct.Struct("<BQHIQQ")
_MESSAGE_OPCODE, _MESSAGE_FIELD_BYTES = int(Opcode.MESSAGE), _MESSAGE.size - _RECORD_HEADER.size
_MESSAGE_FIELDS = [
    *(("opcode", "u1"), ("length", "<u8"), ("channel", "<u2")),
    *(("sequence", "<u4"), ("log_time", "<u8"), ("publish_time", "<u8")),
]
_CHUNK = struct.Struct("<BQQQQII4sQ")  # then the compressed records
_COMPRESSION = b"zstd"
_INDEX = struct.Struct("<BQHI")  # then a time and an offset for each message
_CRC_BYTES = 4


def _serialise(items: Iterable[records.McapRecord]) -> bytes:
    """Return the bytes of these MCAP records, one after another."""
    builder = RecordBuilder()
    for item in items:
        item.write(builder)
    return bytes(builder.end())


class McapWriter:
    """A writer of MCAP to an open `file`, which it does not close. Times are in nanoseconds."""

    def __init__(self, file: BinaryIO, profile: str, library: str) -> None:
        self._file = file
        self._schemas: list[records.Schema] = []
        self._channels: list[records.Channel] = []
        self._chunks: list[records.ChunkIndex] = []
        self._counts: Counter[int] = Counter()
        self._compressors = {level: ZstdCompressor(level) for level in (COMPRESSION_LEVEL, BLOCK_COMPRESSION_LEVEL)}
        self._level = COMPRESSION_LEVEL
        self._chunk, self._used = bytearray(), 0  # reused, because allocating new memory is slow
        self._indexes: defaultdict[int, array[int]] = defaultdict(lambda: array("Q"))
        file.write(MCAP0_MAGIC + _serialise([records.Header(profile, library)]))

    def add_schema(self, name: str, encoding: str, text: str) -> int:
        """Add a schema, and return its id."""
        schema = records.Schema(id=len(self._schemas) + 1, name=name, encoding=encoding, data=text.encode())
        self._schemas.append(schema)
        self._append(_serialise([schema]))
        return schema.id

    def add_channel(self, topic: str, encoding: str, schema: int) -> int:
        """Add a channel that uses the schema with this id, and return the channel's id."""
        channel_id = len(self._channels) + 1
        channel = records.Channel(id=channel_id, topic=topic, message_encoding=encoding, metadata={}, schema_id=schema)
        self._channels.append(channel)
        self._append(_serialise([channel]))
        return channel_id

    def add_message(self, channel: int, time_ns: int, data: bytes, sequence: int = 0) -> None:
        """Add one message to the current chunk, and write the chunk if it is full."""
        header = _MESSAGE.pack(_MESSAGE_OPCODE, _MESSAGE_FIELD_BYTES + len(data), channel, sequence, time_ns, time_ns)
        index = self._indexes[channel]
        index.append(time_ns)
        index.append(self._used)
        self._append(header + data)
        if self._used >= CHUNK_BYTES:
            self._end_chunk()

    def add_block(self, channel: int, times_ns: np.ndarray, prefix: bytes, rows: np.ndarray) -> None:
        """Add one message for each row. Its data is `prefix` followed by the row's bytes."""
        message_dtype = np.dtype([*_MESSAGE_FIELDS, ("prefix", f"V{len(prefix)}"), ("row", f"V{rows.itemsize}")])
        rows = rows.view(message_dtype["row"])
        while len(rows):
            count = min(max((CHUNK_BYTES - self._used) // message_dtype.itemsize, 0) + 1, len(rows))
            self._append_rows(message_dtype, channel, times_ns[:count], prefix, rows[:count])
            times_ns, rows = times_ns[count:], rows[count:]
            if self._used >= CHUNK_BYTES:
                self._end_chunk()

    def flush(self) -> None:
        """Write the current chunk, and pass it to the operating system."""
        self._end_chunk()
        self._file.flush()

    def finish(self) -> None:
        """Write the last chunk, the summary and the footer."""
        self._end_chunk()
        self._file.write(_serialise([records.DataEnd(0)]))
        groups: dict[Opcode, Iterable[records.McapRecord]] = {
            Opcode.SCHEMA: self._schemas,
            Opcode.CHANNEL: self._channels,
            Opcode.STATISTICS: [self._statistics()],
            Opcode.CHUNK_INDEX: self._chunks,
        }
        start, summary, offsets = self._file.tell(), b"", []
        for opcode, items in groups.items():
            if group := _serialise(items):
                offsets.append(records.SummaryOffset(opcode, start + len(summary), len(group)))
                summary += group
        summary += _serialise([*offsets, records.Footer(start, start + len(summary), 0)])[:-_CRC_BYTES]
        self._file.write(summary + zlib.crc32(summary).to_bytes(_CRC_BYTES, "little") + MCAP0_MAGIC)

    def _append(self, data: bytes) -> None:
        """Append serialised records to the current chunk."""
        start = self._used
        self._used = start + len(data)
        self._chunk[start : self._used] = data

    def _append_rows(
        self, message_dtype: np.dtype, channel: int, times_ns: np.ndarray, prefix: bytes, rows: np.ndarray
    ) -> None:
        """Append one message for each row to the current chunk and its index, using array operations."""
        start, end = self._used, self._used + len(rows) * message_dtype.itemsize
        self._chunk += bytes(max(end - len(self._chunk), 0))
        block = np.frombuffer(self._chunk, message_dtype, len(rows), start)
        block["opcode"], block["length"] = Opcode.MESSAGE, message_dtype.itemsize - _RECORD_HEADER.size
        block["channel"], block["sequence"] = channel, 0
        block["log_time"] = block["publish_time"] = times_ns
        block["prefix"], block["row"] = np.void(prefix), rows
        index = np.column_stack([times_ns, np.arange(start, end, message_dtype.itemsize)])
        self._indexes[channel].frombytes(index.astype(np.uint64).tobytes())
        self._used, self._level = end, BLOCK_COMPRESSION_LEVEL

    def _end_chunk(self) -> None:
        """Compress and write the current chunk and its message indexes, if it holds any messages."""
        if not self._indexes:
            return
        indexes, size = {channel: np.asarray(index, "<u8") for channel, index in self._indexes.items()}, self._used
        with memoryview(self._chunk)[:size] as content:
            compressed, crc = self._compressors[self._level].compress(content), zlib.crc32(content)
        self._indexes.clear()
        self._used, self._level = 0, COMPRESSION_LEVEL
        times_ns = np.concatenate([index[::2] for index in indexes.values()])
        span = {"message_start_time": int(times_ns.min()), "message_end_time": int(times_ns.max())}
        start = self._file.tell()
        fields = *span.values(), size, crc, len(_COMPRESSION), _COMPRESSION, len(compressed)
        self._file.write(_CHUNK.pack(Opcode.CHUNK, _CHUNK.size - _RECORD_HEADER.size + len(compressed), *fields))
        self._file.write(compressed)
        end = self._file.tell()
        offsets = {}
        for channel, index in indexes.items():
            offsets[channel] = self._file.tell()
            length = _INDEX.size - _RECORD_HEADER.size + index.nbytes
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
        """Return the MCAP statistics record for all the chunks written."""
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
