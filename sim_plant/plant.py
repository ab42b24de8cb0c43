"""The C plant, set up from a scenario."""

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
from sim_plant.hull import vehicle_fields
from sim_plant.outside import OutsidePhysics
from sim_plant.sensors import SENSORS, fault_fields, sensor_fields
from sim_plant.shape import shape_fields
from sim_plant.waves import RAMP_S, sea_fields
from sim_plant.world.faults import Fault
from sim_plant.world.plant import Launch
from sim_plant.world.sea import FLOOR_BELOW_PATH_M
from sim_plant.world.world import World

TRUTH = dtype_of(ffi, "sp_truth")
CONDITIONS = ("held", "running", "grounded", "diverged")
MAX_STEP_S = 0.05  # on the BB2
LAUNCH_RAMP_S = 10.0  # a launch is made into the whole sea
STAY_S = 600.0  # on the BB2: how long a vehicle must lie still to show that it will
FLOODABLE_SHARE = 0.5  # of the vehicle's mass
ARMING_PATIENCE_S = 30.0  # how long a bench run may stay held


class Plant:
    """Owns one `sp_plant`, as `c`. It is held where it starts until the propeller is ordered on."""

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
                "rest": {"awash_m": awash_m(vehicle), "settling_time_s": STAY_S * time_scale(vehicle)},
                "floor": self._floor_fields(mission, world),
                "truth": _adrift(launch) if launch else _on_the_path(mission, world),
            },
        )
        self._healthy = sensor_fields(config, world.sensors, sensor_random)
        for name, fields in self._healthy.items():
            fill(self.c.sensors[SENSORS.index(name)], fields)
        self.suffer([])
        lib.sp_start(self.c)
        self._outside = OutsidePhysics(config, world, self.c) if world.plant.physics else None
        if self.c.truth.altitude_m < vehicle.keel_m:
            key = "plant.launch" if launch else "path"
            raise InputError(f"{key}: it starts in the sea floor; start shallower, or check terrain and sea.floor_m")

    @property
    def condition(self) -> str:
        self._check_outside()
        return CONDITIONS[int(self.c.condition)]

    def command(self, values: Sequence[float]) -> None:
        """Plane angles, the shaft speed and, if it is wired, the abort output, which fires past half way."""
        rps, *abort = values[self.c.vehicle.planes :]
        lib.sp_command(self.c, values, rps, sum(abort) > 0.5)

    def advance(self, until_ns: int) -> None:
        lib.sp_advance(self.c, until_ns)
        self._check_outside()

    def take(self, sensor: int) -> Any:
        """The oldest reading that is due, or a null pointer."""
        return lib.sp_take_reading(self.c, sensor)

    def next_reading_ns(self) -> int:
        return int(lib.sp_next_reading_ns(self.c))

    def suffer(self, faults: Sequence[Fault]) -> None:
        """Make these the faults in force. Those of the wire are not the plant's business."""
        for name, healthy in self._healthy.items():
            striking = [fault for fault in faults if fault.target == name]
            fill(self.c.sensors[SENSORS.index(name)], fault_fields(healthy, striking))
        jams = {fault.plane: math.radians(fault.angle_deg or 0) for fault in faults if fault.kind == "jam"}
        planes = range(1, self.c.vehicle.planes + 1)
        late_s = sum(fault.delay_s or 0 for fault in faults if fault.target == "servos")
        fill(
            self.c.actuators,
            {
                "delay_ns": self.delay_ns + round(late_s * 1e9),
                "jammed": [plane in jams for plane in planes],
                "jam_rad": [jams.get(plane, 0.0) for plane in planes],
                "reversed": [any(fault.kind == "reverse" and fault.plane == n for fault in faults) for n in planes],
                "fouled": any(fault.kind == "foul" for fault in faults),
            },
        )
        self.c.ballast.leak_kgps = sum(fault.flood_kgps or 0 for fault in faults)
        self.leaking = self.c.truth.flood_kg > 0 or any(fault.kind == "leak" for fault in faults)

    def _check_outside(self) -> None:
        if self._outside and self._outside.failure:
            raise self._outside.failure

    def _floor_fields(self, mission: Mission, world: World) -> Document:
        if (grid := world.floor_grid(mission)) is None:
            deepest_m = mission.curve.sample(np.linspace(0, mission.curve.length_m, 200))[0][:, 2].max()
            return {"flat_m": world.sea.floor_m or deepest_m + FLOOR_BELOW_PATH_M}
        self._depths = ffi.from_buffer("double[]", grid.depth_m)
        placement = {name: getattr(grid, name) for name in ("north_m", "east_m", "north_step_m", "east_step_m")}
        return {
            "depth_m": self._depths,
            "rows": grid.depth_m.shape[0],
            "columns": grid.depth_m.shape[1],
            **placement,
        }


def _ballast_fields(vehicle: Vehicle) -> Document:
    device = vehicle.abort
    lift = {"lift_kg": device.lift_kg, "lift_s": device.time_s, "lift_forward_m": device.forward_m} if device else {}
    return lift | {"floodable_kg": FLOODABLE_SHARE * vehicle.mass_kg}


def _adrift(launch: Launch) -> Document:
    return {
        "position_m": [*launch.position_m, launch.depth_m or 0],
        "attitude": quaternion_from_euler(0, 0, math.radians(launch.heading_deg)),
    }


def _on_the_path(mission: Mission, world: World) -> Document:
    """Level, and crabbed so that at speed it moves along the path over ground."""
    (position,), (tangent,), _ = mission.curve.sample(0)
    if position[2] < mission.vehicle.surface_depth_m:
        raise InputError(
            f"path: it starts at {position[2]:g} m, and the hull breaks the surface at "
            f"{mission.vehicle.surface_depth_m:g} m; depth is positive down, and plant.launch starts a run afloat"
        )
    course = math.atan2(tangent[1], tangent[0])
    north, east = world.sea.current_mps
    across = east * math.cos(course) - north * math.sin(course)
    if abs(across) >= mission.speed_mps:
        raise InputError("sea.current_mps: the vehicle cannot hold the path across this current; raise speed_mps")
    speed_mps = 0.0 if world.plant.from_rest else mission.speed_mps
    return {
        "position_m": position,
        "attitude": quaternion_from_euler(0, 0, course - math.asin(across / mission.speed_mps)),
        "motion": [speed_mps],
        "propeller_rps": speed_mps * mission.vehicle.propeller.rev_per_m,
    }
