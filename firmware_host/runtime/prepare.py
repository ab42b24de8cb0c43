"""The slow half of `run`: design everything, then hand the process over to a lean interpreter."""

import math
import os
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document
from ctrl_core.onboard.kernel_config.build import build_kernel_config
from ctrl_core.settings.mission import Mission
from firmware_host.configuration.mavlink import RESERVE_PERCENT
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.links.base import LinkSpec
from firmware_host.links.depth import GaugeSpec
from firmware_host.links.fixes import FixSpec
from firmware_host.links.serial import SerialSpec
from firmware_host.recording.checkpoint import CheckpointWriter
from firmware_host.recording.recorder import RecorderSpec
from firmware_host.recording.ros import encode_planned_path
from firmware_host.runtime.children import python_command, stash
from firmware_host.runtime.flight import Flight, Launch
from firmware_host.runtime.wires import PortSpec


def gauge_spec(config: VehicleConfig) -> GaugeSpec:
    pressure, origin = config.host.pressure, config.mission.origin
    latitude_rad = math.radians(origin.latitude_deg if origin else 45)
    return GaugeSpec(pressure.tare, pressure.surface_pa, pressure.water_density_kgpm3, latitude_rad)


def _mavlink_spec(config: VehicleConfig) -> LinkSpec:
    from firmware_host.mavlink.battery import BatterySpec
    from firmware_host.mavlink.link import MavlinkSpec
    from firmware_host.mavlink.profiles import ProfileSpec

    settings = config.host.mavlink
    depth = settings.depth or ("pressure" if settings.autopilot == "ardusub" else "position")
    abort, released = config.host.outputs.abort, config.mission.format == 1
    reserve_percent = (
        (0 if released else RESERVE_PERCENT) if settings.reserve_percent is None else settings.reserve_percent
    )
    return MavlinkSpec(
        autopilot=settings.autopilot,
        command=settings.command,
        profile=ProfileSpec(
            pulses=config.pulses,
            target=(settings.system, settings.component),
            own_system=settings.own_system,
            loop_hz=1 / config.mission.period_s,
            depth_from_position=depth == "position",
            abort_on_timeout=bool(abort and abort.on_timeout),
        ),
        accepted=tuple(settings.accept),
        gauge=gauge_spec(config) if depth == "pressure" else None,
        origin=None if released else config.mission.geodetic_origin,
        fix_error_m=config.mission.navigation.fix_noise_m,
        battery=BatterySpec(reserve_percent, settings.min_voltage_v or 0),
        period_ns=config.period_ns,
        awaits_leak=settings.autopilot == "ardusub",
    )


def link_spec(config: VehicleConfig) -> LinkSpec:
    if config.host.link == "mavlink":
        return _mavlink_spec(config)
    serial, origin = config.host.serial, config.gnss_origin
    return SerialSpec(
        units=config.units,
        dvl_age_s=serial.dvl.age_s,
        gauge=gauge_spec(config),
        fixes=FixSpec(origin, config.mission.navigation.fix_noise_m, serial.gnss.age_s)
        if serial.gnss and origin
        else None,
        pulses=config.pulses,
        crc=serial.servos.crc,
        device_number=serial.servos.device_number,
        multiple_targets=serial.servos.multiple_targets,
        period_ns=config.period_ns,
    )


def prepare_flight(config: VehicleConfig, start: bool) -> Flight:
    return Flight(
        kernel_config=build_kernel_config(
            config.mission, start_when_ready=start, external_autopilot=config.host.sends_rate_targets
        ),
        link=link_spec(config),
        ports=len(config.ports),
        period_ns=config.period_ns,
        tick_on_imu=config.host.loop.tick == "imu",
    )


def port_specs(config: VehicleConfig, source: str) -> tuple[PortSpec, ...]:
    specs = []
    for table, (address, baud) in config.ports.items():
        if address is None:
            name = table.removeprefix("serial.")
            raise InputError(f"{source}: {table}.port: missing; set it, or pass --port {name}=ADDRESS")
        specs.append(PortSpec(f"{source}: {table}.port", address, baud))
    return tuple(specs)


def _station(config: VehicleConfig) -> bytes | None:
    if config.host.ground_station is None:
        return None
    from firmware_host.ground.station import station_spec

    return pickle.dumps(station_spec(config))


def _missing_safeguards(mission: Mission) -> Iterator[str]:
    """Yield a warning for limits that are not monitored, and one for a missing abort output."""
    if mission.unmonitored_limits:
        yield f"not watched: {', '.join(mission.unmonitored_limits)}; set them in [failsafes], or say format = 2"
    if not mission.can_abort:
        yield "there is no outputs.abort, so a vehicle that can neither climb nor float is lost"


def prepare_launch(
    config: VehicleConfig,
    flight: Flight,
    ports: tuple[PortSpec, ...],
    folder: Path,
    *,
    start: bool,
    pace: float,
    lockstep: str | None,
    checkpoint: CheckpointWriter | None = None,
    notice: str = "",
) -> Launch:
    """Return all that the loop's process needs. `notice` is shown to the operator, before any warnings."""
    header: Document = {"source": "run", "start": start, "pace": pace, "settings": config.document()}
    max_mb = config.host.recording.max_mb
    max_bytes = round(max_mb * 1e6) if max_mb else None
    # Falling silent would fire such an abort, so the loop then never ends by itself.
    aborts_on_timeout = config.host.outputs.abort and config.host.outputs.abort.on_timeout
    return Launch(
        flight=flight,
        ports=ports,
        pace=pace,
        lockstep=lockstep,
        priority=0 if lockstep else config.host.loop.priority,
        core=config.host.loop.core,
        single_mission=start and not aborts_on_timeout,
        folder=str(folder),
        recorder=pickle.dumps(
            RecorderSpec(folder, header, max_bytes, checkpoint, encode_planned_path(config.mission.curve)[2])
        ),
        ground_station=_station(config),
        warnings=tuple(filter(None, [notice, *_missing_safeguards(config.mission)])),
    )


def become_loop(launch: Launch) -> NoReturn:
    """Keeps the process id, which systemd and the bench are watching, and sheds NumPy, SciPy and the rest."""
    sys.stdout.flush()
    command = python_command("firmware_host.runtime.main", stash(pickle.dumps(launch)))
    os.execv(command[0], command)
