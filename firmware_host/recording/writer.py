"""Writes one file of a recording: which topic holds what."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ctrl_core.files.release import RELEASE
from ctrl_core.files.schema import FORMAT, Document
from firmware_host.recording import layout, names, ros
from firmware_host.recording.packer import Packer

NO_SCHEMA = 0


class RecordingWriter:
    """`header` describes the run, and opens the file. Times are nanoseconds on the run's own clock."""

    def __init__(self, path: Path, header: Document) -> None:
        self._file = path.open("xb")
        self._packer = Packer(self._file, profile="ros2", library="planesman")
        self._channels: dict[str, int] = {}
        self._poses = ros.Poses()
        self.add_json("/config", 0, {"format": FORMAT, "version": RELEASE, "names": names.CURRENT, **header})

    @property
    def size(self) -> int:
        return self._file.tell()

    def add_json(self, topic: str, time_ns: int, content: Any) -> None:
        if topic not in self._channels:
            # ROS's readers refuse a file that has a JSON schema.
            self._channels[topic] = self._packer.add_channel(topic, "json", NO_SCHEMA)
        self._packer.add_message(self._channels[topic], time_ns, json.dumps(content).encode())

    def add_record(self, topic: str, record: np.dtype[np.void], time_ns: int, data: bytes, wake: int = 0) -> None:
        channel = self._channels.get(topic) or self._register(topic, layout.schema_of(record))
        self._packer.add_message(channel, time_ns, layout.CDR + data, wake)

    def add_records(self, topic: str, records: np.ndarray) -> None:
        """Many at once, each at its own `time_s`."""
        if not len(records):
            return
        channel = self._channels.get(topic) or self._register(topic, layout.schema_of(records.dtype))
        self._packer.add_block(channel, np.rint(records["time_s"] * 1e9).astype(int), layout.CDR, records)
        if poses := list(self._poses.due(topic, records)):
            (kind, *_), times_ns, data = zip(*poses, strict=True)
            rows = np.frombuffer(b"".join(data), f"V{len(data[0])}")
            self._packer.add_block(self._ros_channel(kind), np.array(times_ns), b"", rows)

    def add_ros(self, topic: ros.Topic, time_ns: int, data: bytes) -> None:
        self._packer.add_message(self._ros_channel(topic), time_ns, data)

    def add_bytes(self, topic: str, port: int, time_ns: int, data: bytes, wake: int) -> None:
        channel = self._channels.get(topic) or self._register(topic, layout.BYTES_SCHEMA)
        message = layout.BYTES_HEADER.pack(layout.CDR, port, len(data)) + data
        self._packer.add_message(channel, time_ns, message, wake)

    def flush(self) -> None:
        """Hand all that has been added to the operating system."""
        self._packer.flush()

    def close(self) -> None:
        with self._file:
            self._packer.finish()

    def _ros_channel(self, topic: ros.Topic) -> int:
        return self._channels.get(topic.name) or self._register(topic.name, topic.schema, topic.type)

    def _register(self, topic: str, schema: str, kind: str = "") -> int:
        kind = kind or "planesman/msg/" + topic.title().replace("/", "")
        number = self._packer.add_schema(kind, "ros2msg", schema)
        self._channels[topic] = self._packer.add_channel(topic, "cdr", number)
        return self._channels[topic]
