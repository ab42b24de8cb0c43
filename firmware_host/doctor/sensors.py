"""Check a sensor's port: its protocol, its rate and content, and whether the baud rate can carry its output."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from firmware_host.devices.mavlink import MavlinkDecoder
from firmware_host.devices.messages import SENSOR_KINDS, Dvl, Fix, Imu, Message
from firmware_host.devices.table import DEVICES
from firmware_host.doctor.findings import Finding
from firmware_host.links.serial import SensorUnit
from firmware_host.ports import BITS_PER_BYTE, has_baud, listen_to_port
from firmware_host.runtime.port_set import PortSpec

COMMON_BAUDS = (4800, 9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600)
MAX_LINE_LOAD = 0.8  # the fraction of a serial line's capacity that may be used
USB_SERIAL_SYSFS = Path("/sys/bus/usb-serial/devices")


def capture_port(spec: PortSpec, seconds: float, request: bytes = b"") -> bytes:
    """Open a port, and return all the bytes that arrive in `seconds`. A non-empty `request` polls the device."""
    return b"".join(listen_to_port(spec.open(True), request, seconds))


def _decode_readings(device: str, kinds: Sequence[str], data: bytes) -> list[Message]:
    """Decode `data` with this device's protocol, and return the messages from the given kinds of sensor."""
    wanted = tuple(SENSOR_KINDS[kind] for kind in kinds)
    return [message for message in DEVICES[device].decoder().feed(data) if isinstance(message, wanted)]


def identify_protocol(data: bytes) -> str | None:
    """Return the name of the protocol that decodes the most readings from `data`, or None if none decodes any."""
    counts = {name: len(_decode_readings(name, device.kinds, data)) for name, device in DEVICES.items()}
    counts["mavlink"] = len(MavlinkDecoder().feed(data))
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] else None


def check_latency_timer(name: str, address: str, devices: Path = USB_SERIAL_SYSFS) -> Iterator[Finding]:
    """Yield a finding on whether a USB serial adapter's latency timer is 1 ms or less, if the port has one."""
    timer = devices / Path(address).resolve().name / "latency_timer"
    if has_baud(address) and timer.exists():
        wait_ms = int(timer.read_text())
        rule = 'ACTION=="add", SUBSYSTEM=="usb-serial", ATTR{latency_timer}="1"'
        yield Finding(f"{name} USB latency timer", wait_ms <= 1, f"{wait_ms} ms", f"add the udev rule {rule}")


def check_baud_budget(name: str, bytes_per_s: float, baud: int) -> Finding:
    """Return a finding on whether this traffic uses at most `MAX_LINE_LOAD` of a serial line's capacity."""
    load = bytes_per_s * BITS_PER_BYTE / baud
    fix = "raise the baud rate in the device first and then in the configuration, or send less"
    return Finding(
        f"{name} baud budget", load <= MAX_LINE_LOAD, f"{load:.0%} of {baud} baud (at most {MAX_LINE_LOAD:.0%})", fix
    )


def _diagnose_missing_readings(name: str, device: str, data: bytes, seconds: float) -> Finding:
    """Return a failed finding that says why `data` holds no readings from this sensor.

    The output may be turned off, the port may have another device on it, or nothing may be decodable.
    """
    if DEVICES[device].decoder().feed(data) and identify_protocol(data) in (None, device):
        return Finding(f"{name} protocol", False, f"{device}, with no {name} readings", "turn that output on")
    if other_protocol := identify_protocol(data):
        fix = f"set serial.{name}.device, or swap the ports"
        return Finding(f"{name} protocol", False, f"speaks {other_protocol}, not {device}", fix)
    found = f"{len(data)} bytes in {seconds:g} s, and no {device} in them"
    return Finding(f"{name} protocol", False, found, "check its power, cable, baud rate and output format")


def _check_content(device: str, readings: Sequence[Message]) -> Iterator[Finding]:
    """Yield findings on whether the readings are usable: an IMU's attitude and rates, a DVL's axes, a GNSS fix."""
    if isinstance(readings[0], Imu):
        usable = any(isinstance(m, Imu) and m.valid and m.quaternion and m.rate_radps for m in readings)
        found = "valid attitude and rates" if usable else "no packet with a valid attitude and rates"
        model_hint = '; if it is a VN-200 or VN-300, set device = "vn200"' if device.startswith("vectornav") else ""
        yield Finding("imu content", usable, found, f"turn both outputs on, and let its filter settle{model_hint}")
    if frames := {m.frame for m in readings if isinstance(m, Dvl)} - {"body", "ned"}:
        found = f"{frames.pop()} axes, which are not the vehicle's"
        yield Finding("dvl frame", False, found, "select ship axes with EX")
    if isinstance(readings[0], Fix):
        positions = [f"{m.latitude_deg:.6f}, {m.longitude_deg:.6f}" for m in readings if isinstance(m, Fix) and m.valid]
        fix = "give the antenna a clear sky, and a few minutes"
        yield Finding("gnss content", bool(positions), positions[-1] if positions else "no fix", fix)


def check_sensor_data(
    name: str, device: str, data: bytes, seconds: float, needed_hz: float, baud: int | None
) -> Iterator[Finding]:
    """Yield findings on the protocol, rate, content and baud budget of `data`, which was captured over `seconds`.

    `name` is the kind of sensor that `device` serves as. With no `baud`, the baud budget is not checked.
    """
    readings = _decode_readings(device, [name], data)
    if not readings:
        yield _diagnose_missing_readings(name, device, data, seconds)
        return
    yield Finding(f"{name} protocol", True, device)
    # An IMU packet with angular rates but no attitude does not start a tick, so it is not counted.
    rate_hz = sum(not isinstance(m, Imu) or m.quaternion is not None for m in readings) / seconds
    fix = "raise the device's output rate" + (", or lengthen controller.period_s" if name == "imu" else "")
    found = f"{rate_hz:.3g} Hz ({needed_hz:.3g} Hz needed)"
    yield Finding(f"{name} rate", rate_hz + 1 / seconds >= 0.9 * needed_hz, found, fix)
    yield from _check_content(device, readings)
    if baud:
        # If the sensor is too slow, the budget is for the traffic that it would send at the needed rate.
        yield check_baud_budget(name, len(data) / seconds * max(needed_hz / (rate_hz or needed_hz), 1), baud)


def check_sensor_unit(
    unit: SensorUnit, spec: PortSpec, seconds: float, needed_hz: Mapping[str, float]
) -> Iterator[Finding]:
    """Listen to one physical sensor's port, and yield the findings for each kind of sensor that it serves as.

    If its bytes cannot be decoded, the other common baud rates are tried. `needed_hz` is the rate needed of each kind.
    """
    device = DEVICES[unit.device]
    data, baud = capture_port(spec, seconds, device.request), spec.baud if has_baud(spec.address) else None
    # Bytes that no protocol can decode suggest a wrong baud rate.
    if baud and data and not (identify_protocol(data) or device.decoder().feed(data)):
        for trial_baud in set(COMMON_BAUDS) - {baud}:
            if other_protocol := identify_protocol(capture_port(spec._replace(baud=trial_baud), 0.5, device.request)):
                found = f"speaks {other_protocol} at {trial_baud} baud"
                yield Finding(f"{unit.name} protocol", False, found, f"set serial.{unit.name}.baud to that")
                return
    for kind in unit.kinds:
        yield from check_sensor_data(
            kind, unit.device, data, seconds, needed_hz[kind], baud if kind == unit.name else None
        )
