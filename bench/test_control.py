"""The control performance of the `extended` law, compared with `paper`, in the cases that it was designed for."""

import itertools

import numpy as np
import pytest
from extended_cases import HEADINGS, JAMS, JONSWAP, TRACKING, hold_depth, jam
from flying import fly

# `allowance` multiplies each target.
SENSORS = pytest.mark.parametrize(("sensors", "allowance"), [("perfect", 1), ("realistic", 2)])


def worst_tracking_metric(summaries, key):
    """Return the largest value of a tracking metric over the runs, or infinity if any run ended early."""
    ended_early = sum(summary["outcome"] not in ("completed", "duration") for summary in summaries)
    return np.inf if ended_early else max(summary["tracking"][key] for summary in summaries)


@SENSORS
def test_tracking(report, sensors, allowance):
    """Report each law's worst tracking error in each case, and its overshoot in the plain lane change."""
    cases = {name: ([changes], limit_m) for name, (changes, limit_m) in TRACKING.items()}
    cases["lane change, a stern plane jammed"] = [jam(*case) for case in JAMS], 0.5
    error_key = "max_cross_track_m" if sensors == "perfect" else "max_control_error_m"
    for name, (variants, limit_m) in cases.items():
        paper, extended = (
            [fly(**v, controller__preset=p, sensors=sensors) for v in variants] for p in ("paper", "extended")
        )
        for key, title, limit in [
            (error_key, name, limit_m),
            *([("overshoot_m", "its overshoot", 0.05)] if variants == [{}] else []),
        ]:
            report(
                f"{sensors}: {title}, m",
                worst_tracking_metric(extended, key),
                allowance * limit,
                f"paper {worst_tracking_metric(paper, key):.3g}",
            )


@SENSORS
@pytest.mark.parametrize("speeds", [(3.0, 5.0), (2.0,)], ids=str)
@pytest.mark.parametrize("name", ["regular", "JONSWAP"])
def test_waves(report, name, speeds, sensors, allowance):
    """Report each law's worst plane rate and depth error, and how often it surfaces, when holding depth in waves."""
    seas = [{"state": 5}] if name == "regular" else [{**JONSWAP, "seed": seed} for seed in range(5)]
    metrics = {}
    for preset in ("paper", "extended"):
        runs = [
            hold_depth({**sea, "heading_deg": heading}, speed, controller__preset=preset, sensors=sensors)
            for sea, heading, speed in itertools.product(seas, HEADINGS, speeds)
        ]
        metrics[preset] = {
            "mean plane rate, °/s": max(summary["fins"]["mean_rate_degps"] for summary, _ in runs),
            "averaged depth error, m": np.nanmax([0, *(averaged_m for _, averaged_m in runs)]),
            f"of {len(runs)} runs, surfaced": sum(summary["outcome"] == "surfaced" for summary, _ in runs),
        }
    limits = [np.inf, np.inf] if speeds == (2.0,) else [0.7, 0.5] if name == "regular" else [1.5, 1.0]
    for (metric, value), limit in zip(metrics["extended"].items(), [*limits, 0], strict=True):
        report(
            f"{sensors}: {name} at {speeds}: {metric}",
            value,
            allowance * limit,
            f"paper {metrics['paper'][metric]:.3g}",
        )
