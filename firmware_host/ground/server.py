"""The server process that ground stations talk to. It can affect the vehicle only by sending orders to the loop."""

import contextlib
import os
import select
import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from ctrl_core.kernel.binding import HAZARDS
from ctrl_core.onboard.events import Event, describe_event
from firmware_host.configuration.ground import GroundSettings
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.devices.mavlink import dialect
from firmware_host.ground.commands import CommandProtocol
from firmware_host.ground.loop_client import MAX_ORDERS_PER_S, LoopClient, LoopEnded
from firmware_host.ground.mission_protocol import MissionProtocol
from firmware_host.ground.parameters import ParameterProtocol
from firmware_host.ground.rate_limiter import Clock
from firmware_host.ground.signing import Signing
from firmware_host.ground.signing_key import read_key, read_passphrase
from firmware_host.ground.station_link import Request, StationLink, bind_udp_socket
from firmware_host.ground.telemetry import SHORTEST_INTERVAL_S, Telemetry
from firmware_host.ground.upload_queue import TaskSubmitter, UploadQueue, run_inline

# The server's priority is well below the loop's, even if the loop has no real-time rights.
# It is still high enough for the server to answer on a busy computer.
NICENESS = 10


def _severity(event: Event) -> int:
    """Return the MAV_SEVERITY of the STATUSTEXT that reports an event from the loop."""
    if event["kind"] == "hazard" or (event["kind"] == "mode" and event["reason"] in HAZARDS):
        return int(dialect.MAV_SEVERITY_CRITICAL)
    routine = event["kind"] in ("mode", "recovery", "realtime", "end", "battery")
    return int(dialect.MAV_SEVERITY_INFO if routine else dialect.MAV_SEVERITY_WARNING)


class StationServer:
    """The vehicle's MAVLink server, which passes each message to its handler and broadcasts telemetry and events.

    `submit` runs the slow planning of uploads. By default that is done in the calling thread.
    """

    def __init__(
        self,
        config: VehicleConfig,
        link: StationLink,
        loop: LoopClient,
        clock: Clock,
        submit: TaskSubmitter = run_inline,
    ) -> None:
        self._link, self._loop = link, loop
        parameters, uploads = ParameterProtocol(config, link, loop, clock), UploadQueue(link, loop, clock, submit)
        self._missions = missions = MissionProtocol(config.mission, link, loop, parameters, uploads, clock)
        self._telemetry = Telemetry(config, loop, missions.mission_current, clock)
        commands = CommandProtocol(config.mission, link, loop, self._telemetry, parameters, uploads, clock)
        self._handlers: dict[str, Callable[[Request], None]] = {
            "COMMAND_LONG": commands.on_command,
            "COMMAND_INT": commands.on_command,
            "SET_MODE": commands.on_set_mode,
            "GPS_INPUT": commands.on_gps_input,
            "PARAM_REQUEST_LIST": parameters.on_request_list,
            "PARAM_REQUEST_READ": parameters.on_request_read,
            "PARAM_SET": parameters.on_set,
            "MISSION_REQUEST_LIST": missions.on_request_list,
            "MISSION_REQUEST": missions.on_request,
            "MISSION_REQUEST_INT": missions.on_request,
            "MISSION_COUNT": missions.on_count,
            "MISSION_ITEM_INT": missions.on_item,
            "MISSION_ACK": missions.on_ack,
            "MISSION_SET_CURRENT": missions.on_set_current,
            "MISSION_CLEAR_ALL": missions.on_clear_all,
        }

    def step(self) -> None:
        """Do one pass of the server's work: read from the loop, handle requests, and send orders and telemetry.

        It never waits. It raises `LoopEnded` once the loop has gone.
        """
        for event in self._loop.receive():
            if event["kind"] not in ("step", "mission"):  # the mission protocol reports these
                self._link.send_status_text(describe_event(event), _severity(event))
            if event["kind"] == "battery":
                self._telemetry.set_battery(event["volts"], event["percent"])
        for request in self._link.receive():
            if handler := self._handlers.get(request.message.get_type()):
                handler(request)
        self._missions.step()
        self._loop.send_pending()
        for message in self._telemetry.take_due_messages():
            self._link.broadcast(message)


def load_signing(settings: GroundSettings, clock: Clock) -> Signing | None:
    """Read the configured key and the stamp file, and return the signing state; or None if there is no key."""
    if settings.secret_file is None:
        return None
    key = (read_key if settings.key_file else read_passphrase)(Path(settings.secret_file))
    return Signing(key, Path(settings.stamp_file or settings.secret_file + ".stamp"), clock)


class StationServerSpec(NamedTuple):
    """The settings that are pickled and sent to the server's process."""

    config: VehicleConfig
    settings: GroundSettings

    def serve(self, descriptor: int) -> None:
        """Run the server until the loop ends. `descriptor` is the file descriptor of the socket to the loop."""
        clock = time.monotonic
        with socket.socket(fileno=descriptor) as loop_socket, bind_udp_socket(self.settings.listen) as udp_socket:
            loop = LoopClient(loop_socket, clock)
            link = StationLink(udp_socket, self.settings, load_signing(self.settings, clock), clock)
            server = StationServer(self.config, link, loop, clock, ThreadPoolExecutor(1).submit)
            os.nice(NICENESS)
            with contextlib.suppress(LoopEnded, BrokenPipeError):
                loop_socket.send(b"R")  # reports that the server is ready
                while True:
                    server.step()
                    pause_s = 1 / MAX_ORDERS_PER_S if loop.has_more_to_send else SHORTEST_INTERVAL_S
                    select.select([loop_socket, udp_socket], [], [], pause_s)


def station_server_spec(config: VehicleConfig) -> StationServerSpec:
    """Return the settings for the server's process, with the defaults if there is no `[ground_station]` table."""
    return StationServerSpec(config, config.host.ground_station or GroundSettings())
