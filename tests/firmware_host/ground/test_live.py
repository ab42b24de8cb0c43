"""A real `run` and a real `plant`, flown from MAVSDK over loopback."""

import contextlib
import json
import socket
import subprocess
import sys
import time

import mavsdk
import pytest
from mavsdk.plugins.action import Action, ActionError
from mavsdk.plugins.mission import Mission, MissionError, MissionItem, MissionPlan
from mavsdk.plugins.param import Param
from mavsdk.plugins.telemetry import Telemetry
from mcap.reader import make_reader
from pymavlink.dialects.v20 import common as mav

from firmware_host.recording.layout import RECORDING
from hil.flying.bench import free_port

PATIENCE_S = 60
PORTS = ("imu", "dvl", "depth", "servos")
SCENARIO = """
vehicle = "bb2"
speed_mps = 2.0
origin = {latitude_deg = 45.0, longitude_deg = 10.0}
path.waypoints = [[0, 0, 50], [3000, 0, 50]]
controller.preset = "paper"
[failsafes]
imu_timeout_s = 60
dvl_timeout_s = 60
depth_timeout_s = 60
frozen_s = 600
max_overrun_s = 600
actions.actuator_link = "report"
[ground_station]
"""


def until(condition):
    give_up = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.02)
    return found


def insist(action, refusal=Exception):
    """After a stall the loop drops orders and the station says so. An operator would try again."""
    for _ in range(3):
        with contextlib.suppress(refusal):
            return action()
    return action()


@contextlib.contextmanager
def process(folder, *arguments):
    with (folder / f"{arguments[0]}.log").open("w") as log:
        child = subprocess.Popen([sys.executable, "-m", "hil", *arguments], cwd=folder, stdout=log, stderr=log)
    try:
        yield child
    finally:
        child.terminate()
        try:
            child.wait(PATIENCE_S)
        finally:
            child.kill()
            print((folder / f"{arguments[0]}.log").read_text())


@contextlib.contextmanager
def vehicle(folder, table=""):
    port = free_port(socket.SOCK_DGRAM)
    (folder / "boat.toml").write_text(f'{SCENARIO}listen = "127.0.0.1:{port}"\n{table}')
    with process(folder, "plant", "boat.toml", *(f"--port={name}=pty:{folder / name}" for name in PORTS)):
        until(lambda: all((folder / name).exists() for name in PORTS))
        ports = (f"--port={name}={folder / name}" for name in PORTS)
        with process(folder, "run", "boat.toml", "--out=flight", "--set=loop.priority=0", *ports):
            yield port


def plan(*points):
    nan, nothing = float("nan"), (MissionItem.CameraAction.NONE, MissionItem.VehicleAction.NONE)
    return MissionPlan(
        [MissionItem(*point, 2.5, True, nan, nan, nothing[0], *[nan] * 5, nothing[1]) for point in points]
    )


def fly(system):
    action, mission, param, telemetry = Action(system), Mission(system), Param(system), Telemetry(system)
    texts = []
    telemetry.subscribe_status_text(lambda status, _: texts.append(status.text))

    def order(request, mode):
        insist(request, (ActionError, MissionError))
        until(lambda: telemetry.flight_mode().name == mode)

    assert system.vehicle_type() == mavsdk.Vehicle.SUBMARINE
    until(lambda: telemetry.health().is_armable and telemetry.position().relative_altitude_m < -49)
    assert telemetry.position().latitude_deg == pytest.approx(45, abs=1e-4)

    assert {entry.name: entry.value for entry in param.get_all_params().float_params}["YAW_KP"] == 3000
    insist(lambda: param.set_param_float("YAW_KP", 2500))
    with contextlib.suppress(Exception):  # whether a different value in the answer is an error varies
        param.set_param_float("YAW_KP", 1e6)
    assert param.get_param_float("YAW_KP") == 2500

    with pytest.raises(MissionError):
        mission.start_mission()
    order(action.arm, "READY")
    until(telemetry.armed)
    order(mission.start_mission, "MISSION")
    until(lambda: telemetry.position_velocity_ned().position.north_m > 0.5)

    route = [(45.01, 10.0, -50), (45.03, 10.01, -60)]
    insist(lambda: mission.upload_mission(plan(*route)), MissionError)

    def refused_by_the_vehicle():
        with pytest.raises(MissionError) as refusal:
            mission.upload_mission(plan((45.01, 10.0, -50), (45.0101, 10.0, -90)))
        # Straight after one upload, the next now and then fails before the vehicle has judged it.
        return "INVALID_ARGUMENT" in str(refusal.value) and any("item 3 slopes at 74.5 deg" in text for text in texts)

    until(refused_by_the_vehicle)
    items = mission.download_mission().mission_items
    assert [(i.latitude_deg, i.longitude_deg, i.relative_altitude_m) for i in items] == [
        pytest.approx(point) for point in route
    ]
    until(lambda: param.get_param_float("SPEED_MPS") == 2.5)

    order(action.arm, "MISSION")
    order(action.hold, "HOLD")
    order(action.land, "LAND")
    order(action.disarm, "READY")
    until(lambda: not telemetry.armed())


def test_mavsdk_flies_the_vehicle_and_the_flight_replays_exactly(tmp_path, planesman):
    with vehicle(tmp_path) as port:
        client = mavsdk.Mavsdk(mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.GROUND_STATION))
        try:
            client.add_any_connection(f"udpout://127.0.0.1:{port}")
            fly(client.first_autopilot(PATIENCE_S))
        finally:
            client.destroy()
    replayed = json.loads(planesman("replay", "flight", "--json").stdout)
    assert replayed["identical"] and replayed["ticks"] > 10


def test_a_signed_order_is_obeyed_and_the_key_is_written_nowhere(tmp_path, key_file):
    key = bytes.fromhex(key_file.read_text())
    client = mav.MAVLink(None, 255, 190)
    client.signing.secret_key, client.signing.sign_outgoing, client.signing.timestamp = key, True, 1

    def armed():
        arm = client.command_long_encode(1, 1, mav.MAV_CMD_COMPONENT_ARM_DISARM, 0, 1, 0, 0, 0, 0, 0, 0)
        udp.sendto(arm.pack(client), ("127.0.0.1", port))
        heard = []
        with contextlib.suppress(BlockingIOError):
            while True:
                heard += client.parse_buffer(udp.recv(2048, socket.MSG_DONTWAIT))
        return any(message.get_type() == "HEARTBEAT" and message.base_mode & 128 for message in heard)

    with vehicle(tmp_path, 'key_file = "link.key"') as port, socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        until(armed)

    with (tmp_path / "flight" / RECORDING).open("rb") as file:
        reader = make_reader(file)
        recorded = b"".join(message.data for _, _, message in reader.iter_messages())
        recorded += repr(list(reader.iter_metadata())).encode()
    assert b'"op": "arm"' in recorded and b"link.key" in recorded
    others = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and path != key_file]
    assert not any(key in data or key.hex().encode() in data.lower() for data in (recorded, *others))
