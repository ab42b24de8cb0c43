"""Codecs for ArduPilot's JSON simulator protocol: servo pulses to a simulator, and the vehicle's state back.

The protocol runs in lockstep over UDP: one packet of pulses, one reply. The simulator chooses the time step.
"""

import json
import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from ctrl_core.rotations import quaternion_from_euler

PORT = 9002
MAX_OUTPUTS = 32
MAX_DATAGRAM_BYTES = 65_535
PULSE_RANGE_US = (800, 2200)  # outside it, an output is not being driven
_LAYOUTS = {18458: struct.Struct("<HHI16H"), 29569: struct.Struct("<HHI32H")}  # by their leading magic number
_MAX_MAGNITUDE = 1e12  # a number as large as this is treated as not finite


class MalformedDatagram(ValueError):
    """The error for a datagram that does not follow the protocol. Its message says what is wrong."""


class Servos(NamedTuple):
    """One packet of servo pulse widths, sent to the simulator."""

    frame: int  # counts from 0; a repeated number asks for the same reply again
    rate_hz: int  # the requested step rate, which the simulator may ignore
    pulses_us: Sequence[int]


class State(NamedTuple):
    """The vehicle's state, as the simulator reports it.

    World axes are north-east-down, and body axes are forward-starboard-down.
    """

    time_s: float
    position_m: Sequence[float]
    attitude: Sequence[float]  # w first, body to world
    velocity_mps: Sequence[float]  # over ground, in world axes
    rate_radps: Sequence[float]
    specific_force_mps2: Sequence[float]  # in body axes: (0, 0, -g) when level and at rest
    range_m: float | None = None  # of the first range finder


def encode_servos(servos: Servos) -> bytes:
    """Return the binary packet for `servos`, padded with zeros to 16 or 32 outputs."""
    magic, outputs = (18458, 16) if len(servos.pulses_us) <= 16 else (29569, MAX_OUTPUTS)
    pulses = [*servos.pulses_us, *[0] * (outputs - len(servos.pulses_us))]
    return _LAYOUTS[magic].pack(magic, servos.rate_hz, servos.frame, *pulses)


def decode_servos(data: bytes) -> Servos:
    """Return the servo pulses in a binary packet, or raise `MalformedDatagram`."""
    layout = _LAYOUTS.get(int.from_bytes(data[:2], "little"))
    if layout is None or len(data) != layout.size:
        raise MalformedDatagram(f"{len(data)} bytes that are not a packet of servo pulses")
    _, rate_hz, frame, *pulses = layout.unpack(data)
    return Servos(frame, rate_hz, pulses)


def encode_state(state: State) -> bytes:
    """Return `state` as one line of JSON.

    The line has no spaces, because ArduPilot searches the text for each key and counts characters from it.
    """
    fields = {
        "timestamp": state.time_s,
        "imu": {"gyro": list(state.rate_radps), "accel_body": list(state.specific_force_mps2)},
        "position": list(state.position_m),
        "quaternion": list(state.attitude),
        "velocity": list(state.velocity_mps),
        **({} if state.range_m is None else {"rng_1": state.range_m}),
    }
    return f"\n{json.dumps(fields, separators=(',', ':'), allow_nan=False)}\n".encode()


def decode_state(data: bytes) -> State:
    """Return the state in the last line of a datagram, or raise `MalformedDatagram`."""
    line = data.strip(b"\0 \t\r\n").rpartition(b"\n")[2]
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise MalformedDatagram(f"{line[:40]!r} is not a JSON object")
    imu = fields["imu"] if isinstance(fields.get("imu"), dict) else {}
    return State(
        time_s=_read_numbers(fields, "timestamp", 1)[0],
        position_m=_read_numbers(fields, "position", 3),
        attitude=_read_attitude(fields),
        velocity_mps=_read_numbers(fields, "velocity", 3),
        rate_radps=_read_numbers(imu, "gyro", 3),
        specific_force_mps2=_read_numbers(imu, "accel_body", 3),
        range_m=_read_numbers(fields, "rng_1", 1)[0] if "rng_1" in fields else None,
    )


def _read_attitude(fields: dict[str, Any]) -> Sequence[float]:
    """Return the attitude as a unit quaternion, from the `quaternion` field or else the Euler angles in `attitude`."""
    if "quaternion" not in fields:
        return quaternion_from_euler(*_read_numbers(fields, "attitude", 3))
    components = _read_numbers(fields, "quaternion", 4)
    norm = math.hypot(*components)
    if not 0.9 < norm < 1.1:
        raise MalformedDatagram(f"its quaternion has a length of {norm:.3g}, and not 1")
    return [component / norm for component in components]


def _read_numbers(fields: dict[str, Any], key: str, count: int) -> list[float]:
    """Return the `count` finite numbers under `key`, or raise `MalformedDatagram`."""
    if key not in fields:
        raise MalformedDatagram(f"it has no {key}")
    values = [fields[key]] if count == 1 else fields[key]
    has_right_length = isinstance(values, list) and len(values) == count
    if not has_right_length or not all(type(value) in (int, float) and abs(value) < _MAX_MAGNITUDE for value in values):
        wanted = "a finite number" if count == 1 else f"{count} finite numbers"
        raise MalformedDatagram(f"its {key} is {fields[key]!r:.60}, and not {wanted}")
    return [float(value) for value in values]
