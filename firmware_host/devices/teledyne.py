"""What Teledyne RDI's PD0, PD4 and PD6 have in common: their frames and their bad values."""

from collections.abc import Sequence

from firmware_host.devices.messages import Dvl

BEAM, INSTRUMENT, SHIP, EARTH = range(4)
BAD_VELOCITY = -32768


def ping(frame: int, slots_mmps: Sequence[float], altitude_m: float | None, tilts_used: bool = False) -> Dvl:
    """The slots hold the vehicle's motion: starboard, forward and up, or east, north and up.

    A bad fourth slot alone is a three-beam solution, and usable. Beam and instrument axes are not the vehicle's.
    """
    if frame in (BEAM, INSTRUMENT):
        return Dvl(False, "beam" if frame == BEAM else "instrument", None, altitude_m)
    across, along, up = slots_mmps[:3]
    valid = BAD_VELOCITY not in (across, along, up)
    velocity = (along / 1000, across / 1000, -up / 1000) if valid else None
    return Dvl(valid, "body" if frame == SHIP else "ned", velocity, altitude_m, levelled=tilts_used and frame == SHIP)


def slots_of(dvl: Dvl, sign: int = 1) -> list[int]:
    if dvl.velocity_mps is None:
        return 4 * [BAD_VELOCITY]
    x, y, z = dvl.velocity_mps
    return [max(-32767, min(round(1000 * sign * part), 32767)) for part in (y, x, -z, 0)]


def mean_range_m(ranges_cm: Sequence[int]) -> float | None:
    found = [value for value in ranges_cm if value]
    return sum(found) / len(found) / 100 if found else None


def ranges_of(dvl: Dvl) -> list[int]:
    return 4 * [min(round(100 * (dvl.altitude_m or 0)), 0xFFFF)]


def with_checksum(body: bytes | bytearray) -> bytes:
    return bytes(body) + (sum(body) & 0xFFFF).to_bytes(2, "little")


def verify(frame: bytes) -> None:
    if with_checksum(frame[:-2]) != frame:
        raise ValueError("bad checksum")


def inverted(dvl: Dvl) -> Dvl:
    """For Water Linked's copies of these formats, if their third slot turns out to point down."""
    if dvl.velocity_mps is None:
        return dvl
    x, y, z = dvl.velocity_mps
    return dvl._replace(velocity_mps=(x, y, -z))
