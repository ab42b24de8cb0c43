"""What Teledyne RDI's PD0, PD4 and PD6 formats share: coordinate frames, invalid values and the checksum."""

from collections.abc import Sequence

from firmware_host.devices.messages import Dvl

BEAM, INSTRUMENT, SHIP, EARTH = range(4)  # the coordinate frames, as Teledyne numbers them
BAD_VELOCITY = -32768  # sent in place of an invalid velocity component


def make_ping(frame: int, velocities_mmps: Sequence[float], altitude_m: float | None, tilts_used: bool = False) -> Dvl:
    """Return a DVL ping from Teledyne's velocity components, converted to m/s and to body or NED axes.

    The components are the vehicle's motion: starboard, forward and up, or east, north and up. If only the fourth (the
    error velocity) is invalid, the ping is a three-beam solution, and usable. Beam and instrument axes are not the
    vehicle's, so they give an invalid ping.
    """
    if frame in (BEAM, INSTRUMENT):
        return Dvl(False, "beam" if frame == BEAM else "instrument", None, altitude_m)
    across, along, up = velocities_mmps[:3]
    valid = BAD_VELOCITY not in (across, along, up)
    velocity = (along / 1000, across / 1000, -up / 1000) if valid else None
    return Dvl(valid, "body" if frame == SHIP else "ned", velocity, altitude_m, levelled=tilts_used and frame == SHIP)


def encode_velocities(dvl: Dvl, sign: int = 1) -> list[int]:
    """Return a ping's four Teledyne velocity components in mm/s, times `sign`: starboard, forward, up and error."""
    if dvl.velocity_mps is None:
        return 4 * [BAD_VELOCITY]
    x, y, z = dvl.velocity_mps
    return [max(-32767, min(round(1000 * sign * part), 32767)) for part in (y, x, -z, 0)]


def mean_range_m(ranges_cm: Sequence[int]) -> float | None:
    """Return the mean of the beam ranges that are not zero, or None if all are zero."""
    nonzero_cm = [value for value in ranges_cm if value]
    return sum(nonzero_cm) / len(nonzero_cm) / 100 if nonzero_cm else None


def encode_ranges(dvl: Dvl) -> list[int]:
    """Return four beam ranges in centimetres, each equal to the ping's altitude."""
    return 4 * [min(round(100 * (dvl.altitude_m or 0)), 0xFFFF)]


def with_checksum(body: bytes | bytearray) -> bytes:
    """Return `body` followed by its checksum, the 16-bit sum of its bytes."""
    return bytes(body) + (sum(body) & 0xFFFF).to_bytes(2, "little")


def verify_checksum(frame: bytes) -> None:
    """Raise `ValueError` unless `frame` ends with its correct checksum."""
    if with_checksum(frame[:-2]) != frame:
        raise ValueError("bad checksum")


def flip_vertical(dvl: Dvl) -> Dvl:
    """Return the ping with its vertical velocity negated.

    This is for Water Linked's versions of these formats, whose third component may point down.
    """
    if dvl.velocity_mps is None:
        return dvl
    x, y, z = dvl.velocity_mps
    return dvl._replace(velocity_mps=(x, y, -z))
