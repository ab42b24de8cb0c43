"""Writing of one file of a recording, with the encoding and schema of each topic."""

import json
from pathlib import Path

import numpy as np

from ctrl_core.files.release import RELEASE
from ctrl_core.files.schema import FORMAT, Document
from ctrl_core.onboard.events import Event
from firmware_host.recording import enum_names, layout, ros
from firmware_host.recording.mcap_writer import McapWriter

NO_SCHEMA = 0  # MCAP's schema id for a channel that has none


class RecordingWriter:
    """A writer of one new MCAP file of a recording.

    `header` describes the run, and is the file's first message. Times are nanoseconds on the run's own clock.
    """

    def __init__(self, path: Path, header: Document) -> None:
        self._file = path.open("xb")
        self._mcap = McapWriter(self._file, profile="ros2", library="planesman")
        self._channels: dict[str, int] = {}
        self._poses = ros.PoseSampler()
        self.add_json("/config", 0, {"format": FORMAT, "version": RELEASE, "names": enum_names.CURRENT, **header})

    @property
    def size(self) -> int:
        """The number of bytes written to the file so far."""
        return self._file.tell()

    def add_json(self, topic: str, time_ns: int, content: object) -> None:
        """Add `content` to `topic` as one JSON message."""
        if topic not in self._channels:
            # ROS's readers refuse a file that has a JSON schema.
            self._channels[topic] = self._mcap.add_channel(topic, "json", NO_SCHEMA)
        self._mcap.add_message(self._channels[topic], time_ns, json.dumps(content).encode())

    def add_event(self, time_ns: int, event: Event) -> None:
        self.add_json("/event", time_ns, event)

    def add_record(self, topic: str, dtype: np.dtype[np.void], time_ns: int, data: bytes, wake: int = 0) -> None:
        """Add the bytes of one struct of type `dtype` as a CDR message.

        `wake` is the number of the loop's wake-up, and is stored as the message's sequence number.
        """
        channel = self._channels.get(topic) or self._add_channel(topic, layout.schema_from_dtype(dtype))
        self._mcap.add_message(channel, time_ns, layout.CDR_HEADER + data, wake)

    def add_records(self, topic: str, records: np.ndarray) -> None:
        """Add each row of a structured array as a message at its own `time_s`, with sampled poses for viewers."""
        if not len(records):
            return
        channel = self._channels.get(topic) or self._add_channel(topic, layout.schema_from_dtype(records.dtype))
        self._mcap.add_block(channel, np.rint(records["time_s"] * 1e9).astype(int), layout.CDR_HEADER, records)
        if poses := list(self._poses.sample(topic, records)):
            (pose_topic, *_), times_ns, data = zip(*poses, strict=True)
            rows = np.frombuffer(b"".join(data), f"V{len(data[0])}")
            self._mcap.add_block(self._ros_channel(pose_topic), np.array(times_ns), b"", rows)

    def add_ros(self, topic: ros.Topic, time_ns: int, data: bytes) -> None:
        """Add a standard ROS 2 message that is already encoded as CDR."""
        self._mcap.add_message(self._ros_channel(topic), time_ns, data)

    def add_bytes(self, topic: str, port: int, time_ns: int, data: bytes, wake: int) -> None:
        """Add the bytes that were received or sent on `port` during the loop's wake-up number `wake`."""
        channel = self._channels.get(topic) or self._add_channel(topic, layout.BYTES_SCHEMA)
        message = layout.BYTES_HEADER.pack(layout.CDR_HEADER, port, len(data)) + data
        self._mcap.add_message(channel, time_ns, message, wake)

    def flush(self) -> None:
        """Pass everything that has been added to the operating system."""
        self._mcap.flush()

    def close(self) -> None:
        """Write the MCAP summary, and close the file."""
        with self._file:
            self._mcap.finish()

    def _ros_channel(self, topic: ros.Topic) -> int:
        """Return the channel id of a ROS topic, adding the channel on first use."""
        return self._channels.get(topic.name) or self._add_channel(topic.name, topic.schema, topic.type)

    def _add_channel(self, topic: str, schema: str, message_type: str = "") -> int:
        """Add a CDR channel and its schema, and return the channel's id.

        By default the type is named after the topic.
        """
        message_type = message_type or "planesman/msg/" + topic.title().replace("/", "")
        schema_id = self._mcap.add_schema(message_type, "ros2msg", schema)
        self._channels[topic] = self._mcap.add_channel(topic, "cdr", schema_id)
        return self._channels[topic]
