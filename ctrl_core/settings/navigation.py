"""The `[navigation]` table."""

import math

from ctrl_core.files.schema import Document, NonNegative, Positive, Section, Triple
from ctrl_core.rotations import quaternion_from_euler


class Mount(Section):
    rotation_deg: Triple = [0.0, 0.0, 0.0]  # roll, pitch and yaw of the sensor's axes in the body's
    lever_m: Triple = [0.0, 0.0, 0.0]  # from the centre of gravity

    def fields(self) -> Document:
        """As the kernel and the plant keep it."""
        return {"rotation": quaternion_from_euler(*map(math.radians, self.rotation_deg)), "lever_m": self.lever_m}


class Navigation(Section):
    """Where the sensors sit, and how far to trust them. Noise is one standard deviation a reading."""

    filter: bool = True
    imu: Mount = Mount()
    dvl: Mount = Mount()
    depth: Mount = Mount()
    attitude_noise_deg: Positive = 0.03
    gyro_noise_degps: Positive = 0.01
    gyro_bias_degps: NonNegative = 0.02
    dvl_noise_mps: Positive = 0.005
    depth_noise_m: Positive = 0.01
    fix_noise_m: Positive = 0.5
    drift_percent: NonNegative = 0.3
