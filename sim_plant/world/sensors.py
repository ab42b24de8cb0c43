"""The `[sensors]` table, and the sets that are built in."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Delay, Document, NonNegative, Positive, Section
from ctrl_core.files.toml import layer

Rate = Annotated[float, Field(ge=0.001, le=10_000)]


class SensorModel(Section):
    """Noise is one standard deviation a reading. So is a bias, which is drawn once from the seed."""

    rate_hz: Rate | None = None
    age_s: Delay = 0.0


class ImuModel(SensorModel):
    attitude_noise_deg: NonNegative = 0.0
    tilt_bias_deg: NonNegative = 0.0
    heading_bias_deg: NonNegative = 0.0
    gyro_noise_degps: NonNegative = 0.0
    gyro_bias_degps: NonNegative = 0.0
    gyro_resolution_degps: NonNegative = 0.0


class DvlModel(SensorModel):
    noise_mps: NonNegative = 0.0
    bias_mps: NonNegative = 0.0
    scale_error_percent: NonNegative = 0.0
    resolution_mps: NonNegative = 0.0
    range_m: Positive | None = None


class PositionModel(SensorModel):
    noise_m: NonNegative = 0.0
    bias_m: NonNegative = 0.0
    resolution_m: NonNegative = 0.0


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


class Sensors(Section):
    baud_delay: bool = False
    imu: ImuModel = ImuModel()
    dvl: DvlModel = DvlModel()
    depth: PositionModel = PositionModel()
    fix: PositionModel | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        own = {"based_on": given} if isinstance(given, str) else given
        if not isinstance(own, dict):
            return own
        own = dict(own)
        name = str(own.pop("based_on", "perfect"))
        if name.lower() not in SENSOR_SETS:
            raise InputError(f"no sensor set called {name!r}; use {' or '.join(SENSOR_SETS)}")
        return layer(SENSOR_SETS[name.lower()], own)
