"""Standard ROS 2 messages that let a viewer draw a recording, and the metadata that makes its folder a bag.

Only these messages use ROS's axes: east-north-up in the frame `map`, and forward-left-up on the vehicle.
"""

import json
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from mcap.reader import SeekingReader

from ctrl_core.arrays import Array
from ctrl_core.files.schema import FORMAT
from firmware_host.recording.layout import CDR_HEADER, METADATA_FILE, list_parts

if TYPE_CHECKING:  # the recorder does without SciPy
    from ctrl_core.paths.bernstein import Path as Curve

POSE_TOPICS = {"/tick": "/pose", "/truth": "/true_pose"}  # from each topic of states to the topic of its poses
PATH_TOPIC = "/path"
POSE_EVERY_S = 0.5
PATH_STEP_M = 2.0  # the spacing of the planned path's poses
MAX_PATH_POSES = 20_000

# Each message type depends on all those after it.
_DEFINITIONS = {
    "nav_msgs/Path": "std_msgs/Header header\ngeometry_msgs/PoseStamped[] poses\n",
    "geometry_msgs/PoseStamped": "std_msgs/Header header\ngeometry_msgs/Pose pose\n",
    "geometry_msgs/Pose": "geometry_msgs/Point position\ngeometry_msgs/Quaternion orientation\n",
    "geometry_msgs/Point": "float64 x\nfloat64 y\nfloat64 z\n",
    "geometry_msgs/Quaternion": "float64 x\nfloat64 y\nfloat64 z\nfloat64 w\n",
    "std_msgs/Header": "builtin_interfaces/Time stamp\nstring frame_id\n",
    "builtin_interfaces/Time": "int32 sec\nuint32 nanosec\n",
}
# With its terminator this name is four bytes long, so that CDR pads nothing.
_FRAME = b"map"
_HEADER = np.dtype([("sec", "<i4"), ("nanosec", "<u4"), ("frame_length", "<u4"), ("frame", "S4")])
_POSE = np.dtype([("header", _HEADER), ("position", "<f8", 3), ("orientation", "<f8", 4)])
# Converts an attitude quaternion (w, x, y, z; forward-starboard-down to NED) to ROS's axes and order (x, y, z, w).
_TO_ROS = math.sqrt(0.5) * np.array([[0, 1, 1, 0], [0, 1, -1, 0], [1, 0, 0, -1], [1, 0, 0, 1]])


class Topic(NamedTuple):
    """A ROS 2 topic: its name, its message type and that type's full definition."""

    name: str
    type: str
    schema: str  # as ros2msg

    @classmethod
    def from_type(cls, name: str, message_type: str) -> "Topic":
        """Return the topic `name` for a standard message type, with the definitions of all the types that it uses."""
        types = list(_DEFINITIONS)
        dependencies = (
            f"{'=' * 80}\nMSG: {other}\n{_DEFINITIONS[other]}" for other in types[types.index(message_type) + 1 :]
        )
        return cls(name, message_type.replace("/", "/msg/"), _DEFINITIONS[message_type] + "".join(dependencies))


Message = tuple[Topic, int, bytes]  # with its time in nanoseconds, and its CDR
PATH = Topic.from_type(PATH_TOPIC, "nav_msgs/Path")
_POSE_TOPIC_BY_SOURCE = {
    source: Topic.from_type(name, "geometry_msgs/PoseStamped") for source, name in POSE_TOPICS.items()
}


def _to_ros_poses(times_ns: np.ndarray, positions_m: Array, attitudes: Array) -> np.ndarray:
    """Return an array of PoseStamped records in ROS's axes, from NED positions and attitudes."""
    poses = np.zeros(len(times_ns), _POSE)
    header = poses["header"]
    header["sec"], header["nanosec"] = np.divmod(times_ns, 10**9)
    header["frame_length"], header["frame"] = len(_FRAME) + 1, _FRAME
    poses["position"] = positions_m[:, [1, 0, 2]] * [1, 1, -1]
    poses["orientation"] = attitudes @ _TO_ROS.T
    return poses


