"""A real `run` and a real `plant`, flown from MAVSDK and from MAVProxy over loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time

import mavsdk
import pytest
from mavsdk.plugins.action import Action
from mavsdk.plugins.mission import Mission, MissionError, MissionItem, MissionPlan
from mavsdk.plugins.param import Param
from mavsdk.plugins.telemetry import Telemetry
from mcap.reader import make_reader
from pymavlink.dialects.v20 import common as mav

from firmware_host.recording.layout import RECORDING_FILE
from hil.runners.bench import free_port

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


@contextlib.contextmanager
def process(folder, *arguments):
    with (folder / f"{arguments[0]}.log").open("w") as log:
        child = subprocess.Popen([sys.executable, "-m", "planesman", *arguments], cwd=folder, stdout=log, stderr=log)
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
        request()
        until(lambda: telemetry.flight_mode().name == mode)

    def downloaded():
        items = mission.download_mission().mission_items
        return [(item.latitude_deg, item.longitude_deg, item.relative_altitude_m) for item in items]

    assert system.vehicle_type() == mavsdk.Vehicle.SUBMARINE
    until(lambda: telemetry.health().is_armable and telemetry.position().relative_altitude_m < -49)
    assert telemetry.position().latitude_deg == pytest.approx(45, abs=1e-4)

    assert {entry.name: entry.value for entry in param.get_all_params().float_params}["YAW_KP"] == 3000
    param.set_param_float("YAW_KP", 2500)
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
    mission.upload_mission(plan(*route))
    # MAVSDK gives an upload's result before it has let go of it, and refuses another as BUSY meanwhile, unsent.
    # Its transfers take turns, so after a download it has let go.
    assert downloaded() == [pytest.approx(point) for point in route]
    with pytest.raises(MissionError, match="INVALID_ARGUMENT"):
        mission.upload_mission(plan((45.01, 10.0, -50), (45.0101, 10.0, -90)))
    until(lambda: any("item 3 slopes at 74.5 deg" in text for text in texts))
    assert downloaded() == [pytest.approx(point) for point in route]
    until(lambda: param.get_param_float("SPEED_MPS") == 2.5)

    order(action.arm, "MISSION")
    order(action.hold, "HOLD")
    order(action.land, "LAND")
    order(action.disarm, "READY")
    until(lambda: not telemetry.armed())


@pytest.mark.long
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


WAYPOINTS = """QGC WPL 110
0\t1\t0\t16\t0\t0\t0\t0\t45.3\t10.3\t12\t1
1\t0\t3\t16\t0\t0\t0\t0\t45.01\t10\t-50\t1
2\t0\t3\t206\t25\t0\t1\t0\t0\t0\t0\t1
3\t0\t3\t16\t0\t0\t0\t0\t45.02\t10\t-60\t1
4\t0\t3\t20\t0\t0\t0\t0\t0\t0\t0\t1
"""


@pytest.mark.long
def test_mavproxy_uploads_starts_watches_holds_and_surfaces(tmp_path, tool):
    (tmp_path / "dive.waypoints").write_text(WAYPOINTS)
    (tmp_path / "link.txt").write_text("correct-horse-battery\n")
    (tmp_path / "link.txt").chmod(0o600)
    # Its other modules include some that go to the network.
    words = [tool("mavproxy.py"), "--no-state", "--mav20", "--default-modules=signing,wp,fence,param,arm,mode"]
    surroundings = {"cwd": tmp_path, "env": os.environ | {"HOME": str(tmp_path), "PYTHONUNBUFFERED": "1"}}
    screen = tmp_path / "mavproxy.log"

    def type_in(line, *answers):
        start = len(screen.read_text())
        proxy.stdin.write(f"{line}\n".encode())
        until(lambda: all(answer in screen.read_text()[start:] for answer in answers))

    with vehicle(tmp_path, 'passphrase_file = "link.txt"\nmode_numbers = "ardusub"') as port, screen.open("w") as log:
        words.append(f"--master=udpout:127.0.0.1:{port}")
        proxy = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=log, stderr=log, bufsize=0, **surroundings)
        try:
            until(lambda: all(text in screen.read_text() for text in ("Mode MANUAL", "Received 14 parameters")))
            type_in("arm throttle", "not signed")
            type_in("signing key correct-horse-battery", "Setup signing key")
            type_in("wp load dive.waypoints", "mission accepted", "home position")
            type_in("wp list", "16 3 45.0200000000 10.0000000000 -60")
            type_in("arm throttle", "ARMED")
            type_in("mode AUTO", "Mode AUTO")
            type_in("status MISSION_CURRENT", "seq : 1, total : 5")
            type_in("mode POSHOLD", "Mode POSHOLD")
            type_in("mode SURFACE", "Mode SURFACE")
            type_in("disarm", "DISARMED")
        finally:
            proxy.kill()
            proxy.communicate()
            print(screen.read_text())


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

    with (tmp_path / "flight" / RECORDING_FILE).open("rb") as file:
        reader = make_reader(file)
        recorded = b"".join(message.data for _, _, message in reader.iter_messages())
        recorded += repr(list(reader.iter_metadata())).encode()
    assert b'"op": "arm"' in recorded and b"link.key" in recorded
    others = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and path != key_file]
    assert not any(key in data or key.hex().encode() in data.lower() for data in (recorded, *others))
