"""Decoder and encoders for the Water Linked DVL A50 and A125: serial sentences, and JSON over TCP.

The axes need no conversion. A report without bottom lock can hold plausible velocities, so only its valid flag decides
whether it is used.
"""

import json
import re
from typing import Any

from fastcrc import crc8

from firmware_host.devices.framing import Lines, finite
from firmware_host.devices.messages import Dvl, Message, Other

_OTHER_TYPES = {"wru": "beam", "wrt": "ranges", "wrp": "dead_reckoning", "wrs": "water_track"}
_OTHER_JSON_TYPES = {"position_local": "dead_reckoning", "velocity_water": "water_track"}
_FIXED_JSON_FIELDS = {
    "time": 200.0,
    "fom": 0.005,
    "transducers": [],
    "status": 0,
    "format": "json_v3.3",
    "type": "velocity",
}
# The real device writes its covariance out in full, which makes up most of the line and of its transmission time.
_COVARIANCE = b";".join(b"2.500000000000001e-05" if i % 4 == 0 else b"0.000000000000000e+00" for i in range(9))
_JSON_START = re.compile(rb'\{\s*"')


def _make_ping(valid: bool, velocity: list[Any], altitude: Any, valid_us: Any = None, sent_us: Any = None) -> Dvl:
    """Return a DVL ping from a report's fields. Its age is the time from `valid_us` to `sent_us`."""
    x, y, z = map(float, velocity)
    # The DVL's clock may never have been set, so only the difference of its stamps means anything.
    age_s = 0.0 if valid_us is None or sent_us is None else (int(sent_us) - int(valid_us)) / 1e6
    altitude_m = float(altitude)
    finite(x, y, z, altitude_m)
    return Dvl(valid, "body", (x, y, z) if valid else None, altitude_m if valid and altitude_m > 0 else None, age_s)


def _parse_flag(letter: str) -> bool:
    """Return True for "y" and False for "n". Anything else raises `KeyError`."""
    return {"y": True, "n": False}[letter]


def _reject_json_constant(name: str) -> None:
    """Raise `ValueError` for NaN or Infinity in a JSON report."""
    raise ValueError(name)


class WaterLinked(Lines):
    """A decoder of Water Linked's serial sentences and JSON reports."""

    START = b"wr"
    _last_report: tuple[str, list[str]] | None = None  # its tag and its velocity fields
    _age_s = 0.0  # of the last `wrz` report; `wrx` has no time stamps

    def _find_start(self, line: bytes) -> int:
        """Return the index at which a JSON report or a `wr` sentence starts in `line`, or -1 if neither does."""
        json_start = _JSON_START.search(line) if line.rstrip().endswith(b"}") else None
        return json_start.start() if json_start else super()._find_start(line)

    def _parse(self, line: bytes) -> Message | None:
        """Return the message in one line, or None if it repeats the previous ping in the other sentence format."""
        if line.startswith(b"{"):
            return _parse_json(json.loads(line, parse_constant=_reject_json_constant))
        body, _, crc = line.rpartition(b"*")
        if len(crc) != 2 or int(crc, 16) != crc8.smbus(body):
            raise ValueError("bad CRC")
        tag, *fields = body.decode().split(",")
        if tag == "wrz":
            velocity, ping = fields[:3], _make_ping(_parse_flag(fields[3]), fields[:3], fields[4], fields[7], fields[8])
            self._age_s = ping.age_s
        elif tag == "wrx":
            velocity = fields[1:4]
            ping = _make_ping(_parse_flag(fields[6]), velocity, fields[5])._replace(age_s=self._age_s)
        else:
            return Other(_OTHER_TYPES.get(tag, "reply"), {"name": tag, "fields": fields})
        # One output mode reports each ping in both forms.
        repeated = self._last_report is not None and self._last_report[0] != tag and self._last_report[1] == velocity
        self._last_report = None if repeated else (tag, velocity)
        return None if repeated else ping


def _parse_json(report: dict[str, Any]) -> Message:
    """Return a `Dvl` for a JSON velocity report, or an `Other` for any other report."""
    kind = str(report.get("type", "velocity" if "vx" in report else "unknown"))
    if kind != "velocity":
        return Other(_OTHER_JSON_TYPES.get(kind, "reply"), {"report": report})
    velocity = [report["vx"], report["vy"], report["vz"]]
    stamps = report.get("time_of_validity"), report.get("time_of_transmission")
    return _make_ping(report["velocity_valid"] is True, velocity, report["altitude"], *stamps)


def _time_stamps_us(ping: Dvl) -> tuple[int, int]:
    """Return an emulated ping's time of validity and time of transmission, in Unix microseconds."""
    valid_us = 1_550_000_000_000_000 + round((ping.device_time_s or 0) * 1e6)
    return valid_us, valid_us + round(ping.age_s * 1e6)


def encode_serial(ping: Dvl) -> bytes:
    """Return `ping` as a `wrz` sentence."""
    x, y, z = ping.velocity_mps or (0, 0, 0)
    valid_us, sent_us = _time_stamps_us(ping)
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
    """Return `ping` as a JSON velocity report on one line."""
    report = {
        **dict(zip(("vx", "vy", "vz"), ping.velocity_mps or (0, 0, 0), strict=True)),
        **dict(zip(("time_of_validity", "time_of_transmission"), _time_stamps_us(ping), strict=True)),
        "altitude": ping.altitude_m or -1,
        "velocity_valid": ping.valid,
        **_FIXED_JSON_FIELDS,
    }
    return json.dumps(report).encode() + b"\n"
