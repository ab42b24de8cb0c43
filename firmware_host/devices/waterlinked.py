"""Water Linked DVL A50 and A125: serial sentences, and JSON over TCP. Its axes are already ours.

A report without lock can carry plausible velocities, so only its valid flag is believed.
"""

import json
import re
from typing import Any

from fastcrc import crc8

from firmware_host.devices.framing import Lines, finite
from firmware_host.devices.messages import Dvl, Message, Other

_OTHER_TYPES = {"wru": "beam", "wrt": "ranges", "wrp": "dead_reckoning", "wrs": "water_track"}
_OTHER_JSON_TYPES = {"position_local": "dead_reckoning", "velocity_water": "water_track"}
_JSON_CONSTANTS = {
    "time": 200.0,
    "fom": 0.005,
    "transducers": [],
    "status": 0,
    "format": "json_v3.3",
    "type": "velocity",
}
# A real covariance is written out in full, and makes up most of the line and its time on the wire.
_COVARIANCE = b";".join(b"2.500000000000001e-05" if i % 4 == 0 else b"0.000000000000000e+00" for i in range(9))
_JSON_START = re.compile(rb'\{\s*"')


def _ping(valid: bool, velocity: list[Any], altitude: Any, valid_us: Any = None, sent_us: Any = None) -> Dvl:
    x, y, z = map(float, velocity)
    # The DVL's clock may never have been set, so only the difference of its stamps means anything.
    age_s = 0.0 if valid_us is None or sent_us is None else (int(sent_us) - int(valid_us)) / 1e6
    altitude_m = float(altitude)
    finite(x, y, z, altitude_m)
    return Dvl(valid, "body", (x, y, z) if valid else None, altitude_m if valid and altitude_m > 0 else None, age_s)


def _flag(letter: str) -> bool:
    return {"y": True, "n": False}[letter]


def _refuse_constant(name: str) -> None:
    raise ValueError(name)


class WaterLinked(Lines):
    START = b"wr"
    _last: tuple[str, list[str]] | None = None
    _age_s = 0.0

    def _start_of(self, line: bytes) -> int:
        opening = _JSON_START.search(line) if line.rstrip().endswith(b"}") else None
        return opening.start() if opening else super()._start_of(line)

    def _parse(self, line: bytes) -> Message | None:
        if line.startswith(b"{"):
            return _parse_json(json.loads(line, parse_constant=_refuse_constant))
        body, _, check = line.rpartition(b"*")
        if len(check) != 2 or int(check, 16) != crc8.smbus(body):
            raise ValueError("bad CRC")
        tag, *fields = body.decode().split(",")
        if tag == "wrz":
            velocity, ping = fields[:3], _ping(_flag(fields[3]), fields[:3], fields[4], fields[7], fields[8])
            self._age_s = ping.age_s
        elif tag == "wrx":
            velocity, ping = fields[1:4], _ping(_flag(fields[6]), fields[1:4], fields[5])._replace(age_s=self._age_s)
        else:
            return Other(_OTHER_TYPES.get(tag, "reply"), {"name": tag, "fields": fields})
        # One output mode reports each ping in both forms.
        repeated = self._last is not None and self._last[0] != tag and self._last[1] == velocity
        self._last = None if repeated else (tag, velocity)
        return None if repeated else ping


def _parse_json(report: dict[str, Any]) -> Message:
    kind = str(report.get("type", "velocity" if "vx" in report else "unknown"))
    if kind != "velocity":
        return Other(_OTHER_JSON_TYPES.get(kind, "reply"), {"report": report})
    velocity = [report["vx"], report["vy"], report["vz"]]
    stamps = report.get("time_of_validity"), report.get("time_of_transmission")
    return _ping(report["velocity_valid"] is True, velocity, report["altitude"], *stamps)


def _stamps_us(ping: Dvl) -> tuple[int, int]:
    valid_us = 1_550_000_000_000_000 + round((ping.device_time_s or 0) * 1e6)
    return valid_us, valid_us + round(ping.age_s * 1e6)


def encode_serial(ping: Dvl) -> bytes:
    x, y, z = ping.velocity_mps or (0, 0, 0)
    valid_us, sent_us = _stamps_us(ping)
    body = b"wrz,%.3f,%.3f,%.3f,%s,%.2f,0.005,%s,%d,%d,200.00,0" % (
        x,
        y,
        z,
        b"y" if ping.valid else b"n",
        ping.altitude_m or -1,
        _COVARIANCE,
        valid_us,
        sent_us,
    )
    return b"%s*%02x\r\n" % (body, crc8.smbus(body))


def encode_json(ping: Dvl) -> bytes:
    report = {
        **dict(zip(("vx", "vy", "vz"), ping.velocity_mps or (0, 0, 0), strict=True)),
        **dict(zip(("time_of_validity", "time_of_transmission"), _stamps_us(ping), strict=True)),
        "altitude": ping.altitude_m or -1,
        "velocity_valid": ping.valid,
        **_JSON_CONSTANTS,
    }
    return json.dumps(report).encode() + b"\n"
