"""A deployment, and the world that it is flown in."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Seconds, Seed
from ctrl_core.vehicles.description import AXES
from sim_plant.world.errors import PlantErrors
from sim_plant.world.faults import Fault
from sim_plant.world.floor import Charted
from sim_plant.world.sea import Sea
from sim_plant.world.sensors import Sensors


class World(Charted):
    seed: Seed = 0
    duration_s: Annotated[Seconds, Field(gt=0)] | None = None
    sea: Sea = Sea()
    sensors: Sensors = Sensors()
    plant: PlantErrors = PlantErrors()
    faults: Annotated[list[Fault], Field(max_length=1000)] = []

    @property
    def time_limit_s(self) -> float:
        """The duration, or else several times what the path should take."""
        return self.duration_s or 4 * self.curve.length_m / self.speed_mps + 60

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
