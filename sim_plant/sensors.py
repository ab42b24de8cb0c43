"""The conversion of a scenario's sensor models and sensor faults to the members of the C struct `sp_sensor`."""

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

SENSORS = ("imu", "dvl", "depth", "fix")  # the names of `sp_sensor_id`, in its order
# The default period of every sensor but the IMU, on the BB2. It is Froude-scaled, and is at least one tick.
SLOW_SENSOR_PERIOD_S = 0.05
# The correlation time of a fix's slowly changing error.
WANDER_CORRELATION_TIME_S = 60.0
# A hull floats awash, so its antenna is on a mast. The mast's height is a constant plus a part of the hull's length.
MAST_BASE_HEIGHT_M = 0.15
MAST_LENGTH_FRACTION = 0.01


def sensor_fields(config: VehicleConfig, sensors: Sensors, random: np.random.Generator) -> dict[str, Document]:
    """Return the fault-free members of `sp_sensor` for each sensor that is fitted, by the sensor's name.

    The biases and the other constant errors are drawn from `random`.
    """
    mission, imu, dvl = config.mission, sensors.imu, sensors.dvl
    slow_period_ticks = max(1, int(SLOW_SENSOR_PERIOD_S * time_scale(mission.vehicle) / mission.period_s + 1e-6))

    def common_fields(model: SensorModel, mount: Mount, default_period_ticks: int, bias: Sequence[float]) -> Document:
        """Return the members that every sensor has: its timing, mounting, random seed and biases.

        `bias` is the standard deviation of each channel's bias.
        """
        return {
            "period_ns": round(1e9 / model.rate_hz) if model.rate_hz else default_period_ticks * config.period_ns,
            "age_ns": round(model.age_s * 1e9),
            "bias": np.pad(random.normal(size=len(bias)) * bias, (0, 6 - len(bias))),
            "random": int(random.integers(2**63)),
            **mount.fields(),
        }

    def position_fields(model: PositionModel, mount: Mount) -> Document:
        """Return the members for a sensor that measures a depth or a position."""
        extra = {"noise": 2 * [model.noise_m], "resolution": model.resolution_m}
        extra |= {"outlier_probability": model.wild_percent / 100, "outlier_size_m": model.wild_m}
        return common_fields(model, mount, slow_period_ticks, 2 * [model.bias_m]) | extra

    imu_bias = np.radians([*2 * [imu.tilt_bias_deg], imu.heading_bias_deg, *3 * [imu.gyro_bias_degps]])
    fields = {
        "imu": common_fields(imu, mission.navigation.imu, 1, imu_bias.tolist())
        | {
            "noise": np.radians(3 * [imu.attitude_noise_deg] + 3 * [imu.gyro_noise_degps]),
            "resolution": math.radians(imu.gyro_resolution_degps),
        },
        "dvl": common_fields(dvl, mission.navigation.dvl, slow_period_ticks, 3 * [dvl.bias_mps])
        | {
            "noise": 3 * [dvl.noise_mps],
            "resolution": dvl.resolution_mps,
            "scale_error": random.normal() * dvl.scale_error_percent / 100,
            "range_m": dvl.range_m or math.inf,
            "missed_ping_probability": dvl.missed_percent / 100,
        },
        "depth": position_fields(sensors.depth, mission.navigation.depth),
    }
    if receiver := sensors.receiver:
        fields["fix"] = position_fields(receiver, Mount())
        fields["fix"] |= _receiver_fields(receiver, fields["fix"]["period_ns"] / 1e9, mission.vehicle.length_m)
    # The deviation has its own generator, so that it does not depend on which other sensors are fitted.
    fields["imu"]["deviation_rad"] = _draw_compass_deviation(imu, random.spawn(1)[0])
    declination_deg = mission.navigation.declination_deg if imu.declination_deg is None else imu.declination_deg
    fields["imu"]["declination_rad"] = fields["dvl"]["declination_rad"] = math.radians(declination_deg)
    if not mission.navigation.has_dvl:
        del fields["dvl"]
    return fields


def _draw_compass_deviation(imu: ImuModel, random: np.random.Generator) -> Array:
    """Return a random compass deviation, as the coefficients of (sin h, cos h) and (sin 2h, cos 2h) at heading h.

    The coefficients are in radians.
    """
    amplitudes = np.radians([random.uniform(min(imu.deviation_deg), max(imu.deviation_deg)), imu.twice_a_turn_deg])
    phases = random.uniform(0, 2 * math.pi, 2)
    return np.array([amplitudes * np.cos(phases), amplitudes * np.sin(phases)]).T


def _receiver_fields(model: FixModel, period_s: float, length_m: float) -> Document:
    """Return the members that only a source of fixes has: its slowly changing error, and any GNSS reception limits."""
    fields: Document = {
        "wander_m": model.wander_m,
        "wander_correlation": math.exp(-period_s / WANDER_CORRELATION_TIME_S),
    }
    if isinstance(model, GnssModel):
        fields |= {"surface_only": True, "clearance_m": MAST_BASE_HEIGHT_M + MAST_LENGTH_FRACTION * length_m}
        fields |= {"acquire_ns": round(model.acquire_s * 1e9), "stale_ns": round(model.stale_s * 1e9)}
    return fields


def fault_fields(fault_free: Document, faults: Sequence[Fault]) -> Document:
    """Return the members of one `sp_sensor` that faults can change, with that sensor's active `faults` applied.

    `fault_free` is the sensor's entry from `sensor_fields`.
    """
    kinds = {fault.kind for fault in faults}
    bias = np.array(fault_free["bias"])
    for fault in faults:
        bias[0] += (fault.velocity_mps or 0) + (fault.depth_m or 0)
        bias[2] += math.radians(fault.heading_deg or 0)
        bias[3:] += math.radians(fault.gyro_degps or 0)
    return {
        "silent": "dropout" in kinds,
        "frozen": "frozen" in kinds,
        "invalid": "invalid" in kinds,
        "blocked": "blocked" in kinds,
        "age_ns": fault_free["age_ns"] + round(1e9 * sum(fault.delay_s or 0 for fault in faults)),
        "bias": bias,
    }
