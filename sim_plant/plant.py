"""The Python wrapper of the C plant, which sets it up from a scenario."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document
from ctrl_core.kernel.structs import dtype_of, fill
from ctrl_core.rotations import quaternion_from_euler
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.scale import awash_m, time_scale
from firmware_host.configuration.vehicle_config import VehicleConfig
from sim_plant._native import ffi, lib
from sim_plant.external_physics import ExternalPhysics
from sim_plant.sensors import SENSORS, fault_fields, sensor_fields
from sim_plant.shape import shape_fields
from sim_plant.true_vehicle import vehicle_fields
from sim_plant.waves import RAMP_S, sea_fields
from sim_plant.world.faults import Fault
from sim_plant.world.plant import Launch
from sim_plant.world.sea import FLOOR_BELOW_PATH_M
from sim_plant.world.world import World

TRUTH_DTYPE = dtype_of(ffi, "sp_truth")
CONDITIONS = ("held", "running", "grounded", "diverged")  # the names of `sp_condition`, in its order
MAX_STEP_S = 0.05  # the longest integration step on the BB2; it is Froude-scaled for a smaller vehicle
LAUNCH_RAMP_S = 10.0  # the time for the waves to grow in a run with a launch; short, so that it meets the full sea
REST_TIME_S = 600.0  # how long the BB2 must lie still to count as at rest; it is Froude-scaled
FLOODABLE_FRACTION = 0.5  # the most water that can leak in, as a fraction of the vehicle's mass
ARMING_TIMEOUT_S = 30.0  # `sim` and `hil` end as `never_armed` if the vehicle is still held after this long


class Plant:
    """The simulated vehicle, with its actuators, its sensors and the sea around it.

    `c` is the C struct `sp_plant`, which this object owns. The vehicle is held at its starting pose until the propeller
    is commanded on. `delay_ns` is the delay from a command to the actuators when no fault adds to it, and `leaking` is
    the state of the leak sensor.
    """

    def __init__(self, config: VehicleConfig, world: World) -> None:
        self.c: Any = ffi.new("sp_plant *")
        self.leaking = False
        mission, launch = config.mission, world.plant.launch
        vehicle = world.true_vehicle(mission.vehicle)
        self.delay_ns = round((world.plant.delay_s + vehicle.servo.delay_s) * 1e9)
        hull_random, sensor_random = np.random.default_rng(world.seed).spawn(2)
        fill(
            self.c,
            {
                "max_step_ns": round(MAX_STEP_S * min(time_scale(vehicle), 1) * 1e9),
                "vehicle": vehicle_fields(vehicle, world.plant, hull_random),
                "sea": sea_fields(world.sea, world.seed, LAUNCH_RAMP_S if launch else RAMP_S),
                "shape": shape_fields(hydrodynamics(vehicle)),
                "surface": {"has_surfaced": bool(launch), "floating": bool(launch and launch.depth_m is None)},
                "ballast": _ballast_fields(vehicle),
                "rest": {"awash_m": awash_m(vehicle), "settling_time_s": REST_TIME_S * time_scale(vehicle)},
                "floor": self._floor_fields(mission, world),
                "truth": _launch_state(launch) if launch else _path_start_state(mission, world),
            },
        )
        self._fault_free_sensors = sensor_fields(config, world.sensors, sensor_random)
        for name, fields in self._fault_free_sensors.items():
            fill(self.c.sensors[SENSORS.index(name)], fields)
        self.set_active_faults([])
        lib.sp_start(self.c)
        self._external_physics = ExternalPhysics(config, world, self.c) if world.plant.physics else None
        if self.c.truth.altitude_m < vehicle.keel_m:
            key = "plant.launch" if launch else "path"
            raise InputError(f"{key}: it starts in the sea floor; start shallower, or check terrain and sea.floor_m")

    @property
    def condition(self) -> str:
        """The vehicle's condition: "held", "running", "grounded" or "diverged".

        If an external simulator has failed, its error is raised.
        """
        self._raise_external_failure()
        return CONDITIONS[int(self.c.condition)]

    def command(self, values: Sequence[float]) -> None:
        """Send a command to the actuators, which takes effect after their delay.

        `values` holds the plane angles in radians, the shaft speed in revolutions per second and, if it is wired, the
        abort output. An abort output above 0.5 fires the abort device.
        """
        rps, *abort = values[self.c.vehicle.planes :]
        lib.sp_command(self.c, values, rps, sum(abort) > 0.5)

    def advance(self, until_ns: int) -> None:
        """Run the vehicle and its sensors up to `until_ns` on the plant's clock."""
        lib.sp_advance(self.c, until_ns)
        self._raise_external_failure()

    def take_reading(self, sensor: int) -> Any:
        """Remove and return the oldest reading that is due from a sensor, or a null pointer if none is.

        `sensor` is an index into `SENSORS`.
        """
        return lib.sp_take_reading(self.c, sensor)

    def next_reading_ns(self) -> int:
        """Return the next time at which any sensor takes a reading, or at which a queued reading becomes due."""
        return int(lib.sp_next_reading_ns(self.c))

    def set_active_faults(self, faults: Sequence[Fault]) -> None:
        """Apply `faults` to the sensors, the actuators and the hull, in place of the faults that were active.

        Faults of the ports and of the controller's process are ignored here. The emulator applies those.
        """
        for name, fault_free in self._fault_free_sensors.items():
            sensor_faults = [fault for fault in faults if fault.target == name]
            fill(self.c.sensors[SENSORS.index(name)], fault_fields(fault_free, sensor_faults))
        jam_angles_rad = {fault.plane: math.radians(fault.angle_deg or 0) for fault in faults if fault.kind == "jam"}
        planes = range(1, self.c.vehicle.planes + 1)
        fault_delay_s = sum(fault.delay_s or 0 for fault in faults if fault.target == "servos")
        fill(
            self.c.actuators,
            {
                "delay_ns": self.delay_ns + round(fault_delay_s * 1e9),
                "jammed": [plane in jam_angles_rad for plane in planes],
                "jam_rad": [jam_angles_rad.get(plane, 0.0) for plane in planes],
                "reversed": [any(fault.kind == "reverse" and fault.plane == n for fault in faults) for n in planes],
                "fouled": any(fault.kind == "foul" for fault in faults),
            },
        )
        self.c.ballast.leak_kgps = sum(fault.flood_kgps or 0 for fault in faults)
        self.leaking = self.c.truth.flood_kg > 0 or any(fault.kind == "leak" for fault in faults)

    def _raise_external_failure(self) -> None:
        """Raise the exception that the external simulator's last step caused, if there is one."""
        if self._external_physics and self._external_physics.failure:
            raise self._external_physics.failure

    def _floor_fields(self, mission: Mission, world: World) -> Document:
        """Return the members of the C struct `sp_floor`: a grid of depths, or else one flat depth."""
        if (grid := world.floor_grid(mission)) is None:
            deepest_m = mission.curve.sample(np.linspace(0, mission.curve.length_m, 200))[0][:, 2].max()
            return {"flat_m": world.sea.floor_m or deepest_m + FLOOR_BELOW_PATH_M}
        # C holds only a pointer to the depths, so this reference keeps them alive.
        self._depths = ffi.from_buffer("double[]", grid.depth_m)
        placement = {name: getattr(grid, name) for name in ("north_m", "east_m", "north_step_m", "east_step_m")}
        return {
            "depth_m": self._depths,
            "rows": grid.depth_m.shape[0],
            "columns": grid.depth_m.shape[1],
            **placement,
        }


