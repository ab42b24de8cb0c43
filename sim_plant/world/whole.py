"""A deployment, and the world that it is flown in."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Seconds, Seed
from ctrl_core.vehicles.description import AXES, Servo, Vehicle
from sim_plant.world.faults import Fault
from sim_plant.world.floor import Charted
from sim_plant.world.sea import Sea
from sim_plant.world.sensors import Sensors


class World(Charted):
    seed: Seed = 0
    duration_s: Annotated[Seconds, Field(gt=0)] | None = None
    sea: Sea = Sea()
    sensors: Sensors = Sensors()
    faults: Annotated[list[Fault], Field(max_length=1000)] = []

    @property
    def true_vehicle(self) -> Vehicle:
        """The one that is flown. Another program's physics has servos and a shaft of its own."""
        vehicle = self.plant.vehicle or self.vehicle
        if self.plant.physics:
            prompt = vehicle.propeller.model_copy(update={"lag_s": 0.0})
            vehicle = vehicle.model_copy(update={"servo": Servo(), "propeller": prompt})
        return vehicle.model_copy(update={"servo": vehicle.servo.model_copy(update=self.plant.servo.document())})

    @model_validator(mode="after")
    def _check_true_vehicle(self) -> Self:
        count = len(self.vehicle.planes)
        if len(self.true_vehicle.planes) != count:
            raise InputError(f"plant.vehicle: give one with {count} planes, in the order of the controller's vehicle")
        try:
            self.true_vehicle.servo.offsets_deg(count)
        except InputError as error:
            raise InputError(f"plant.{error}") from None
        if self.plant.physics:
            hull = ("buoyancy_kg", "trim_kgm", "coefficient_spread", "hull_scale", "plane_scale")
            given = {f"plant.{key}": getattr(self.plant, key) for key in hull}
            given |= {"sea": self.sea.state or self.sea.hs_m, "sea.current_mps": any(self.sea.current_mps)}
            given["faults: flood_kgps"] = any(fault.flood_kgps for fault in self.faults)
            for key in filter(given.get, given):
                raise InputError(f"{key}: with plant.physics, the simulator has the hull and the water; set it there")
        return self

    @model_validator(mode="after")
    def _check_world(self) -> Self:
        if self.terrain and self.sea.floor_m:
            raise InputError("sea.floor_m: terrain.grid gives the floor; remove one of them")
        planes = range(1, len(self.vehicle.planes) + 1)
        for number, fault in enumerate(self.faults):
            if fault.plane is not None and fault.plane not in planes:
                raise InputError(f"faults.{number}.plane: the vehicle's planes are 1 to {planes[-1]}")
            if fault.target == "fix" and not self.sensors.receiver:
                raise InputError(f"faults.{number}.target: there are no fixes to spoil; add sensors.fix")
        for number_text in set(self.plant.plane_scale) - set(map(str, planes)):
            raise InputError(f"plant.plane_scale.{number_text}: the vehicle's planes are 1 to {planes[-1]}")
        known = {(AXES[axis], term) for axis, term, _ in self.true_vehicle.hull.terms()}
        for axis, terms in self.plant.hull_scale.items():
            for term in terms:
                if (axis, term) not in known:
                    raise InputError(f"plant.hull_scale.{axis}.{term}: use a term of the vehicle's hull table")
        return self
