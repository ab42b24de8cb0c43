"""Writes one MCAP file."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from mcap.writer import IndexType, Writer

from ctrl_core.files.release import RELEASE
from ctrl_core.files.schema import FORMAT, Document
from firmware_host.recording import layout, names, ros


class RecordingWriter:
    """`header` describes the run, and opens the file. Times are nanoseconds on the run's own clock."""

    def __init__(self, path: Path, header: Document) -> None:
        self._file = path.open("xb")
        self._writer = Writer(self._file, index_types=IndexType.CHUNK | IndexType.MESSAGE)
        self._channels: dict[str, int] = {}
        self._poses = ros.Poses()
        self._writer.start(profile="ros2", library="planesman")
        self.add_json("/config", 0, {"format": FORMAT, "version": RELEASE, "names": names.CURRENT, **header})

    @property
    def size(self) -> int:
        return self._file.tell()

    def add_json(self, topic: str, time_ns: int, content: Any) -> None:
        if topic not in self._channels:
            # With no schema, since ROS's readers refuse a file that has a JSON one.
            self._channels[topic] = self._writer.register_channel(topic, "json", 0)
        self._writer.add_message(self._channels[topic], time_ns, json.dumps(content).encode(), time_ns)

    def add_record(self, topic: str, record: np.dtype[np.void], time_ns: int, data: bytes, wake: int = 0) -> None:
        if topic not in self._channels:
            self._register(topic, "ros2msg", "cdr", layout.schema_of(record))
        self._writer.add_message(self._channels[topic], time_ns, layout.CDR + data, time_ns, wake)

    def add_records(self, topic: str, records: np.ndarray) -> None:
        """Many at once, each at its own `time_s`."""
        data, size = records.tobytes(), records.itemsize
        for row, time_ns in enumerate(np.rint(records["time_s"] * 1e9).astype(int).tolist()):
            self.add_record(topic, records.dtype, time_ns, data[row * size : (row + 1) * size])
        for pose in self._poses.due(topic, records):
            self.add_ros(*pose)

    def add_ros(self, topic: ros.Topic, time_ns: int, data: bytes) -> None:
        if topic.name not in self._channels:
            schema_id = self._writer.register_schema(topic.type, "ros2msg", topic.schema.encode())
            self._channels[topic.name] = self._writer.register_channel(topic.name, "cdr", schema_id)
        self._writer.add_message(self._channels[topic.name], time_ns, data, time_ns)

    def add_bytes(self, topic: str, port: int, time_ns: int, data: bytes, wake: int) -> None:
        if topic not in self._channels:
            self._register(topic, "ros2msg", "cdr", layout.BYTES_SCHEMA)
        message = layout.BYTES_HEADER.pack(layout.CDR, port, len(data)) + data
        self._writer.add_message(self._channels[topic], time_ns, message, time_ns, wake)

    def flush(self) -> None:
        """Hand all that has been added to the operating system."""
        self._writer.flush()

    def close(self) -> None:
        with self._file:
            self._writer.finish()

    def _register(self, topic: str, schema_encoding: str, message_encoding: str, schema: str) -> None:
        name = "planesman/msg/" + topic.title().replace("/", "")
        schema_id = self._writer.register_schema(name, schema_encoding, schema.encode())
        self._channels[topic] = self._writer.register_channel(topic, message_encoding, schema_id)
