"""What decoders return and encoders take: SI units, radians, NED and forward-starboard-down."""

from typing import Any, Literal, NamedTuple

from ctrl_core.rotations import Quaternion

Vector = tuple[float, float, float]
SECONDS_A_DAY = 86_400


class Imu(NamedTuple):
    """One attitude-sensor packet. What the device left out is None."""

    quaternion: Quaternion | None  # w first; sensor axes to NED
    rate_radps: Vector | None
    acceleration_mps2: Vector | None = None  # specific force
    valid: bool = True  # False when the device disowns its attitude or rates
    device_time_s: float | None = None


class Dvl(NamedTuple):
    """One ping. `velocity_mps` is the vehicle's, over ground, and is None unless the ping is usable."""

    valid: bool
    frame: Literal["body", "ned", "beam", "instrument"]
    velocity_mps: Vector | None
    altitude_m: float | None = None
    age_s: float = 0.0  # from the measurement to its transmission, where the device says
    levelled: bool = False  # body axes from which the device has already removed pitch and roll
    leak: bool = False
    device_time_s: float | None = None


class Depth(NamedTuple):
    """One depth reading, as the device gave it."""

    depth_m: float | None
    pressure_pa: float | None = None
    temperature_c: float | None = None


class Fix(NamedTuple):
    """One position, of no use unless it is `valid`."""

    valid: bool
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    hdop: float | None = None
    error_m: float | None = None  # one standard deviation on each axis, where the device says
    device_time_s: float | None = None  # of the day


class Range(NamedTuple):
    """One altimeter ping. `altitude_m` is None unless the ping is usable."""

    valid: bool
    altitude_m: float | None = None


class Other(NamedTuple):
    """A well-formed message that navigation has no use for."""

    type: str
    fields: dict[str, Any]


Message = Imu | Dvl | Depth | Fix | Range | Other
# What each of a vehicle's sensors is listened to for, by its name in files.
KINDS: dict[str, type[Message]] = {"imu": Imu, "dvl": Dvl, "depth": Depth, "gnss": Fix, "altimeter": Range}
