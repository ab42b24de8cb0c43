"""One reading of each kind, and its bytes from each device."""

import numpy as np
from scipy.spatial.transform import Rotation

from firmware_host.devices.messages import Depth, Dvl, Fix, Imu, Range
from firmware_host.devices.table import DEVICES

TILTED = tuple(np.roll(Rotation.from_euler("ZYX", [130, -20, 35], degrees=True).as_quat(), 1).tolist())
SAMPLES = {
    "imu": Imu(TILTED, (0.01, -0.02, 0.03), (1.0, -2.0, -9.5), True, 12.5),
    "dvl": Dvl(True, "body", (1.5, -0.25, 0.125), 12.5),
    "depth": Depth(42.5, 528_000.0, 9.5),
    "gnss": Fix(True, -33.859375, -70.625, 1.5, None, 45_296.5),
    "altimeter": Range(True, 7.5),
}


def sample(device):
    return DEVICES[device].encode(SAMPLES[DEVICES[device].kind])


def decode(device, data):
    decoder = DEVICES[device].decoder()
    return decoder.feed(data) + decoder.finish()
