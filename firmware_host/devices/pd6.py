"""Teledyne RDI PD6. It has no checksum, so every field is held to its form and to physical limits."""

from firmware_host.devices import teledyne
from firmware_host.devices.framing import Lines, finite
from firmware_host.devices.messages import Dvl, Message

MAX_SPEED_MMPS = 20_000
MAX_RANGE_M = 2000
_UNUSED = (":SA", ":TS", ":BI", ":WI", ":WS", ":WE", ":WD")


def _slots(fields: list[str]) -> list[int]:
    across, along, up, status = fields
    slots = [int(across), int(along), int(up)]
    if not {"A": True, "V": False}[status] or teledyne.BAD_VELOCITY in slots:
        return 3 * [teledyne.BAD_VELOCITY]
    if max(map(abs, slots)) > MAX_SPEED_MMPS:
        raise ValueError("too fast")
    return slots


class Pd6(Lines):
    """A ping is whole at its :BD line, which brings the altitude."""

    START = b":"
    _velocity: tuple[int, list[int]] | None = None
    _leak = False

    def _parse(self, line: bytes) -> Message | None:
        tag, *fields = (field.strip() for field in line.decode("ascii").split(","))
        if tag == ":BD":
            return self._finish_ping(fields)
        if tag == ":BS":
            self._velocity = teledyne.SHIP, _slots(fields)
        elif tag == ":BE":
            self._velocity = self._velocity or (teledyne.EARTH, _slots(fields))
        elif tag == ":HM":
            self._leak = "L" in fields[:2]
        elif tag not in _UNUSED:
            raise ValueError("unknown line")
        elif tag in (":SA", ":TS", ":BI"):  # a new ping has begun
            self._velocity = None
        return None

    def _finish_ping(self, fields: list[str]) -> Dvl:
        velocity, self._velocity = self._velocity, None
        _, _, _, range_m, _ = numbers = [float(field) for field in fields]
        finite(*numbers)
        if velocity is None:
            raise ValueError("its velocity was lost")
        return teledyne.ping(*velocity, range_m if 0 < range_m < MAX_RANGE_M else None)._replace(leak=self._leak)


class Pd6Down(Pd6):
    """Water Linked fills :BE with zeros, so it is never used."""

    def _finish_ping(self, fields: list[str]) -> Dvl:
        if self._velocity and self._velocity[0] == teledyne.EARTH:
            self._velocity = None
        return teledyne.inverted(super()._finish_ping(fields))


def encode(ping: Dvl) -> bytes:
    across, along, up, _ = teledyne.slots_of(ping)
    lines = [
        ":SA,  +0.00,  +0.00,  0.00",
        ":TS,00010100000000,35.0,+10.0,   0.0,1500.0,  0",
        f":BS,{across:+6d},{along:+6d},{up:+6d},{'A' if ping.valid else 'V'}",
        f":BD,       +0.00,       +0.00,       +0.00,{ping.altitude_m or 0:7.2f},  0.00",
        f":HM,{'L' if ping.leak else 'G'},G,0e89,0ffe, 10.842, 1.974, 5.493",
    ]
    return "".join(line + "\r\n" for line in lines).encode()
