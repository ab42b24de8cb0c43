"""Not speed, but control: `extended` beside `paper`, in the cases that it was built for."""

import itertools

import numpy as np
import pytest
from extended_cases import HEADINGS, JAMS, JONSWAP, TRACKING, hold_depth, jam
from flying import fly

SENSORS = pytest.mark.parametrize(("sensors", "allowance"), [("perfect", 1), ("realistic", 2)])


def worst(summaries, key):
    lost = sum(summary["outcome"] not in ("completed", "duration") for summary in summaries)
    return np.inf if lost else max(summary["tracking"][key] for summary in summaries)


@SENSORS
def test_tracking(report, sensors, allowance):
    cases = {name: ([changes], limit_m) for name, (changes, limit_m) in TRACKING.items()}
    cases["lane change, a stern plane jammed"] = [jam(*case) for case in JAMS], 0.5
    error = "max_cross_track_m" if sensors == "perfect" else "max_control_error_m"
    for name, (variants, limit_m) in cases.items():
        paper, extended = (
            [fly(**v, controller__preset=p, sensors=sensors) for v in variants] for p in ("paper", "extended")
        )
        for key, title, limit in [
            (error, name, limit_m),
            *([("overshoot_m", "its overshoot", 0.05)] if variants == [{}] else []),
        ]:
            report(f"{sensors}: {title}, m", worst(extended, key), allowance * limit, f"paper {worst(paper, key):.3g}")


@SENSORS
@pytest.mark.parametrize("speeds", [(3.0, 5.0), (2.0,)], ids=str)
@pytest.mark.parametrize("name", ["regular", "JONSWAP"])
def test_waves(report, name, speeds, sensors, allowance):
    seas = [{"state": 5}] if name == "regular" else [{**JONSWAP, "seed": seed} for seed in range(5)]
    found = {}
    for preset in ("paper", "extended"):
        runs = [
            hold_depth({**sea, "heading_deg": heading}, speed, controller__preset=preset, sensors=sensors)
            for sea, heading, speed in itertools.product(seas, HEADINGS, speeds)
        ]
        found[preset] = {
            "mean plane rate, °/s": max(summary["fins"]["mean_rate_degps"] for summary, _ in runs),
            "averaged depth error, m": np.nanmax([0, *(averaged_m for _, averaged_m in runs)]),
            f"of {len(runs)} runs, surfaced": sum(summary["outcome"] == "surfaced" for summary, _ in runs),
        }
    limits = [np.inf, np.inf] if speeds == (2.0,) else [0.7, 0.5] if name == "regular" else [1.5, 1.0]
    for (figure, value), limit in zip(found["extended"].items(), [*limits, 0], strict=True):
        report(
            f"{sensors}: {name} at {speeds}: {figure}", value, allowance * limit, f"paper {found['paper'][figure]:.3g}"
        )
