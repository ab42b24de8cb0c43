"""The cases that the extended law is held to. The tests assert them, and the benchmark tabulates them."""

import numpy as np
from flying import CANYON, fly_logged

JONSWAP = {"hs_m": 3.25, "tp_s": 9.5, "gamma": 3.3}
HEADINGS = (0, 90, 180)
# A name, its changes to the lane change, and the largest cross-track error allowed.
TRACKING = {
    "depth change, 1.0 m/s": ({"name": "depth-change", "speed_mps": 1.0}, 0.5),
    "depth change, 1.25 m/s": ({"name": "depth-change", "speed_mps": 1.25}, 0.5),
    "lane change, 2 m/s": ({}, 0.3),
    "canyon, 3 m/s": ({"path__control_points": CANYON, "speed_mps": 3.0}, 0.5),
    "lane change in a 0.5 m/s current": ({"sea__current_mps": [0, 0.5]}, 0.3),
}
JAMS = [(plane, angle, at_s) for plane in (1, 2, 3, 4) for angle in (15, -15) for at_s in (100, 560)]


def jam(plane, angle_deg, at_s):
    return {"speed_mps": 3.0, "faults": [{"kind": "jam", "plane": plane, "angle_deg": angle_deg, "at_s": at_s}]}


def hold_depth(sea, speed_mps, **changes):
    """1,200 s at 20 m. Gives the summary, and the worst averaged depth error after the first 300 s."""
    summary, truth, _ = fly_logged(
        path__control_points=[[0, 0, 20], [9000, 0, 20]], duration_s=1200, sea=sea, speed_mps=speed_mps, **changes
    )
    k = 2 * np.pi / 140.9
    encounter = np.sqrt(9.81 * k) + k * truth["motion"][:, 0].mean() * np.cos(np.radians(sea["heading_deg"]))
    window = round((2 * np.pi / encounter if "state" in sea else 60) / 0.05)
    total = np.cumsum(truth["position_m"][6000:, 2] - 20)
    return summary, np.abs(total[window:] - total[:-window]).max() / window if len(total) > window else np.nan