class PoseSampler:
    """A sampler that turns one topic's ticks or true states into poses, no more often than a viewer needs."""

    def __init__(self) -> None:
        self._last_slot = -1.0

    def sample(self, topic: str, records: np.ndarray) -> Iterator[Message]:
        """Yield a pose message for the first of `records` in each new pose period. `topic` is "/tick" or "/truth"."""
        slots = np.append(self._last_slot, np.floor(records["time_s"] / POSE_EVERY_S))
        self._last_slot = slots[-1]
        if not len(rows := np.flatnonzero(slots[1:] != slots[:-1])):
            return
        times_ns = np.rint(records["time_s"][rows] * 1e9).astype(int)
        data = _to_ros_poses(times_ns, records["position_m"][rows], records["attitude"][rows]).tobytes()
        for start, time_ns in zip(range(0, len(data), _POSE.itemsize), times_ns.tolist(), strict=True):
            yield _POSE_TOPIC_BY_SOURCE[topic], time_ns, CDR_HEADER + data[start : start + _POSE.itemsize]


def encode_planned_path(curve: "Curve") -> Message:
    """Return the planned path as a nav_msgs/Path message. Each pose points along the path, and has no roll."""
    count = min(math.ceil(curve.length_m / PATH_STEP_M) + 1, MAX_PATH_POSES)
    points, tangents, _ = curve.sample(np.linspace(0, curve.length_m, count))
    north, east, down = tangents.T
    yaw, pitch = np.arctan2(east, north) / 2, np.arctan2(-down, np.hypot(north, east)) / 2
    cy, sy, cp, sp = np.cos(yaw), np.sin(yaw), np.cos(pitch), np.sin(pitch)
    poses = _to_ros_poses(np.zeros(count, int), points, np.column_stack([cy * cp, -sy * sp, cy * sp, sy * cp]))
    header, data = poses["header"][0].tobytes(), poses.tobytes()
    # The count leaves the first position four bytes short of its alignment.
    first = header + count.to_bytes(4, "little") + header + bytes(4)
    return PATH, 0, CDR_HEADER + first + data[_HEADER.itemsize :]


class _PartSummary(NamedTuple):
    """The time span and the message counts of one file of a recording."""

    start_ns: int
    end_ns: int
    counts: Counter[tuple[str, str]]  # by topic and type


def _time_span_fields(start_ns: int, end_ns: int, counts: Counter[tuple[str, str]]) -> dict[str, object]:
    """Return the start time, duration and message count as fields of rosbag2's metadata."""
    times = {"starting_time": {"nanoseconds_since_epoch": start_ns}, "duration": {"nanoseconds": end_ns - start_ns}}
    return times | {"message_count": counts.total()}


class BagMetadata:
    """A writer of the metadata file that makes a run's folder a ROS 2 bag, by listing its closed parts and topics.

    ROS requires a single encoding in a bag, so the JSON topics are left out.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._parts: dict[str, _PartSummary] = {}

    def add(self, part: Path) -> None:
        """Read the summary of a closed part, add it to the list, and save the metadata file."""
        with part.open("rb") as file:
            summary = SeekingReader(file).get_summary()
        if summary and (statistics := summary.statistics):
            counts = {
                (channel.topic, summary.schemas[channel.schema_id].name): statistics.channel_message_counts.get(
                    channel_id, 0
                )
                for channel_id, channel in summary.channels.items()
                if channel.message_encoding == "cdr"
            }
            self._parts[part.name] = _PartSummary(
                statistics.message_start_time, statistics.message_end_time, Counter(counts)
            )
        self.save()

    def save(self) -> None:
        """Write the metadata file for the parts that still exist, or delete it if none do."""
        self._parts = {name: part for name, part in self._parts.items() if (self._folder / name).exists()}
        if not (parts := list(self._parts.values())):
            (self._folder / METADATA_FILE).unlink(missing_ok=True)
            return
        counts: Counter[tuple[str, str]] = sum((part.counts for part in parts), Counter())
        topic_defaults = {"serialization_format": "cdr", "offered_qos_profiles": ""}
        bag = {
            "version": 5,
            "storage_identifier": "mcap",
            **_time_span_fields(parts[0].start_ns, parts[-1].end_ns, counts),
            "topics_with_message_count": [
                {"topic_metadata": {"name": name, "type": message_type, **topic_defaults}, "message_count": count}
                for (name, message_type), count in counts.items()
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": list(self._parts),
            "files": [{"path": name, **_time_span_fields(*part)} for name, part in self._parts.items()],
        }
        text = json.dumps({"format": FORMAT, "rosbag2_bagfile_information": bag})  # JSON is YAML, and needs no library
        (self._folder / METADATA_FILE).write_text(text + "\n", encoding="utf-8")


def write_bag_metadata(folder: Path) -> None:
    """Write the ROS 2 bag metadata for a folder whose parts are all closed."""
    bag = BagMetadata(folder)
    for part in list_parts(folder):
        bag.add(part)
