"""The plant's motion from another program. The program here is written from the protocol, without our codec."""

import json
import math
import socket
import struct
import threading

import pytest
from flying import plant_of, scenario

from ctrl_core.errors import InputError
from ctrl_core.rotations import euler_from_quaternion
from sim_plant import external_physics

STEP_S = 0.03  # which the plant's own steps do not divide


def northward(frame):
    """At 2 m/s, pitched and rolled, and sinking at 0.5 m/s."""
    time_s = 7 + STEP_S * frame
    imu = {"gyro": [0.1, 0.2, 0.3], "accel_body": [0, 0, -9.8]}
    state = {"position": [100 + 2 * time_s, 5, 0.5 * time_s], "velocity": [2, 0, 0.5], "attitude": [0.3, -0.2, 0]}
    return json.dumps({"timestamp": time_s, "imu": imu, **state}).encode()


@pytest.fixture
def plant_on(monkeypatch):
    """A plant bound east from (10, 20, 30), on a simulator that gives `reply(frame)`; and the pulses that were sent."""
    monkeypatch.setattr(external_physics, "REPLY_TIMEOUT_S", 0.3)
    server, heard, threads = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), [], []
    server.bind(("127.0.0.1", 0))

    def serve(reply):
        while len((got := server.recvfrom(99))[0]) == 40:
            _, _, frame, *pulses = struct.unpack("<HHI16H", got[0])
            heard.append(pulses)
            if text := reply(frame):
                server.sendto(b"\n" + text + b"\n", got[1])

    def make(reply, **changes):
        threads.append(threading.Thread(target=serve, args=[reply], daemon=True))
        threads[-1].start()
        changes |= {"plant__physics": f"127.0.0.1:{server.getsockname()[1]}", "vehicle": "remus100", "speed_mps": 1.5}
        return plant_of(scenario(path__control_points=[[10, 20, 30], [10, 900, 30]], **changes)), heard

    yield make
    for _ in threads:
        server.sendto(b"end", server.getsockname())
    for thread in threads:
        thread.join()
    server.close()


def test_its_motion_is_moved_to_the_scenarios_start(plant_on):
    plant, heard = plant_on(northward)
    plant.advance(500_000_000)
    assert len(heard) == 1  # held
    plant.command([math.radians(15), math.radians(-30), 20.5])
    plant.advance(1_500_000_000)
    truth = plant.c.truth
    assert list(truth.position_m) == pytest.approx([10, 22, 30.5])
    assert list(truth.velocity_mps) == pytest.approx([0, 2, 0.5])
    assert euler_from_quaternion(tuple(truth.attitude)) == pytest.approx((0.3, -0.2, math.pi / 2))
    assert list(truth.motion)[3:] == pytest.approx([0.1, 0.2, 0.3])
    assert heard[-1][:4] == [1745, 1010, 1750, 0]


def test_a_jam_reaches_the_simulator(plant_on):
    plant, heard = plant_on(northward)
    plant.set_active_faults(scenario(faults=[{"kind": "jam", "plane": 1, "angle_deg": -15, "at_s": 0}]).world.faults)
    plant.command([0.1, 0, 20])
    plant.advance(1_000_000_000)
    assert heard[-1][0] == 1255


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (lambda frame: b"", "does not answer; start the simulator"),
        (lambda frame: northward(frame) if frame < 11 else b"", "fell silent 0.3 s into the run"),
        (lambda frame: northward(frame)[: -frame or None], "garbled its reply to frame 1"),
        (lambda frame: northward(0), "does not advance its timestamp"),
        (lambda frame: northward(1000 * frame), "stepped from 7 s to 37 s"),
    ],
)
def test_a_simulator_that_fails_is_named(plant_on, reply, message):
    with pytest.raises(InputError, match=message):
        plant, _ = plant_on(reply)
        plant.command([0, 0, 20])
        plant.advance(1_000_000_000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "write it like"),
        ({"sea__state": 2}, "sea: with plant.physics"),
        ({"plant__buoyancy_kg": 1}, "set it there"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(InputError, match=message):
        plant_of(scenario(plant__physics="127.0.0.1:port", **changes))
