"""The process that ground stations talk to. All that it can do to the vehicle is send the loop orders."""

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
from firmware_host.ground.budget import Clock
from firmware_host.ground.commands import Commands
from firmware_host.ground.helm import ORDERS_PER_S, Helm, LoopEnded
from firmware_host.ground.keys import read_key, read_passphrase
from firmware_host.ground.loader import Loader, Worker, at_once
from firmware_host.ground.missions import Missions
from firmware_host.ground.parameters import Parameters
from firmware_host.ground.radio import Radio, Request, listen
from firmware_host.ground.signing import Signing
from firmware_host.ground.telemetry import SHORTEST_INTERVAL_S, Telemetry

# Well below the loop even where that has no real-time rights, yet able to answer on a busy computer.
NICENESS = 10


def _severity(event: Event) -> int:
    if event["kind"] == "hazard" or (event["kind"] == "mode" and event["reason"] in HAZARDS):
        return int(dialect.MAV_SEVERITY_CRITICAL)
    routine = event["kind"] in ("mode", "recovery", "realtime", "end", "battery")
    return int(dialect.MAV_SEVERITY_INFO if routine else dialect.MAV_SEVERITY_WARNING)


class Station:
    def __init__(self, config: VehicleConfig, radio: Radio, helm: Helm, clock: Clock, worker: Worker = at_once) -> None:
        self._radio, self._helm = radio, helm
        parameters, loader = Parameters(config, radio, helm, clock), Loader(radio, helm, clock, worker)
        self._missions = missions = Missions(config.mission, radio, helm, parameters, loader, clock)
        self._telemetry = Telemetry(config, helm, missions.current, clock)
        commands = Commands(config.mission, radio, helm, self._telemetry, parameters, loader, clock)
        self._handlers: dict[str, Callable[[Request], None]] = {
            "COMMAND_LONG": commands.on_command,
            "COMMAND_INT": commands.on_command,
            "SET_MODE": commands.on_set_mode,
            "GPS_INPUT": commands.on_fix,
            "PARAM_REQUEST_LIST": parameters.on_list,
            "PARAM_REQUEST_READ": parameters.on_read,
            "PARAM_SET": parameters.on_set,
            "MISSION_REQUEST_LIST": missions.on_list,
            "MISSION_REQUEST": missions.on_request,
            "MISSION_REQUEST_INT": missions.on_request,
            "MISSION_COUNT": missions.on_count,
            "MISSION_ITEM_INT": missions.on_item,
            "MISSION_ACK": missions.on_ack,
            "MISSION_SET_CURRENT": missions.on_set_current,
            "MISSION_CLEAR_ALL": missions.on_clear,
        }

    def step(self) -> None:
        """Never waits. Raises LoopEnded once the loop has gone."""
        for event in self._helm.listen():
            if event["kind"] not in ("step", "mission"):  # stations are told of these in their own terms
                self._radio.say(describe_event(event), _severity(event))
            if event["kind"] == "battery":
                self._telemetry.hear_battery(event["volts"], event["percent"])
        for request in self._radio.receive():
            if handler := self._handlers.get(request.message.get_type()):
                handler(request)
        self._missions.step()
        self._helm.send()
        for message in self._telemetry.due():
            self._radio.broadcast(message)


def signing_for(settings: GroundSettings, clock: Clock) -> Signing | None:
    if settings.secret_file is None:
        return None
    key = (read_key if settings.key_file else read_passphrase)(Path(settings.secret_file))
    return Signing(key, Path(settings.stamp_file or settings.secret_file + ".stamp"), clock)


class StationSpec(NamedTuple):
    config: VehicleConfig
    settings: GroundSettings

    def serve(self, descriptor: int) -> None:
        clock = time.monotonic
        with socket.socket(fileno=descriptor) as loop, listen(self.settings.listen) as udp:
            helm = Helm(loop, clock)
            radio = Radio(udp, self.settings, signing_for(self.settings, clock), clock)
            station = Station(self.config, radio, helm, clock, ThreadPoolExecutor(1).submit)
            os.nice(NICENESS)
            with contextlib.suppress(LoopEnded, BrokenPipeError):
                loop.send(b"R")
                while True:
                    station.step()
                    pause_s = 1 / ORDERS_PER_S if helm.has_more_to_send else SHORTEST_INTERVAL_S
                    select.select([loop, udp], [], [], pause_s)


def station_spec(config: VehicleConfig) -> StationSpec:
    return StationSpec(config, config.host.ground_station or GroundSettings())
