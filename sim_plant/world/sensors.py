"""The `[sensors]` table, and the built-in sets of sensors."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Delay, Document, NonNegative, Positive, Seconds, Section
from ctrl_core.files.toml import merge_documents

Rate = Annotated[float, Field(ge=0.001, le=10_000)]
Percent = Annotated[float, Field(ge=0, le=100)]


class SensorModel(Section):
    """The base class of the sensors' error models.

    A noise is the standard deviation of one reading. A bias is a standard deviation too, drawn once from the seed.
    """

    rate_hz: Rate | None = None
    age_s: Delay = 0.0  # the latency


class ImuModel(SensorModel):
    """The errors of the attitude sensor, its compass and its gyros."""

    attitude_noise_deg: NonNegative = 0.0
    tilt_bias_deg: NonNegative = 0.0
    heading_bias_deg: NonNegative = 0.0
    # A magnetic compass's deviation has one cycle in each turn of heading, with an amplitude drawn from this range.
    deviation_deg: Annotated[list[NonNegative], Field(min_length=2, max_length=2)] = [0.0, 0.0]
    twice_a_turn_deg: NonNegative = 0.0  # the amplitude of its second harmonic
    declination_deg: Annotated[float, Field(ge=-180, le=180)] | None = None  # navigation's, if left out
    gyro_noise_degps: NonNegative = 0.0
    gyro_bias_degps: NonNegative = 0.0
    gyro_resolution_degps: NonNegative = 0.0


class DvlModel(SensorModel):
    """The errors and the range of the Doppler velocity log."""

    noise_mps: NonNegative = 0.0
    bias_mps: NonNegative = 0.0
    scale_error_percent: NonNegative = 0.0
    resolution_mps: NonNegative = 0.0
    range_m: Positive | None = None
    missed_percent: Percent = 0.0


class PositionModel(SensorModel):
    """The errors of a sensor that measures a position or a depth."""

    noise_m: NonNegative = 0.0
    bias_m: NonNegative = 0.0
    resolution_m: NonNegative = 0.0
    wild_percent: Percent = 0.0  # the share of readings that are outliers
    wild_m: NonNegative = 0.0  # an outlier's error is one to two times this


class FixModel(PositionModel):
    """The errors of a source of horizontal position fixes."""

    wander_m: NonNegative = 0.0  # an error that changes over a minute


class GnssModel(FixModel):
    """The errors of a GNSS receiver, which gives fixes only at the surface."""

    acquire_s: Seconds = 0.0  # from surfacing to the first fix
    stale_s: Seconds = 0.0  # how long it repeats the last one after diving


SENSOR_SETS: dict[str, Document] = {
    "perfect": {},
    "realistic": {
        "baud_delay": True,
        "imu": {
            "age_s": 0.002,
            "attitude_noise_deg": 0.03,
            "tilt_bias_deg": 0.05,
            "heading_bias_deg": 0.07,
            "gyro_noise_degps": 0.01,
            "gyro_bias_degps": 0.01,
            "gyro_resolution_degps": 0.001,
        },
        "dvl": {
            "rate_hz": 5,
            "age_s": 0.164,
            "noise_mps": 0.005,
            "bias_mps": 0.001,
            "scale_error_percent": 0.1,
            "resolution_mps": 0.001,
            "range_m": 125,
        },
        "depth": {"rate_hz": 10, "age_s": 0.02, "noise_m": 0.01, "bias_m": 0.02, "resolution_m": 0.001},
    },
}
# As the logs of an Iver2, a LAUV and a Riptide show them. docs/navigation.md says which values are assumed.
SENSOR_SETS["field"] = merge_documents(
    SENSOR_SETS["realistic"],
    {
        "imu": {
            "attitude_noise_deg": 0.05,
            "tilt_bias_deg": 0.2,
            "heading_bias_deg": 0.35,
            "deviation_deg": [1.5, 2.8],
            "twice_a_turn_deg": 0.2,
            "gyro_noise_degps": 0.02,
        },
        "dvl": {"noise_mps": 0.015, "bias_mps": 0.002, "scale_error_percent": 0.5, "missed_percent": 10},
        "depth": {"noise_m": 0.015, "wild_percent": 0.1, "wild_m": 1.0},
        "gnss": {
            "rate_hz": 1,
            "age_s": 0.3,
            "noise_m": 0.4,
            "wander_m": 1.2,
            "wild_percent": 0.5,
            "wild_m": 20.0,
            "acquire_s": 10.0,
            "stale_s": 4.0,
        },
    },
)


class Sensors(Section):
    """The `[sensors]` table: the error model of each simulated sensor."""

    baud_delay: bool = False
    imu: ImuModel = ImuModel()
    dvl: DvlModel = DvlModel()
    depth: PositionModel = PositionModel()
    gnss: GnssModel | None = None
    fix: FixModel | None = None  # at any depth, as from a USBL

    @property
    def receiver(self) -> FixModel | None:
        """The model of the one source of fixes. `fix` takes the place of `gnss`."""
        return self.fix or self.gnss

    @model_validator(mode="before")
    @classmethod
    def _merge_base_set(cls, given: Any) -> Any:
        """Return the table merged over the built-in set that its `based_on` key names."""
        table = {"based_on": given} if isinstance(given, str) else given
        if not isinstance(table, dict):
            return table
        table = dict(table)
        name = str(table.pop("based_on", "perfect"))
        if name.lower() not in SENSOR_SETS:
            raise InputError(f"no sensor set called {name!r}; use {', '.join(SENSOR_SETS)}")
        return merge_documents(SENSOR_SETS[name.lower()], table)
