"""Listens to a sensor's port: what it speaks, how fast, and whether the line can carry it."""

import contextlib
import select
import time
from collections.abc import Iterator
from pathlib import Path

from firmware_host.devices.mavlink import MavlinkDecoder
from firmware_host.devices.messages import Depth, Dvl, Imu, Message
from firmware_host.devices.table import DEVICES
from firmware_host.doctor.findings import Finding
from firmware_host.ports import BITS_PER_BYTE, PortLost, is_network
from firmware_host.runtime.wires import PortSpec

COMMON_BAUDS = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600)
MAX_LOAD = 0.8
USB_SERIAL = Path("/sys/bus/usb-serial/devices")
_KINDS = {"imu": Imu, "dvl": Dvl, "depth": Depth}


def listen(spec: PortSpec, seconds: float) -> bytes:
    heard, until = bytearray(), time.monotonic() + seconds
    with contextlib.closing(spec.open(True)) as port, contextlib.suppress(PortLost):
        while (left := until - time.monotonic()) > 0:
            if select.select([port], [], [], left)[0]:
                heard += port.read()
    return bytes(heard)


def _readings(device: str, data: bytes) -> list[Message]:
    return [m for m in DEVICES[device].decoder().feed(data) if isinstance(m, _KINDS[DEVICES[device].kind])]


def identify(data: bytes) -> str | None:
    counts = {device: len(_readings(device, data)) for device in DEVICES} | {
        "mavlink": len(MavlinkDecoder().feed(data))
    }
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] else None


def check_latency_timer(name: str, address: str, devices: Path = USB_SERIAL) -> Iterator[Finding]:
    timer = devices / Path(address).resolve().name / "latency_timer"
    if not is_network(address) and timer.exists():
        wait_ms = int(timer.read_text())
        rule = 'ACTION=="add", SUBSYSTEM=="usb-serial", ATTR{latency_timer}="1"'
        yield Finding(f"{name} USB latency timer", wait_ms <= 1, f"{wait_ms} ms", f"add the udev rule {rule}")


def check_baud_budget(name: str, bytes_per_s: float, baud: int) -> Finding:
    load = bytes_per_s * BITS_PER_BYTE / baud
    fix = "raise the baud rate in the device first and then in the configuration, or send less"
    return Finding(f"{name} baud budget", load <= MAX_LOAD, f"{load:.0%} of {baud} baud (at most {MAX_LOAD:.0%})", fix)


def judge_sensor(
    name: str, device: str, data: bytes, seconds: float, needed_hz: float, baud: int | None
) -> Iterator[Finding]:
    readings = _readings(device, data)
    if not readings:
        other = identify(data)
        fix = (
            f"set serial.{name}.device, or swap the ports"
            if other
            else "check its power, cable, baud rate and output format"
        )
        found = (
            f"speaks {other}, not {device}" if other else f"{len(data)} bytes in {seconds:g} s, and no {device} in them"
        )
        yield Finding(f"{name} protocol", False, found, fix)
        return
    yield Finding(f"{name} protocol", True, device)
    rate_hz = len(readings) / seconds
    fix = "raise the device's output rate" + (", or lengthen controller.period_s" if name == "imu" else "")
    yield Finding(
        f"{name} rate",
        rate_hz + 1 / seconds >= 0.9 * needed_hz,
        f"{rate_hz:.3g} Hz ({needed_hz:.3g} Hz needed)",
        fix,
    )
    if name == "imu":
        usable = any(isinstance(m, Imu) and m.valid and m.quaternion and m.rate_radps for m in readings)
        found = "valid attitude and rates" if usable else "no packet with a valid attitude and rates"
        yield Finding("imu content", usable, found, "turn both outputs on, and let its filter settle")
    if frames := {m.frame for m in readings if isinstance(m, Dvl)} - {"body", "ned"}:
        yield Finding(
            "dvl frame",
            False,
            f"{frames.pop()} axes, which are not the vehicle's",
            "select ship axes with EX",
        )
    if baud:
        yield check_baud_budget(name, len(data) / len(readings) * max(rate_hz, needed_hz), baud)


def check_sensor(name: str, device: str, spec: PortSpec, seconds: float, needed_hz: float) -> Iterator[Finding]:
    data, baud = listen(spec, seconds), None if is_network(spec.address) else spec.baud
    if baud and data and not identify(data):  # noise is what the wrong baud rate sounds like
        for trial in set(COMMON_BAUDS) - {baud}:
            if other := identify(listen(spec._replace(baud=trial), 0.5)):
                yield Finding(
                    f"{name} protocol",
                    False,
                    f"speaks {other} at {trial} baud",
                    f"set serial.{name}.baud to that",
                )
                return
    yield from judge_sensor(name, device, data, seconds, needed_hz, baud)
