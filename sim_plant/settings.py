"""What a scenario says about the world: the sea, the floor, the sensors, and how the hull differs from its file."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, ValidationInfo, model_validator

from ctrl_core.desk.terrain.grid import Grid
from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import Document, NonNegative, Pair, Positive, Seconds, Section, folder_of, locate
from ctrl_core.files.toml import layer
from ctrl_core.vehicles.description import AXES
from firmware_host.configuration.deployment import Deployment
from sim_plant.faults import Fault

Rate = Annotated[float, Field(ge=0.001, le=10_000)]
Seed = Annotated[int, Field(ge=0)]
Age = Annotated[float, Field(ge=0, le=10)]


class Sea(Section):
    """One regular wave, by `state`; or a JONSWAP sea, by `hs_m` and `tp_s`."""

    state: Annotated[int, Field(ge=0, le=7)] = 0
    hs_m: Annotated[float, Field(gt=0, le=30)] | None = None
    tp_s: Annotated[float, Field(ge=0.5, le=30)] | None = None
    gamma: Annotated[float, Field(ge=1, le=20)] = 3.3
    heading_deg: float = 0.0  # where the waves come from
    seed: Seed | None = None  # the scenario's, if left out
    current_mps: Pair = [0.0, 0.0]  # northward and eastward
    floor_m: Positive | None = None  # a flat floor, where there is no grid

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.hs_m is None) != (self.tp_s is None) or (self.hs_m and self.state):
            raise InputError("give either state, or both hs_m and tp_s")
        return self


class Terrain(Section):
    grid: str
    z: Literal["up", "down"] | None = None
    units: Literal["metres", "degrees"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _locate(cls, given: Any, info: ValidationInfo) -> Any:
        name = given.get("grid") if isinstance(given, dict) else None
        if isinstance(name, str) and (path := locate(name, folder_of(info))).exists():
            return {**given, "grid": str(path.resolve())}
        return given

    def read(self, origin: Origin | None) -> Grid:
        from ctrl_core.desk.terrain.read import read_grid

        return read_grid(self.grid, origin=origin, z=self.z, units=self.units)


class SensorModel(Section):
    """Noise is one standard deviation a reading. So is a bias, which is drawn once from the seed."""

    rate_hz: Rate | None = None
    age_s: Age = 0.0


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


class EmulatedAutopilot(Section):
    parameters: dict[str, float] = {}
    version: Annotated[list[Annotated[int, Field(ge=0, le=255)]], Field(min_length=3, max_length=3)] | None = None


class PlantErrors(Section):
    """How the real vehicle differs from its file. The controller is told none of it."""

    buoyancy_kg: float = 0.0  # positive is light
    trim_kgm: float = 0.0  # positive lifts the nose
    from_rest: bool = False  # starts adrift, with its propeller stopped
    delay_s: Age = 0.0  # from a command to the actuators
    # Every hull and plane coefficient is scaled by its own factor, drawn evenly within this much of 1.
    coefficient_spread: Annotated[float, Field(ge=0, lt=1)] = 0.0
    hull_scale: dict[str, dict[str, float]] = {}  # axis, then term
    plane_scale: dict[str, float] = {}  # by plane number, from 1
    autopilot: EmulatedAutopilot = EmulatedAutopilot()


class World(Deployment):
    seed: Seed = 0
    duration_s: Annotated[Seconds, Field(gt=0)] | None = None
    sea: Sea = Sea()
    terrain: Terrain | None = None
    sensors: Sensors = Sensors()
    plant: PlantErrors = PlantErrors()
    faults: Annotated[list[Fault], Field(max_length=1000)] = []

    @cached_property
    def grid(self) -> Grid | None:
        return self.terrain.read(self.geodetic_origin) if self.terrain else None

    @property
    def time_limit_s(self) -> float:
        """The duration, or else several times what the path should take."""
        return self.duration_s or 4 * self.curve.length_m / self.speed_mps + 60

    @model_validator(mode="wrap")
    @classmethod
    def _check_placement(cls, given: Any, validated: ModelWrapValidatorHandler[Self]) -> Self:
        """Points in degrees bring an origin of their own, which says nothing of where a grid in metres lies."""
        world = validated(given)
        brought = world.origin and isinstance(given, dict) and "origin" not in map(str.lower, given)
        if brought and world.terrain and world.terrain.read(None).origin is None:
            raise InputError("origin: the path is in degrees and terrain.grid in metres; give the grid's origin")
        return world

    @model_validator(mode="after")
    def _check_world(self) -> Self:
        if self.terrain and self.sea.floor_m:
            raise InputError("sea.floor_m: terrain.grid gives the floor; remove one of them")
        planes = range(1, len(self.vehicle.planes) + 1)
        for number, fault in enumerate(self.faults):
            if fault.plane is not None and fault.plane not in planes:
                raise InputError(f"faults.{number}.plane: the vehicle's planes are 1 to {planes[-1]}")
            if fault.target == "fix" and not self.sensors.fix:
                raise InputError(f"faults.{number}.target: there are no fixes to spoil; add sensors.fix")
        for number_text in set(self.plant.plane_scale) - set(map(str, planes)):
            raise InputError(f"plant.plane_scale.{number_text}: the vehicle's planes are 1 to {planes[-1]}")
        known = {(AXES[axis], term) for axis, term, _ in self.vehicle.hull.terms()}
        for axis, terms in self.plant.hull_scale.items():
            for term in terms:
                if (axis, term) not in known:
                    raise InputError(f"plant.hull_scale.{axis}.{term}: use a term of the vehicle's hull table")
        return self
