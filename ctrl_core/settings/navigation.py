"""The `[navigation]` table."""

import datetime
import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, NonNegative, Pair, Positive, Section, Triple
from ctrl_core.rotations import quaternion_from_euler

# From format 2 on, a vehicle is assumed to have ordinary sensors unless its file says otherwise.
ORDINARY_SENSORS = {"compass": "magnetic", "dvl_error_percent": 1.0, "fix_noise_m": 2.0, "current_change_mps": 0.06}


class Mount(Section):
    """A sensor's orientation and lever arm on the vehicle."""

    rotation_deg: Triple = [0.0, 0.0, 0.0]  # roll, pitch and yaw of the sensor's axes in the body's
    lever_m: Triple = [0.0, 0.0, 0.0]  # from the centre of gravity

    def fields(self) -> Document:
        """Return the mounting as fields of the C structs of the kernel and the plant."""
        return {"rotation": quaternion_from_euler(*map(math.radians, self.rotation_deg)), "lever_m": self.lever_m}


class LearntCorrections(Section):
    """The `[navigation.learnt]` table: sensor errors and the current, as estimated from fixes on an earlier dive.

    The filter starts from these values, and goes on estimating them.
    """

    heading_bias_deg: Annotated[float, Field(ge=-45, le=45)] = 0.0  # these three are added to the heading
    heading_sine_deg: Annotated[float, Field(ge=-45, le=45)] = 0.0
    heading_cosine_deg: Annotated[float, Field(ge=-45, le=45)] = 0.0
    dvl_scale_percent: Annotated[float, Field(ge=-50, le=50)] = 0.0  # added to the DVL's speed
    speed_scale_percent: Annotated[float, Field(gt=-100, le=1000)] = 0.0  # added to the speed that the propeller gives
    current_mps: Annotated[list[Annotated[float, Field(ge=-10, le=10)]], Field(min_length=2, max_length=2)] = [0.0, 0.0]


class Navigation(Section):
    """The `[navigation]` table: the sensors' mountings and error levels. Each error is one standard deviation."""

    filter: bool = True
    has_dvl: bool = True
    start_m: Pair | None = None  # the launch position, if it is not the path's first point
    start_error_m: NonNegative = 0.0  # the uncertainty of that position, measured as uncertainty_m is
    imu: Mount = Mount()
    dvl: Mount = Mount()
    depth: Mount = Mount()
    compass: Literal["gyro", "magnetic"] = "gyro"
    # East of true north. "auto" is replaced by a number before validation.
    declination_deg: Annotated[float, Field(ge=-180, le=180)] = 0.0
    attitude_noise_deg: Positive = 0.03
    gyro_noise_degps: Positive = 0.01
    gyro_bias_degps: NonNegative = 0.02
    dvl_noise_mps: Positive = 0.005
    depth_noise_m: Positive = 0.01
    fix_noise_m: Positive = 0.5
    drift_percent: NonNegative = 0.3
    dvl_error_percent: Annotated[float, Field(ge=0, le=50)] = 0.0
    speed_error_percent: Annotated[float, Field(ge=0, le=100)] = 10.0
    current_error_mps: Annotated[float, Field(ge=0, le=10)] = 0.25
    current_change_mps: Annotated[float, Field(ge=0, le=10)] = 0.02  # in an hour
    learnt: LearntCorrections | None = None


def declination_deg(latitude_deg: float, longitude_deg: float, day: datetime.date) -> float:
    """Return the magnetic declination at sea level, from the World Magnetic Model."""
    from pygeomag import GeoMag

    model, year = GeoMag(), day.year + (day.timetuple().tm_yday - 1) / 365.25
    first, last = model.life_span
    if not first <= year <= last:
        raise InputError(
            f"declination_deg: the magnetic model covers {first:.0f} to {last:.0f}, and the date here is {day}; "
            "set its clock, upgrade pygeomag, or give the angle"
        )
    field = model.calculate(latitude_deg, longitude_deg, 0, year)
    if field.in_blackout_zone:
        raise InputError("declination_deg: a compass is of no use this near the magnetic pole; use a gyrocompass")
    return round(float(field.d), 3)


def _fill_defaults(given: Any, info: ValidationInfo) -> Any:
    """Return the table with the values that depend on the format, the origin or the date written in.

    The recorded settings then hold those values, so a replay does not depend on its own date.
    """
    if not isinstance(given, dict):
        return given
    written = {str(key).lower(): key for key in given}
    defaults = ORDINARY_SENSORS if info.data.get("format", 1) >= 2 else {}
    table = {key: value for key, value in defaults.items() if key not in written} | given
    declination = table.get(written.get("declination_deg"))
    if isinstance(declination, str) and declination.lower() == "auto":
        if (origin := info.data.get("origin")) is None:
            raise InputError('declination_deg: "auto" needs to know where; add [origin], or give the angle')
        today = datetime.datetime.now(datetime.UTC).date()
        table[written["declination_deg"]] = declination_deg(origin.latitude_deg, origin.longitude_deg, today)
    return table


# The type of a `navigation` field. The fields `format` and `origin` must come before it in their table.
NavigationTable = Annotated[
    Navigation, BeforeValidator(_fill_defaults), Field(default_factory=dict, validate_default=True)
]
