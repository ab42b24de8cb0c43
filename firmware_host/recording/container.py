"""Walks an MCAP file from its start, a chunk at a time, so that it needs no index and little memory.

The library's own stream makes an object of every message and every index entry, which takes ten times as long.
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

_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<HIQ8x")  # channel, sequence, log time
_DAMAGE = (McapError, ZstdError, struct.error, ValueError, LookupError, MemoryError, OverflowError)

Raw = tuple[str, int, int, bytes]  # topic, sequence, log time, data


class Container:
    """Gives the wanted messages in lists, in the order written. Damage ends it quietly, and leaves `whole` False."""

    def __init__(self, path: Path, wanted: Callable[[str], bool]) -> None:
        self._path, self._wanted = path, wanted
        self._definitions: dict[int, str] = {}
        self._topics: dict[int, str] = {}  # those that are wanted
        self.schemas: dict[str, str] = {}  # by topic
        self.whole = False

    def __iter__(self) -> Iterator[list[Raw]]:
        with self._path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if file.read(len(MCAP0_MAGIC)) != MCAP0_MAGIC:
                return
            try:
                while True:
                    opcode, length = _RECORD.unpack(head := file.read(_RECORD.size))
                    if not opcode or length > size - file.tell():  # a power cut may leave zeros
                        return
                    body = file.read(length)
                    if opcode == Opcode.FOOTER:
                        self.whole = file.read() == MCAP0_MAGIC
                        return
                    yield self._messages(_unpacked(body) if opcode == Opcode.CHUNK else head + body)
            except _DAMAGE:
                return

    def _messages(self, records: bytes) -> list[Raw]:
        found, end, size, topics = [], 0, len(records), self._topics
        opening, opening_size, is_message = _RECORD.unpack_from, _RECORD.size, int(Opcode.MESSAGE)
        while end < size:
            opcode, length = opening(records, end)
            start = end + opening_size
            end = start + length
            if opcode == is_message:
                if (channel := records[start] | records[start + 1] << 8) in topics:
                    _, sequence, time_ns = _MESSAGE.unpack_from(records, start)
                    found.append((topics[channel], sequence, time_ns, records[start + _MESSAGE.size : end]))
            elif opcode == Opcode.SCHEMA:
                schema = Schema.read(_stream(records[start:end]))
                self._definitions[schema.id] = schema.data.decode()
            elif opcode == Opcode.CHANNEL:
                declared = Channel.read(_stream(records[start:end]))
                if self._wanted(declared.topic):
                    topics[declared.id] = declared.topic
                self.schemas[declared.topic] = self._definitions.get(declared.schema_id, "")
        return found


def _stream(data: bytes) -> ReadDataStream:
    return ReadDataStream(io.BytesIO(data))


def _unpacked(chunk: bytes) -> bytes:
    stream, length = get_chunk_data_stream(Chunk.read(_stream(chunk)), validate_crc=True)
    return stream.read(length)
