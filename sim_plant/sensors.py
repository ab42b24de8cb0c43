"""The scenario's sensors as the plant's numbers, and the faults that strike them."""

import math
from collections.abc import Sequence

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.files.schema import Document
from ctrl_core.settings.navigation import Mount
from ctrl_core.vehicles.scale import time_scale
from firmware_host.configuration.vehicle_config import VehicleConfig
from sim_plant.world.faults import Fault
from sim_plant.world.sensors import FixModel, GnssModel, ImuModel, PositionModel, SensorModel, Sensors

SENSORS = ("imu", "dvl", "depth", "fix")
# Left to themselves, the DVL and the depth sensor report this often on the BB2, or every tick if that is slower.
SLOW_SENSOR_PERIOD_S = 0.05
# A fix's wandering error is forgotten over this long.
WANDER_S = 60.0
# A hull floats awash, so its antenna is on a mast of this height, and this share of its length.
MAST_M, MAST_SHARE = 0.15, 0.01


def sensor_fields(config: VehicleConfig, sensors: Sensors, random: np.random.Generator) -> dict[str, Document]:
    mission, imu, dvl = config.mission, sensors.imu, sensors.dvl
    ticks = max(1, int(SLOW_SENSOR_PERIOD_S * time_scale(mission.vehicle) / mission.period_s + 1e-6))

    def common(model: SensorModel, mount: Mount, every_ticks: int, bias: Sequence[float]) -> Document:
        return {
            "period_ns": round(1e9 / model.rate_hz) if model.rate_hz else every_ticks * config.period_ns,
            "age_ns": round(model.age_s * 1e9),
            "bias": np.pad(random.normal(size=len(bias)) * bias, (0, 6 - len(bias))),
            "random": int(random.integers(2**63)),
            **mount.fields(),
        }

    def position(model: PositionModel, mount: Mount) -> Document:
        extra = {"noise": 2 * [model.noise_m], "resolution": model.resolution_m}
        extra |= {"outlier_probability": model.wild_percent / 100, "outlier_size_m": model.wild_m}
        return common(model, mount, ticks, 2 * [model.bias_m]) | extra

    imu_bias = np.radians([*2 * [imu.tilt_bias_deg], imu.heading_bias_deg, *3 * [imu.gyro_bias_degps]])
    fields = {
        "imu": common(imu, mission.navigation.imu, 1, imu_bias.tolist())
        | {
            "noise": np.radians(3 * [imu.attitude_noise_deg] + 3 * [imu.gyro_noise_degps]),
            "resolution": math.radians(imu.gyro_resolution_degps),
        },
        "dvl": common(dvl, mission.navigation.dvl, ticks, 3 * [dvl.bias_mps])
        | {
            "noise": 3 * [dvl.noise_mps],
            "resolution": dvl.resolution_mps,
            "scale_error": random.normal() * dvl.scale_error_percent / 100,
            "range_m": dvl.range_m or math.inf,
            "missed_ping_probability": dvl.missed_percent / 100,
        },
        "depth": position(sensors.depth, mission.navigation.depth),
    }
    if receiver := sensors.receiver:
        fields["fix"] = position(receiver, Mount())
        fields["fix"] |= _receiver_fields(receiver, fields["fix"]["period_ns"] / 1e9, mission.vehicle.length_m)
    fields["imu"]["deviation_rad"] = _deviation_rad(imu, random.spawn(1)[0])  # the same, whatever else is fitted
    declination_deg = mission.navigation.declination_deg if imu.declination_deg is None else imu.declination_deg
    fields["imu"]["declination_rad"] = fields["dvl"]["declination_rad"] = math.radians(declination_deg)
    if not mission.navigation.has_dvl:
        del fields["dvl"]
    return fields


def _deviation_rad(imu: ImuModel, random: np.random.Generator) -> Array:
    amplitudes = np.radians([random.uniform(min(imu.deviation_deg), max(imu.deviation_deg)), imu.twice_a_turn_deg])
    phases = random.uniform(0, 2 * math.pi, 2)
    return np.array([amplitudes * np.cos(phases), amplitudes * np.sin(phases)]).T


def _receiver_fields(model: FixModel, period_s: float, length_m: float) -> Document:
    fields: Document = {"wander_m": model.wander_m, "wander_correlation": math.exp(-period_s / WANDER_S)}
    if isinstance(model, GnssModel):
        fields |= {"surface_only": True, "clearance_m": MAST_M + MAST_SHARE * length_m}
        fields |= {"acquire_ns": round(model.acquire_s * 1e9), "stale_ns": round(model.stale_s * 1e9)}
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
        "blocked": "blocked" in kinds,
        "age_ns": healthy["age_ns"] + round(1e9 * sum(fault.delay_s or 0 for fault in faults)),
        "bias": bias,
    }
