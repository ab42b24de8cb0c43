"""The scenario's sensors as the plant's numbers, and the faults that strike them."""

import math
from collections.abc import Sequence

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.settings.mission import time_scale
from ctrl_core.settings.navigation import Mount
from sim_plant.world.faults import Fault
from sim_plant.world.sensors import PositionModel, SensorModel
from sim_plant.world.whole import World

SENSORS = ("imu", "dvl", "depth", "fix")
# Left to themselves, the DVL and the depth sensor report this often on the BB2, or every tick if that is slower.
SLOW_SENSOR_PERIOD_S = 0.05


def sensor_fields(world: World, random: np.random.Generator) -> dict[str, Document]:
    imu, dvl = world.sensors.imu, world.sensors.dvl
    ticks = max(1, int(SLOW_SENSOR_PERIOD_S * time_scale(world.vehicle) / world.period_s + 1e-6))

    def common(model: SensorModel, mount: Mount, every_ticks: int, bias: Sequence[float]) -> Document:
        return {
            "period_ns": round(1e9 / model.rate_hz) if model.rate_hz else every_ticks * world.period_ns,
            "age_ns": round(model.age_s * 1e9),
            "bias": np.pad(random.normal(size=len(bias)) * bias, (0, 6 - len(bias))),
            "random": int(random.integers(2**63)),
            **mount.fields(),
        }

    def position(model: PositionModel, mount: Mount) -> Document:
        extra = {"noise": 2 * [model.noise_m], "resolution": model.resolution_m}
        return common(model, mount, ticks, 2 * [model.bias_m]) | extra

    imu_bias = np.radians([*2 * [imu.tilt_bias_deg], imu.heading_bias_deg, *3 * [imu.gyro_bias_degps]])
    fields = {
        "imu": common(imu, world.navigation.imu, 1, imu_bias.tolist())
        | {
            "noise": np.radians(3 * [imu.attitude_noise_deg] + 3 * [imu.gyro_noise_degps]),
            "resolution": math.radians(imu.gyro_resolution_degps),
        },
        "dvl": common(dvl, world.navigation.dvl, ticks, 3 * [dvl.bias_mps])
        | {
            "noise": 3 * [dvl.noise_mps],
            "resolution": dvl.resolution_mps,
            "scale_error": random.normal() * dvl.scale_error_percent / 100,
            "range_m": dvl.range_m or math.inf,
        },
        "depth": position(world.sensors.depth, world.navigation.depth),
    }
    if world.sensors.fix:
        fields["fix"] = position(world.sensors.fix, Mount())
    return fields


def fault_fields(healthy: Document, faults: Sequence[Fault]) -> Document:
    """What changes in one sensor while `faults` strike it."""
    kinds = {fault.kind for fault in faults}
    bias = np.array(healthy["bias"])
    for fault in faults:
        bias[0] += (fault.velocity_mps or 0) + (fault.depth_m or 0)
        bias[2] += math.radians(fault.heading_deg or 0)
        bias[3:] += math.radians(fault.gyro_degps or 0)
    return {
        "silent": "dropout" in kinds,
        "frozen": "frozen" in kinds,
        "invalid": "invalid" in kinds,
        "age_ns": healthy["age_ns"] + round(1e9 * sum(fault.delay_s or 0 for fault in faults)),
        "bias": bias,
    }
