"""A station wired to the real kernel and order handling, on a fake clock, with pymavlink as the client."""

import contextlib
import json
import math
import socket

import pytest
from processes import arrived
from pymavlink.dialects.v20 import common as mav
from wired import Wired

from ctrl_core.kernel.binding import MODES, Kernel, ffi, lib
from ctrl_core.onboard.events import StatusMonitor
from ctrl_core.onboard.kernel_config.build import build_kernel_config
from ctrl_core.rotations import quaternion_from_euler
from firmware_host.configuration.vehicle_config import parse_config
from firmware_host.ground.loop_client import LoopClient
from firmware_host.ground.server import StationServer, load_signing
from firmware_host.ground.station_link import StationLink
from firmware_host.ground.upload_queue import run_inline
from firmware_host.links.base import LinkContext
from firmware_host.links.orders import OrderListener
from firmware_host.runtime.ground_channel import OrderPort

STEP_S = 0.01
DOCUMENT = {
    "vehicle": "bb2",
    "speed_mps": 2.0,
    "origin": {"latitude_deg": 45.0, "longitude_deg": 10.0},
    "path": {"waypoints": [[0.0, 0.0, 50.0], [3000.0, 0.0, 50.0]]},
    "controller": {"preset": "paper", "period_s": STEP_S},
    "navigation": {"filter": False},
    "failsafes": {"frozen_s": 1e6},
    "ground_station": {},
}


def loopback_socket():
    channel = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    channel.bind(("127.0.0.1", 0))
    channel.setblocking(False)
    return channel


