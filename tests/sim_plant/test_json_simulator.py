"""The plant behind ArduPilot's JSON protocol. Packets are built, and replies read, without our own codec."""

import json
import socket
import struct
import subprocess
import sys

import numpy as np
import pytest
from flying import plant_of, scenario
from scipy.spatial.transform import Rotation

from hil.runners.bench import free_port
from sim_plant.emulator.json_simulator import JsonSimulator

STOPPED, TURNING = (0, 0, 1500), (1520, 1700, 1900)


def packet(frame, widths_us):
    return struct.pack("<HHI16H", 18458, 400, frame, *widths_us, *13 * [0])


@pytest.fixture
def physics():
    flown = scenario(vehicle="remus100", speed_mps=1.5, sea__current_mps=[0.2, -0.3])
    return JsonSimulator(flown.config, flown.world, plant_of(flown))


def test_it_lies_still_until_the_propeller_turns(physics):
    states = [json.loads(physics.answer(packet(frame, STOPPED))) for frame in range(3)]
    assert [state["timestamp"] for state in states] == [0.0025, 0.005, 0.0075]
    assert (states[-1]["position"], states[-1]["velocity"]) == ([0, 0, 50], [0, 0, 0])
    assert states[-1]["imu"] == {"gyro": [0, 0, 0], "accel_body": pytest.approx([0, 0, -9.80665])}


def test_a_strapdown_navigator_can_follow_it_from_its_imu_alone(physics):
    state = json.loads(physics.answer(packet(0, STOPPED)))
    attitude, velocity, position = Rotation.from_quat(np.roll(state["quaternion"], -1)), np.zeros(3), state["position"]
    for frame in range(1, 3000):
        state = json.loads(physics.answer(packet(frame, TURNING)))
        attitude *= Rotation.from_rotvec(0.0025 * np.array(state["imu"]["gyro"]))
        velocity += 0.0025 * (attitude.apply(state["imu"]["accel_body"]) + np.array([0, 0, 9.80665]))
        position += 0.0025 * velocity
        assert np.linalg.norm(state["imu"]["accel_body"]) < 12
    assert attitude.magnitude() > 0.3 and np.linalg.norm(velocity) > 0.5
    assert position == pytest.approx(state["position"], abs=0.05)


def test_a_repeated_frame_takes_no_step_and_a_reboot_starts_the_clock_again(physics):
    replies = [physics.answer(packet(frame, TURNING)) for frame in (0, 1, 2, 2, 0)]
    assert replies[2] == replies[3] and replies[0].startswith(b"\n{") and b" " not in replies[0]
    assert [json.loads(reply)["timestamp"] for reply in replies] == [0.0025, 0.005, 0.0075, 0.0075, 0.0025]
    assert physics.plant.c.truth.time_s == pytest.approx(0.01)


def test_the_command_answers_each_sender_and_keeps_the_truth(tmp_path):
    address = "127.0.0.1", free_port(socket.SOCK_DGRAM)
    words = [
        "plant",
        "lane-change",
        "--ardupilot={}:{}".format(*address),
        "--duration=0.1",
        f"--out={tmp_path / 'run'}",
    ]
    with subprocess.Popen([sys.executable, "-m", "planesman", *words], stdout=-1, stderr=-1) as plant:
        try:
            assert plant.stderr.readline().startswith(b"ready")
            for frame in range(40):
                with socket.socket(type=socket.SOCK_DGRAM) as firmware:
                    firmware.settimeout(30)
                    firmware.sendto(b"noise", address)
                    firmware.sendto(struct.pack("<HHI16H", 18458, 400, frame, *16 * [1600]), address)
                    assert json.loads(firmware.recv(4096))["timestamp"] == pytest.approx(0.0025 * (frame + 1))
            result = json.loads(plant.communicate(timeout=30)[0])
        finally:
            plant.kill()
    assert (result["outcome"], result["garbled_datagrams"]) == ("duration", 40)
    assert (tmp_path / "run/truth.mcap").stat().st_size > 1000