def _ballast_fields(vehicle: Vehicle) -> Document:
    """Return the members of the C struct `sp_ballast`: the abort device's lift, and the limit of flooding."""
    device = vehicle.abort
    lift = {"lift_kg": device.lift_kg, "lift_s": device.time_s, "lift_forward_m": device.forward_m} if device else {}
    return lift | {"floodable_kg": FLOODABLE_FRACTION * vehicle.mass_kg}


def _launch_state(launch: Launch) -> Document:
    """Return the initial members of `sp_truth` for a vehicle that starts adrift at its launch point."""
    return {
        "position_m": [*launch.position_m, launch.depth_m or 0],
        "attitude": quaternion_from_euler(0, 0, math.radians(launch.heading_deg)),
    }


def _path_start_state(mission: Mission, world: World) -> Document:
    """Return the initial members of `sp_truth` for a vehicle that starts at the first point of its path.

    The vehicle is level. Its heading includes the crab angle that, at mission speed, keeps its track along the path in
    the current.
    """
    (position,), (tangent,), _ = mission.curve.sample(0)
    if position[2] < mission.vehicle.surface_depth_m:
        raise InputError(
            f"path: it starts at {position[2]:g} m, and the hull breaks the surface at "
            f"{mission.vehicle.surface_depth_m:g} m; depth is positive down, and plant.launch starts a run afloat"
        )
    course = math.atan2(tangent[1], tangent[0])
    north, east = world.sea.current_mps
    cross_current_mps = east * math.cos(course) - north * math.sin(course)
    if abs(cross_current_mps) >= mission.speed_mps:
        raise InputError("sea.current_mps: the vehicle cannot hold the path across this current; raise speed_mps")
    speed_mps = 0.0 if world.plant.from_rest else mission.speed_mps
    return {
        "position_m": position,
        "attitude": quaternion_from_euler(0, 0, course - math.asin(cross_current_mps / mission.speed_mps)),
        "motion": [speed_mps],
        "propeller_rps": speed_mps * mission.vehicle.propeller.rev_per_m,
    }