class Rig:
    """Whatever `listen` says, the station is handed a loopback socket."""

    step_s = STEP_S

    def __init__(self, cleanup, changes, worker=run_inline):
        document = {key: value for key, value in (DOCUMENT | changes).items() if value is not None}
        self.vehicle_config = config = self._vehicle(document)
        self.now_s, self.deaf, self.silent, self.depth_m = 0.0, False, False, 50.0
        self.euler, self.velocity = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        self.orders, self.heard = [], []
        self.config = self.kernel.config
        ours, theirs = map(cleanup.enter_context, socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        self.udp, self.client = (cleanup.enter_context(loopback_socket()) for _ in range(2))
        self.port, self._watch = OrderPort(ours), StatusMonitor(self.kernel.outputs.status)
        self._link = OrderListener(LinkContext(self.kernel, None, self._note))
        self.mav, self.parser = mav.MAVLink(None, 255, 190), mav.MAVLink(None)
        settings = config.host.ground_station
        link = StationLink(self.udp, settings, load_signing(settings, self.clock), self.clock)
        self.station = StationServer(config, link, LoopClient(theirs, self.clock), self.clock, worker)
        self.run(0.2)
        self.send(self.mav.heartbeat_encode(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0))

    @property
    def mode(self):
        return MODES[self.kernel.outputs.status.mode]

    @property
    def text(self):
        return "".join(message.text for message in self.all("STATUSTEXT"))

    def clock(self):
        return self.now_s

    def _vehicle(self, document):
        config = parse_config(document, "test")
        self.kernel = Kernel(build_kernel_config(config.mission))
        self.kernel.equipment.actuators_ready = 1
        return config

    def _note(self, event):
        self.port.write(b"E" + json.dumps(event).encode())

    def _tick(self):
        kernel = self.kernel.c
        while data := arrived(self.port):
            self.orders.append(json.loads(data.partition(b"\n")[0]))
            if not self.deaf:
                self._link.receive(0, data, round(self.now_s * 1e9))
        lib.pm_feed_imu(kernel, self.now_s, 1, *quaternion_from_euler(*self.euler), 0, 0, 0)
        lib.pm_feed_dvl(kernel, self.now_s, 1, lib.PM_FRAME_BODY, *self.velocity)
        lib.pm_feed_altitude(kernel, self.now_s, 100)
        if not math.isnan(self.depth_m):
            lib.pm_feed_depth(kernel, self.now_s, 1, self.depth_m)
        lib.pm_tick(kernel, self.now_s, 0)
        self.port.write(b"T" + ffi.buffer(self.kernel.outputs)[:])
        for event in self._watch.poll_events():
            self._note(event)

    def run(self, seconds):
        for _ in range(round(seconds / self.step_s)):
            self.now_s += self.step_s
            if not self.silent:
                self._tick()
            self.station.step()
            with contextlib.suppress(BlockingIOError):
                while True:
                    self.heard += self.parser.parse_buffer(self.client.recv(2048))

    def send(self, message, wait_s=0.05):
        frame = message if isinstance(message, bytes) else message.pack(self.mav)
        self.client.sendto(frame, self.udp.getsockname())
        self.run(wait_s)
        return frame

    def all(self, kind):
        return [message for message in self.heard if message.get_type() == kind]

    def ask(self, message, kind, wait_s=0.05):
        self.heard.clear()
        self.send(message, wait_s)
        return self.all(kind)[-1]

    def command(self, number, *values, wait_s=0.05):
        message = self.mav.command_long_encode(1, 1, number, 0, *(*values, *[0] * 7)[:7])
        return self.ask(message, "COMMAND_ACK", max(wait_s, 3 * self.step_s)).result

    def arm(self, wait_s=0.05):
        return self.command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1, wait_s=wait_s)

    def start(self):
        assert (self.arm(), self.command(mav.MAV_CMD_MISSION_START)) == (0, 0)

    def set(self, name, value, wait_s=0.05):
        message = self.mav.param_set_encode(1, 1, name.encode(), value, mav.MAV_PARAM_TYPE_REAL32)
        return self.ask(message, "PARAM_VALUE", wait_s).param_value

    def item(self, seq, point, frame=mav.MAV_FRAME_LOCAL_NED, command=16, params=(0, 0, 0, 0), kind=0):
        x, y = (round(part * (1e4 if frame == mav.MAV_FRAME_LOCAL_NED else 1e7)) for part in point[:2])
        return self.mav.mission_item_int_encode(1, 1, seq, frame, command, 0, 1, *params, x, y, point[2], kind)

    def upload(self, points, patience_s=1.5, kind=0, **options):
        """As QGroundControl does it. A point may be a dict of its own options. Returns the verdict."""
        self.heard.clear()
        self.send(self.mav.mission_count_encode(1, 1, len(points), kind), self.step_s)
        for seq, point in enumerate(points):
            assert [(ask.seq, ask.mission_type) for ask in self.all("MISSION_REQUEST_INT")] == [(seq, kind)]
            self.heard.clear()
            self.send(
                self.item(seq, **options | (point if isinstance(point, dict) else {"point": point}), kind=kind),
                self.step_s,
            )
        give_up_s = self.now_s + patience_s
        while not self.all("MISSION_ACK") and self.now_s < give_up_s:
            self.run(self.step_s)
        (verdict,) = self.all("MISSION_ACK")
        assert verdict.mission_type == kind
        return verdict.type

    def listed(self, kind=0):
        count = self.ask(self.mav.mission_request_list_encode(1, 1, kind), "MISSION_COUNT").count
        asks = (self.mav.mission_request_int_encode(1, 1, seq, kind) for seq in range(count))
        return [self.ask(ask, "MISSION_ITEM_INT") for ask in asks]

    def download(self):
        return [(item.x, item.y, item.z) for item in self.listed()]

    def path_at(self, distance_m):
        target = ffi.new("pm_target *")
        path = ffi.addressof(self.kernel.c, "path")
        lib.pm_path_at(path, min(distance_m, path.length_m), target)
        return list(target.position_m), list(target.tangent)


class FlownRig(Rig):
    """The same, with the whole loop and the emulated vehicle behind the station."""

    step_s = 0.05

    def _vehicle(self, document):
        self.wired = Wired(**document, start=False)
        self.kernel, self.track = self.wired.kernel, []
        return self.wired.scenario.config

    def _tick(self):
        wired = self.wired
        while data := arrived(self.port):
            wired.inbox.append((len(wired.scenario.config.ports), data))
        wired.run(self.step_s)
        self.track.append(list(wired.truth.position_m))
        self.port.write(b"T" + ffi.buffer(self.kernel.outputs)[:])
        while wired.events:
            self._note(wired.events.pop(0))


@pytest.fixture
def make_rig():
    with contextlib.ExitStack() as cleanup:
        yield lambda worker=run_inline, flown=False, **changes: (FlownRig if flown else Rig)(cleanup, changes, worker)


@pytest.fixture
def rig(make_rig):
    return make_rig()


@pytest.fixture
def key_file(tmp_path):
    path = tmp_path / "link.key"
    path.write_text(bytes(range(100, 132)).hex() + "\r\n")
    path.chmod(0o600)
    return path
