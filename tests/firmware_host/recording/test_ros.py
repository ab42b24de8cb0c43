"""Recordings as another library reads them, by its own copy of ROS 2's message definitions."""

from collections import defaultdict

import numpy as np
import pytest
from flying import scenario
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from firmware_host.recording import journal, layout, recorder, ros
from firmware_host.recording.reader import read_recording
from hil.runners.simulation import Simulation

STOCK = get_typestore(Stores.ROS2_JAZZY)
CLIMB = [[0, 0, 50], [600, 800, 20]]


def messages_of(path):
    found = defaultdict(list)
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            if connection.ext.serialization_format == "json":
                assert path.is_file()
            elif connection.msgtype.startswith("planesman"):
                found[connection.topic].append(reader.deserialize(data, connection.msgtype))
            else:
                assert reader.typestore.hash_rihs01(connection.msgtype) == STOCK.hash_rihs01(connection.msgtype)
                found[connection.topic].append(STOCK.deserialize_cdr(data, connection.msgtype))
    return found


def place(stamped):
    return [getattr(stamped.pose.position, axis) for axis in "xyz"]


def turn(stamped):
    return Rotation.from_quat([getattr(stamped.pose.orientation, axis) for axis in "xyzw"])


def test_a_simulated_run_is_a_bag_with_its_poses_and_its_path(tmp_path):
    simulation = Simulation(scenario(duration_s=20, path__control_points=CLIMB))
    with simulation.recording(tmp_path) as sink:
        simulation.run(sink=sink)
    recording, bag = read_recording(tmp_path), messages_of(tmp_path)
    assert bag.keys() == messages_of(tmp_path / "recording.mcap").keys() == {"/tick", "/pose", "/path"}
    assert [tick.time_s for tick in bag["/tick"]] == recording.ticks["time_s"].tolist()

    (path,) = bag["/path"]
    assert np.array([place(path.poses[0]), place(path.poses[-1])]) == pytest.approx(
        np.array([[0, 0, -50], [800, 600, -20]])
    )
    assert turn(path.poses[7]).apply([1000.45, 0, 0]) == pytest.approx([800, 600, 30], abs=0.01)

    for poses, states in (
        (bag["/pose"], recording.ticks),
        (messages_of(tmp_path / "truth.mcap")["/true_pose"], recording.truth),
    ):
        stamp = poses[-1].header.stamp
        north, east, depth = states["position_m"][np.abs(states["time_s"] - stamp.sec - stamp.nanosec / 1e9).argmin()]
        assert (place(poses[-1]), poses[-1].header.frame_id) == ([east, north, -depth], path.header.frame_id)
        assert len(poses) == pytest.approx(20 / ros.POSE_EVERY_S, abs=2)


def test_a_vehicles_rotated_parts_are_one_bag_and_a_tilted_pose_is_in_ros_axes(tmp_path):
    attitude = Rotation.from_euler("ZYX", [0.7, 0.3, -0.5])
    parts = recorder.RotatingWriter(
        tmp_path,
        {"source": "run"},
        100_000,
        None,
        ros.encode_planned_path(scenario(path__control_points=[[0, 0, 50], [9, 0, 50]]).config.mission.curve)[2],
    )
    tick = np.zeros(1, layout.TICK_DTYPE)
    for number in range(1000):
        tick["time_s"], tick["attitude"] = number, np.roll(attitude.as_quat(), 1)
        tick["plane_rad"] = np.random.default_rng(number).normal(size=16)
        parts.add(journal.TICK, 0, number, number * 10**9, tick.tobytes())
        parts.add(journal.SENT, 3, number, number * 10**9, b"odd")
        if number % 20 == 19:
            parts.flush(last=number == 999)
    bag = messages_of(tmp_path)
    assert not (tmp_path / "recording.mcap").exists()
    assert [tick.time_s for tick in bag["/tick"]] == read_recording(tmp_path).ticks["time_s"].tolist()
    assert (bytes(bag["/sent"][-1].data), len(bag["/path"])) == (b"odd", len(layout.list_parts(tmp_path)))
    for ours, theirs in (([1, 0, 0], [1, 0, 0]), ([0, -1, 0], [0, 1, 0])):  # the nose, and the port side
        north, east, down = attitude.apply(ours)
        assert turn(bag["/pose"][-1]).apply(theirs) == pytest.approx([east, north, -down])
