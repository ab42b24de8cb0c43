"""A sequential MCAP reader, which reads a chunk at a time, so it needs no index and little memory.

The mcap library's own reader makes an object of every message and every index entry, which takes ten times as long.
"""

import io
import os
import struct
from collections.abc import Callable, Iterator
from pathlib import Path

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Schema
from mcap.stream_reader import get_chunk_data_stream
from mcap.writer import MCAP0_MAGIC
from zstandard import ZstdError

_RECORD_HEADER = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEADER = struct.Struct("<HIQ8x")  # channel, sequence, log time
_CORRUPTION_ERRORS = (McapError, ZstdError, struct.error, ValueError, LookupError, MemoryError, OverflowError)

RawMessage = tuple[str, int, int, bytes]  # topic, sequence, log time, data


class McapReader:
    """A reader of one MCAP file, which yields lists of the messages on the wanted topics, in the order written.

    Corrupt or truncated data ends the iteration without an error, and leaves `complete` False.
    """

    def __init__(self, path: Path, is_wanted: Callable[[str], bool]) -> None:
        self._path, self._is_wanted = path, is_wanted
        self._schemas_by_id: dict[int, str] = {}
        self._topics: dict[int, str] = {}  # the wanted ones, by channel id
        self.schemas: dict[str, str] = {}  # by topic
        self.complete = False

    def __iter__(self) -> Iterator[list[RawMessage]]:
        with self._path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if file.read(len(MCAP0_MAGIC)) != MCAP0_MAGIC:
                return
            try:
                while True:
                    opcode, length = _RECORD_HEADER.unpack(head := file.read(_RECORD_HEADER.size))
                    if not opcode or length > size - file.tell():  # a power cut may leave zeros
                        return
                    body = file.read(length)
                    if opcode == Opcode.FOOTER:
                        self.complete = file.read() == MCAP0_MAGIC
                        return
                    yield self._parse_records(_decompress_chunk(body) if opcode == Opcode.CHUNK else head + body)
            except _CORRUPTION_ERRORS:
                return

    def _parse_records(self, records: bytes) -> list[RawMessage]:
        """Return the wanted messages among consecutive MCAP records, and store any schemas and channels among them."""
        messages, end, size, topics = [], 0, len(records), self._topics
        unpack_header, header_size = _RECORD_HEADER.unpack_from, _RECORD_HEADER.size
        message_opcode = int(Opcode.MESSAGE)
        while end < size:
            opcode, length = unpack_header(records, end)
            start = end + header_size
            end = start + length
            if opcode == message_opcode:
                if (channel := records[start] | records[start + 1] << 8) in topics:
                    _, sequence, time_ns = _MESSAGE_HEADER.unpack_from(records, start)
                    messages.append((topics[channel], sequence, time_ns, records[start + _MESSAGE_HEADER.size : end]))
            elif opcode == Opcode.SCHEMA:
                schema = Schema.read(_as_stream(records[start:end]))
                self._schemas_by_id[schema.id] = schema.data.decode()
            elif opcode == Opcode.CHANNEL:
                declared = Channel.read(_as_stream(records[start:end]))
                if self._is_wanted(declared.topic):
                    topics[declared.id] = declared.topic
                self.schemas[declared.topic] = self._schemas_by_id.get(declared.schema_id, "")
        return messages


def _as_stream(data: bytes) -> ReadDataStream:
    return ReadDataStream(io.BytesIO(data))


def _decompress_chunk(chunk: bytes) -> bytes:
    """Return the records inside an MCAP chunk, after checking its CRC."""
    stream, length = get_chunk_data_stream(Chunk.read(_as_stream(chunk)), validate_crc=True)
    return stream.read(length)
