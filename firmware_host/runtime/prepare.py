"""The slow first half of `run`: compute the loop's settings, and then replace this process with the loop's."""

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
from firmware_host.runtime.child_processes import python_command, write_spec_file
from firmware_host.runtime.loop_spec import LoopSpec, ProcessSpec
from firmware_host.runtime.port_set import PortSpec


def gauge_spec(config: VehicleConfig) -> GaugeSpec:
    """Return the settings that convert pressure to depth. Without an origin, the latitude is taken as 45°."""
    pressure, origin = config.host.pressure, config.mission.origin
    latitude_rad = math.radians(origin.latitude_deg if origin else 45)
    return GaugeSpec(pressure.tare, pressure.surface_pa, pressure.water_density_kgpm3, latitude_rad)


def _mavlink_spec(config: VehicleConfig) -> LinkSpec:
    """Return the settings of the link to a MAVLink autopilot, with the defaults filled in."""
    from firmware_host.mavlink.battery import BatterySpec
    from firmware_host.mavlink.link import MavlinkSpec
    from firmware_host.mavlink.profiles import ProfileSpec

    settings = config.host.mavlink
    depth_source = settings.depth or ("pressure" if settings.autopilot == "ardusub" else "position")
    abort, is_format_1 = config.host.outputs.abort, config.mission.format == 1
    reserve_percent = (
        (0 if is_format_1 else RESERVE_PERCENT) if settings.reserve_percent is None else settings.reserve_percent
    )
    return MavlinkSpec(
        autopilot=settings.autopilot,
        command=settings.command,
        profile=ProfileSpec(
            pulses=config.pulses,
            target=(settings.system, settings.component),
            own_system=settings.own_system,
            loop_hz=1 / config.mission.period_s,
            depth_from_position=depth_source == "position",
            abort_on_timeout=bool(abort and abort.on_timeout),
        ),
        accepted=tuple(settings.accept),
        gauge=gauge_spec(config) if depth_source == "pressure" else None,
        origin=None if is_format_1 else config.mission.geodetic_origin,
        fix_error_m=config.mission.navigation.fix_noise_m,
        battery=BatterySpec(reserve_percent, settings.min_voltage_v or 0),
        period_ns=config.period_ns,
        awaits_leak=settings.autopilot == "ardusub",
    )


def link_spec(config: VehicleConfig) -> LinkSpec:
    """Return the settings of the configured link: to a MAVLink autopilot, or to serial devices."""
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


def prepare_loop_spec(config: VehicleConfig, start: bool) -> LoopSpec:
    """Compute the kernel configuration, and return it with the control loop's other settings.

    With `start`, the vehicle arms and starts its mission as soon as it is ready.
    """
    return LoopSpec(
        kernel_config=build_kernel_config(
            config.mission, start_when_ready=start, external_autopilot=config.host.sends_rate_targets
        ),
        link=link_spec(config),
        port_count=len(config.ports),
        period_ns=config.period_ns,
        tick_on_imu=config.host.loop.tick == "imu",
    )


def port_specs(config: VehicleConfig, source: str) -> tuple[PortSpec, ...]:
    """Return the address and baud rate of each configured port, or raise `InputError` if one has no address.

    `source` names the configuration in messages.
    """
    specs = []
    for table, (address, baud) in config.ports.items():
        if address is None:
            name = table.removeprefix("serial.")
            raise InputError(f"{source}: {table}.port: missing; set it, or pass --port {name}=ADDRESS")
        specs.append(PortSpec(f"{source}: {table}.port", address, baud))
    return tuple(specs)


def _pickled_station_spec(config: VehicleConfig) -> bytes | None:
    """Return the pickled spec of the ground station's process, or None if no ground station is configured."""
    if config.host.ground_station is None:
        return None
    from firmware_host.ground.server import station_server_spec

    return pickle.dumps(station_server_spec(config))


def _safeguard_warnings(mission: Mission) -> Iterator[str]:
    """Yield a warning for limits that are not monitored, and one for a missing abort output."""
    if mission.unmonitored_limits:
        yield f"not watched: {', '.join(mission.unmonitored_limits)}; set them in [failsafes], or say format = 2"
    if not mission.can_abort:
        yield "there is no outputs.abort, so a vehicle that can neither climb nor float is lost"


def prepare_process_spec(
    config: VehicleConfig,
    loop_spec: LoopSpec,
    ports: tuple[PortSpec, ...],
    folder: Path,
    *,
    start: bool,
    pace: float,
    lockstep: str | None,
    checkpoint: CheckpointWriter | None = None,
    notice: str = "",
) -> ProcessSpec:
    """Return all the settings that the control loop's process needs.

    `notice` is shown to the operator, before any warnings.
    """
    header: Document = {"source": "run", "start": start, "pace": pace, "settings": config.document()}
    max_mb = config.host.recording.max_mb
    max_bytes = round(max_mb * 1e6) if max_mb else None
    # An abort that fires when commands stop would fire if the loop exited, so the loop then never ends by itself.
    aborts_on_timeout = config.host.outputs.abort and config.host.outputs.abort.on_timeout
    return ProcessSpec(
        loop_spec=loop_spec,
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
        ground_station=_pickled_station_spec(config),
        warnings=tuple(filter(None, [notice, *_safeguard_warnings(config.mission)])),
    )


def exec_loop_process(spec: ProcessSpec) -> NoReturn:
    """Replace this process with a new Python interpreter that runs the control loop.

    This keeps the process id, which systemd and the bench are watching, and unloads NumPy, SciPy and the other large
    libraries.
    """
    sys.stdout.flush()
    command = python_command("firmware_host.runtime.main", write_spec_file(pickle.dumps(spec)))
    os.execv(command[0], command)
