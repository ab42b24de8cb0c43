"""Run the checks on each port of a configuration, in order."""

import contextlib
from collections.abc import Iterator

from ctrl_core.errors import InputError
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.doctor.actuator_link import ActuatorLink
from firmware_host.doctor.findings import Finding
from firmware_host.doctor.sensors import check_latency_timer, check_sensor_unit
from firmware_host.links.serial import ALTIMETER_TIMEOUT_S
from firmware_host.runtime.port_set import PortSpec

# A sensor should send at least this many readings within its time-out.
READINGS_PER_TIMEOUT = 2
MIN_GNSS_RATE_HZ = 0.2


def _check_port(config: VehicleConfig, name: str, spec: PortSpec, seconds: float) -> Iterator[Finding]:
    """Yield the findings on the device at one port, which is the actuators' or a sensor's."""
    if name in ("servos", "mavlink"):
        with contextlib.closing(ActuatorLink(config, spec)) as link:
            yield from link.check(seconds)
        return
    needed_hz = {
        "imu": 1 / config.mission.period_s,
        "dvl": READINGS_PER_TIMEOUT / config.mission.failsafes.dvl_timeout_s,
        "depth": READINGS_PER_TIMEOUT / config.mission.failsafes.depth_timeout_s,
        "gnss": MIN_GNSS_RATE_HZ,
        "altimeter": READINGS_PER_TIMEOUT / ALTIMETER_TIMEOUT_S,
    }
    unit = next(unit for unit in config.units if unit.name == name)
    yield from check_sensor_unit(unit, spec, seconds, needed_hz)


def check_wiring(config: VehicleConfig, specs: tuple[PortSpec, ...], seconds: float) -> Iterator[Finding]:
    """Yield the findings on every configured port: whether it opens, its device, and its USB latency timer.

    `seconds` is how long to listen to each port.
    """
    for table, spec in zip(config.ports, specs, strict=True):
        name = table.removeprefix("serial.")
        try:
            findings = list(_check_port(config, name, spec, seconds))
        except InputError as error:
            # The message has the form "LABEL: PROBLEM; FIX".
            found, _, fix = str(error).removeprefix(f"{spec.label}: ").rpartition("; ")
            yield Finding(f"{name} port", False, found or fix, fix)
            continue
        yield Finding(f"{name} port", True, spec.address)
        yield from findings
        yield from check_latency_timer(name, spec.address)
