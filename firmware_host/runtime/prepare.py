"""The slow half of `run`: design everything, then hand the process over to a lean interpreter."""

import math
import os
import pickle
import sys
from pathlib import Path
from typing import NoReturn

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document
from ctrl_core.onboard.kernel_config.build import build_image
from firmware_host.configuration.deployment import Deployment
from firmware_host.configuration.mavlink import RESERVE_PERCENT
from firmware_host.links.base import LinkSpec
from firmware_host.links.depth import GaugeSpec
from firmware_host.links.fixes import FixSpec
from firmware_host.links.serial import SerialSpec
from firmware_host.recording.checkpoint import Checkpoint
from firmware_host.recording.recorder import RecorderSpec
from firmware_host.recording.ros import planned_path
from firmware_host.runtime.children import python_command, stash
from firmware_host.runtime.flight import Flight, Launch
from firmware_host.runtime.wires import PortSpec


def gauge_spec(deployment: Deployment) -> GaugeSpec:
    pressure, origin = deployment.pressure, deployment.origin
    latitude_rad = math.radians(origin.latitude_deg if origin else 45)
    return GaugeSpec(pressure.tare, pressure.surface_pa, pressure.water_density_kgpm3, latitude_rad)


def _mavlink_spec(deployment: Deployment) -> LinkSpec:
    from firmware_host.mavlink.battery import BatterySpec
    from firmware_host.mavlink.link import MavlinkSpec
    from firmware_host.mavlink.profiles import Wiring

    settings = deployment.mavlink
    depth = settings.depth or ("pressure" if settings.autopilot == "ardusub" else "position")
    abort, released = deployment.outputs.abort, deployment.format == 1
    reserve_percent = (
        (0 if released else RESERVE_PERCENT) if settings.reserve_percent is None else settings.reserve_percent
    )
    return MavlinkSpec(
        autopilot=settings.autopilot,
        command=settings.command,
        wiring=Wiring(
            pulses=deployment.pulses,
            target=(settings.system, settings.component),
            own_system=settings.own_system,
            loop_hz=1 / deployment.period_s,
            depth_from_position=depth == "position",
            abort_on_timeout=bool(abort and abort.on_timeout),
        ),
        accepted=tuple(settings.accept),
        gauge=gauge_spec(deployment) if depth == "pressure" else None,
        origin=None if released else deployment.geodetic_origin,
        fix_error_m=deployment.navigation.fix_noise_m,
        battery=BatterySpec(reserve_percent, settings.min_voltage_v or 0),
        period_ns=deployment.period_ns,
        awaits_leak=settings.autopilot == "ardusub",
    )


def link_spec(deployment: Deployment) -> LinkSpec:
    if deployment.link == "mavlink":
        return _mavlink_spec(deployment)
    serial, origin = deployment.serial, deployment.gnss_origin
    return SerialSpec(
        units=deployment.units,
        dvl_age_s=serial.dvl.age_s,
        gauge=gauge_spec(deployment),
        fixes=FixSpec(origin, deployment.navigation.fix_noise_m, serial.gnss.age_s) if serial.gnss and origin else None,
        pulses=deployment.pulses,
        crc=serial.servos.crc,
        device_number=serial.servos.device_number,
        multiple_targets=serial.servos.multiple_targets,
        period_ns=deployment.period_ns,
    )


def prepare_flight(deployment: Deployment, start: bool) -> Flight:
    external = deployment.link == "mavlink" and deployment.mavlink.command == "rates"
    return Flight(
        image=build_image(deployment, start_when_ready=start, external_autopilot=external),
        link=link_spec(deployment),
        ports=len(deployment.ports),
        period_ns=deployment.period_ns,
        tick_on_imu=deployment.loop.tick == "imu",
    )


def port_specs(deployment: Deployment, source: str) -> tuple[PortSpec, ...]:
    specs = []
    for table, (address, baud) in deployment.ports.items():
        if address is None:
            name = table.removeprefix("serial.")
            raise InputError(f"{source}: {table}.port: missing; set it, or pass --port {name}=ADDRESS")
        specs.append(PortSpec(f"{source}: {table}.port", address, baud))
    return tuple(specs)


def _station(deployment: Deployment) -> bytes | None:
    if deployment.ground_station is None:
        return None
    from firmware_host.ground.station import station_spec

    return pickle.dumps(station_spec(deployment))


def prepare_launch(
    deployment: Deployment,
    flight: Flight,
    ports: tuple[PortSpec, ...],
    folder: Path,
    *,
    start: bool,
    pace: float,
    lockstep: str | None,
    checkpoint: Checkpoint | None = None,
) -> Launch:
    header: Document = {"source": "run", "start": start, "pace": pace, "settings": deployment.document()}
    max_mb = deployment.recording.max_mb
    max_bytes = round(max_mb * 1e6) if max_mb else None
    return Launch(
        flight=flight,
        ports=ports,
        pace=pace,
        lockstep=lockstep,
        priority=0 if lockstep else deployment.loop.priority,
        core=deployment.loop.core,
        single_mission=start,
        folder=str(folder),
        recorder=pickle.dumps(RecorderSpec(folder, header, max_bytes, checkpoint, planned_path(deployment.curve)[2])),
        ground_station=_station(deployment),
    )


def become_loop(launch: Launch) -> NoReturn:
    """Keeps the process id, which systemd and the bench are watching, and sheds NumPy, SciPy and the rest."""
    sys.stdout.flush()
    command = python_command("firmware_host.runtime.main", stash(pickle.dumps(launch)))
    os.execv(command[0], command)
