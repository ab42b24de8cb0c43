"""Decoders and encoder for Teledyne RDI's PD6 text format.

The format has no checksum, so every field is checked for its syntax and against physical limits.
"""

from firmware_host.devices import teledyne
from firmware_host.devices.framing import Lines, finite
from firmware_host.devices.messages import Dvl, Message

MAX_SPEED_MMPS = 20_000
MAX_RANGE_M = 2000
_UNUSED_TAGS = (":SA", ":TS", ":BI", ":WI", ":WS", ":WE", ":WD")


def _parse_velocities(fields: list[str]) -> list[int]:
    """Return the three velocity components of a :BS or :BE line in mm/s; all BAD_VELOCITY if it is invalid."""
    across, along, up, status = fields
    velocities_mmps = [int(across), int(along), int(up)]
    if not {"A": True, "V": False}[status] or teledyne.BAD_VELOCITY in velocities_mmps:
        return 3 * [teledyne.BAD_VELOCITY]
    if max(map(abs, velocities_mmps)) > MAX_SPEED_MMPS:
        raise ValueError("too fast")
    return velocities_mmps


class Pd6(Lines):
    """A decoder of PD6 lines. A ping is complete at its :BD line, which holds the altitude."""

    START = b":"
    _velocity: tuple[int, list[int]] | None = None  # the current ping's coordinate frame and components
    _leak = False

    def _parse(self, line: bytes) -> Message | None:
        """Store a line's velocity or leak flag and return None, or return the ping that a :BD line completes."""
        tag, *fields = (field.strip() for field in line.decode("ascii").split(","))
        if tag == ":BD":
            return self._finish_ping(fields)
        if tag == ":BS":
            self._velocity = teledyne.SHIP, _parse_velocities(fields)
        elif tag == ":BE":
            self._velocity = self._velocity or (teledyne.EARTH, _parse_velocities(fields))
        elif tag == ":HM":
            self._leak = "L" in fields[:2]
        elif tag not in _UNUSED_TAGS:
            raise ValueError("unknown line")
        elif tag in (":SA", ":TS", ":BI"):  # a new ping has begun
            self._velocity = None
        return None

    def _finish_ping(self, fields: list[str]) -> Dvl:
        """Return the ping made of the stored velocity and the altitude in the fields of a :BD line."""
        velocity, self._velocity = self._velocity, None
        _, _, _, range_m, _ = numbers = [float(field) for field in fields]
        finite(*numbers)
        if velocity is None:
            raise ValueError("its velocity was lost")
        return teledyne.make_ping(*velocity, range_m if 0 < range_m < MAX_RANGE_M else None)._replace(leak=self._leak)


class Pd6Down(Pd6):
    """A decoder of Water Linked's PD6, read as starboard, forward, down.

    Water Linked fills the :BE line with zeros, so that line is never used.
    """

    def _finish_ping(self, fields: list[str]) -> Dvl:
        """Return the PD6 ping with its vertical velocity negated, and reject one that has only a :BE velocity."""
        if self._velocity and self._velocity[0] == teledyne.EARTH:
            self._velocity = None
        return teledyne.flip_vertical(super()._finish_ping(fields))


def encode(ping: Dvl) -> bytes:
    """Return `ping` as a group of PD6 lines, in ship axes."""
    across, along, up, _ = teledyne.encode_velocities(ping)
    lines = [
        ":SA,  +0.00,  +0.00,  0.00",
        ":TS,00010100000000,35.0,+10.0,   0.0,1500.0,  0",
        f":BS,{across:+6d},{along:+6d},{up:+6d},{'A' if ping.valid else 'V'}",
        f":BD,       +0.00,       +0.00,       +0.00,{ping.altitude_m or 0:7.2f},  0.00",
        f":HM,{'L' if ping.leak else 'G'},G,0e89,0ffe, 10.842, 1.974, 5.493",
    ]
    return "".join(line + "\r\n" for line in lines).encode()
