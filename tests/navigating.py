"""What the tests of navigation share."""

from pathlib import Path

import numpy as np
from flying import fly_logged

CASES = Path(__file__).parent / "cases"
REMUS = {
    "vehicle": "remus100",
    "speed_mps": 1.5,
    "sensors": "realistic",
    "controller__preset": "extended",
    "path__control_points": [[0, 0, 10], [2000, 0, 10]],
}
U_TURN = np.array(
    [[0, 0, 8], [250, 0, 8], [250, 0, 8], [290, 20, 8], [250, 40, 8], [250, 40, 8], [0, 40, 8], [-99, 40, 8]]
)


def fly_remus(**changes):
    return fly_logged(**(REMUS | changes))


def errors_m(truth, out):
    return np.linalg.norm(out["position_m"][:, :2] - truth["position_m"][:, :2], axis=1)


def plane_rate_degps(truth, planes=2):
    return np.degrees(np.abs(np.diff(truth["plane_rad"][:, :planes], axis=0)).sum()) / planes / np.ptp(truth["time_s"])


def field_dive(seed, **changes):
    """From adrift, anywhere and in any current, along a U that lies any way round."""
    random = np.random.default_rng(seed)
    course, towards = random.uniform(0, 2 * np.pi, 2)
    turn = [[np.cos(course), np.sin(course), 0], [-np.sin(course), np.cos(course), 0], [0, 0, 1]]
    start_m = random.uniform(-40, 40, 2).tolist()
    dive = {
        "format": 2,
        "sensors": "field",
        "seed": seed,
        "duration_s": 400,
        "path__control_points": (U_TURN @ turn).tolist(),
        "sea__current_mps": (random.uniform(0, 0.5) * np.array([np.cos(towards), np.sin(towards)])).tolist(),
        "plant__launch": {"position_m": start_m, "heading_deg": random.uniform(0, 360)},
        "plant__coefficient_spread": 0.1,
        "navigation__start_m": start_m,
    }
    return fly_remus(**(dive | changes))


def honesty(dives):
    """The share of the time inside the stated radius, and its mean over the RMS error."""
    pairs = [
        (errors_m(truth, out)[out["mission_s"] > 0], out["stated_m"][out["mission_s"] > 0]) for _, truth, out in dives
    ]
    errors, stated = (np.concatenate(side) for side in zip(*pairs, strict=True))
    return (errors <= stated).mean(), stated.mean() / np.sqrt(np.mean(errors**2))
