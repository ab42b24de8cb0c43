"""The sensor messages that decoders return and encoders take.

They use SI units, radians, NED world axes and forward-starboard-down body axes.
"""

from typing import Any, Literal, NamedTuple

from ctrl_core.rotations import Quaternion

Vector = tuple[float, float, float]
SECONDS_PER_DAY = 86_400


class Imu(NamedTuple):
    """One packet from an attitude sensor. A field that the device did not send is None."""

    quaternion: Quaternion | None  # w first; sensor axes to NED
    rate_radps: Vector | None
    acceleration_mps2: Vector | None = None  # specific force
    valid: bool = True  # False when the device flags its attitude or rates as invalid
    device_time_s: float | None = None


class Dvl(NamedTuple):
    """One DVL ping. `velocity_mps` is the vehicle's velocity over ground, and is None unless the ping is usable."""

    valid: bool
    frame: Literal["body", "ned", "beam", "instrument"]
    velocity_mps: Vector | None
    altitude_m: float | None = None
    age_s: float = 0.0  # from the measurement to its transmission, if the device reports it
    levelled: bool = False  # body axes from which the device has already removed pitch and roll
    leak: bool = False
    device_time_s: float | None = None


class Depth(NamedTuple):
    """One depth reading, as the device gave it."""

    depth_m: float | None
    pressure_pa: float | None = None
    temperature_c: float | None = None


class Fix(NamedTuple):
    """One position fix from a GNSS receiver or a USBL. It must not be used unless it is `valid`."""

    valid: bool
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    hdop: float | None = None
    error_m: float | None = None  # one standard deviation on each axis, if the device reports it
    device_time_s: float | None = None  # the time of day


class Range(NamedTuple):
    """One altimeter ping. `altitude_m` is None unless the ping is usable."""

    valid: bool
    altitude_m: float | None = None


class Other(NamedTuple):
    """A well-formed message that navigation has no use for."""

    type: str
    fields: dict[str, Any]


Message = Imu | Dvl | Depth | Fix | Range | Other
# The message type that each kind of sensor supplies, by the kind's name in configuration files.
SENSOR_KINDS: dict[str, type[Message]] = {"imu": Imu, "dvl": Dvl, "depth": Depth, "gnss": Fix, "altimeter": Range}
