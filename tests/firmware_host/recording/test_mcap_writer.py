"""The packer, held against the library's writer and readers."""

import io
import struct
import zlib

import numpy as np
import pytest
import zstandard
from mcap import records
from mcap.reader import SeekingReader
from mcap.stream_reader import StreamReader
from mcap.writer import Writer

from firmware_host.recording import mcap_writer

ROWS = np.random.default_rng(1).normal(size=(5000, 60)).view([("values", "<f8", 60)])[:, 0]
TIMES_NS = 50 + 100 * np.arange(len(ROWS))
SINGLES = [(7, b"first", 3), (10**12, bytes(mcap_writer.CHUNK_BYTES + 5), 4), (2, b"", 2**32 - 1)]


@pytest.fixture(scope="module")
def ours():
    file = io.BytesIO()
    writer = mcap_writer.McapWriter(file, "ros2", "test")
    single = writer.add_channel("/single", "json", 0)
    writer.add_message(single, *SINGLES[0])
    block = writer.add_channel("/block", "cdr", writer.add_schema("a/msg/Row", "ros2msg", "float64[60] values"))
    writer.add_block(block, TIMES_NS[:4000], b"head", ROWS[:4000])
    writer.flush()
    writer.flush()
    for message in SINGLES[1:]:
        writer.add_message(single, *message)
    writer.add_block(block, TIMES_NS[4000::2], b"head", ROWS[4000::2])
    writer.finish()
    return file.getvalue()


def theirs():
    file = io.BytesIO()
    writer = Writer(file)
    writer.start("ros2", "test")
    single = writer.register_channel("/single", "json", 0)
    block = writer.register_channel(
        "/block", "cdr", writer.register_schema("a/msg/Row", "ros2msg", b"float64[60] values")
    )
    for time_ns, data, sequence in SINGLES:
        writer.add_message(single, time_ns, data, time_ns, sequence)
    for row in [*range(4000), *range(4000, 5000, 2)]:
        writer.add_message(block, int(TIMES_NS[row]), b"head" + ROWS[row].tobytes(), int(TIMES_NS[row]))
    writer.finish()
    return file.getvalue()


def test_it_holds_what_the_librarys_writer_would(ours):
    found, wanted = (SeekingReader(io.BytesIO(data), validate_crcs=True) for data in (ours, theirs()))
    assert list(found.iter_messages()) == list(wanted.iter_messages())
    statistics = [vars(reader.get_summary().statistics) | {"chunk_count": 0} for reader in (found, wanted)]
    assert statistics[0] == statistics[1]


def test_every_index_points_at_what_it_names(ours):
    def record_at(offset):
        return next(iter(StreamReader(io.BytesIO(ours[offset:]), skip_magic=True, emit_chunks=True).records))

    summary, indexed = SeekingReader(io.BytesIO(ours)).get_summary(), 0
    assert len(summary.chunk_indexes) == summary.statistics.chunk_count > 3
    for entry in summary.chunk_indexes:
        content = zstandard.decompress(record_at(entry.chunk_start_offset).data)
        end = entry.chunk_start_offset + entry.chunk_length
        assert min(entry.message_index_offsets.values()) == end
        assert isinstance(record_at(end + entry.message_index_length), records.Chunk | records.DataEnd)
        for channel, offset in entry.message_index_offsets.items():
            for time_ns, place in record_at(offset).records:
                assert struct.unpack_from("<B8xH4xQ", content, place) == (5, channel, time_ns)
                indexed += 1
    assert indexed == summary.statistics.message_count


def test_the_summary_has_its_checksum(ours):
    start, _, crc = struct.unpack("<QQI", ours[-28:-8])
    assert crc == zlib.crc32(ours[start:-12])
