"""The simulated world that a vehicle is flown in."""

from typing import Annotated

from pydantic import Field

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Seconds, Section, Seed
from ctrl_core.settings.mission import Mission
from ctrl_core.terrain.grid import Grid
from ctrl_core.vehicles.description import AXES, Servo, Vehicle
from sim_plant.world.faults import Fault
from sim_plant.world.plant import PlantSettings
from sim_plant.world.sea import Sea
from sim_plant.world.sensors import Sensors


class World(Section):
    """The top-level keys and tables of a scenario file that describe the simulation."""

    plant: PlantSettings = PlantSettings()
    seed: Seed = 0
    duration_s: Annotated[Seconds, Field(gt=0)] | None = None
    sea: Sea = Sea()
    sensors: Sensors = Sensors()
    faults: Annotated[list[Fault], Field(max_length=1000)] = []

    @property
    def launch_m(self) -> list[float] | None:
        """The north and east of the launch, or None for a run that starts on its path."""
        return self.plant.launch.position_m if self.plant.launch else None

    def true_vehicle(self, nominal: Vehicle) -> Vehicle:
        """Return the vehicle that is simulated, given the `nominal` one that the controller is designed for.

        An external simulator has servos and a shaft of its own, so with one the file's lags are left out.
        """
        vehicle = self.plant.vehicle or nominal
        if self.plant.physics:
            instant_propeller = vehicle.propeller.model_copy(update={"lag_s": 0.0})
            vehicle = vehicle.model_copy(update={"servo": Servo(), "propeller": instant_propeller})
        return vehicle.model_copy(update={"servo": vehicle.servo.model_copy(update=self.plant.servo.document())})

    def floor_grid(self, mission: Mission) -> Grid | None:
        """Return the simulated sea floor: the mission's chart, or the sea's sloping plane. None is a flat floor."""
        if mission.terrain and (self.sea.clearance_m or any(self.sea.floor_slope)):
            raise InputError("sea: terrain.grid gives the floor; remove clearance_m and floor_slope")
        return self.sea.sloping_floor(mission.curve) or mission.grid

    def check_against(self, mission: Mission) -> None:
        """Refuse settings that do not suit the mission's vehicle or its chart, or that would have no effect."""
        count, vehicle = len(mission.vehicle.planes), self.true_vehicle(mission.vehicle)
        if len(vehicle.planes) != count:
            raise InputError(f"plant.vehicle: give one with {count} planes, in the order of the controller's vehicle")
        try:
            vehicle.servo.offsets_deg(count)
        except InputError as error:
            raise InputError(f"plant.{error}") from None
        if self.plant.physics:
            self._check_external_physics()
        if mission.terrain and self.sea.floor_m:
            raise InputError("sea.floor_m: terrain.grid gives the floor; remove one of them")
        self._check_faults(count)
        self._check_scales(vehicle)

    def _check_external_physics(self) -> None:
        """Refuse settings of the hull and the water, which an external simulator would ignore."""
        hull = ("buoyancy_kg", "trim_kgm", "coefficient_spread", "hull_scale", "plane_scale")
        given = {f"plant.{key}": getattr(self.plant, key) for key in hull}
        given |= {"sea": self.sea.state or self.sea.hs_m, "sea.current_mps": any(self.sea.current_mps)}
        given["faults: flood_kgps"] = any(fault.flood_kgps for fault in self.faults)
        if key := next(filter(given.get, given), None):
            raise InputError(f"{key}: with plant.physics, the simulator has the hull and the water; set it there")

    def _check_faults(self, plane_count: int) -> None:
        """Refuse a fault of a plane or a receiver that the vehicle does not have."""
        for number, fault in enumerate(self.faults):
            if fault.plane is not None and not 1 <= fault.plane <= plane_count:
                raise InputError(f"faults.{number}.plane: the vehicle's planes are 1 to {plane_count}")
            if fault.target == "fix" and not self.sensors.receiver:
                raise InputError(f"faults.{number}.target: there are no fixes to spoil; add sensors.fix")

    def _check_scales(self, vehicle: Vehicle) -> None:
        """Refuse a scale factor for a plane or a hull term that the vehicle does not have."""
        count = len(vehicle.planes)
        if unknown := sorted(set(self.plant.plane_scale) - set(map(str, range(1, count + 1)))):
            raise InputError(f"plant.plane_scale.{unknown[0]}: the vehicle's planes are 1 to {count}")
        known = {(AXES[axis], term) for axis, term, _ in vehicle.hull.terms()}
        for axis, terms in self.plant.hull_scale.items():
            for term in terms:
                if (axis, term) not in known:
                    raise InputError(f"plant.hull_scale.{axis}.{term}: use a term of the vehicle's hull table")
