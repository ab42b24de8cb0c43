"""Find the dives in the navigation filter's outputs, and summarise their position errors and the calibration."""

from itertools import pairwise

import numpy as np

from ctrl_core.files.schema import Document

# A dive is a period of at least this long without a fix, in which the vehicle went this much deeper than at its end.
MIN_DIVE_S = 20.0
MIN_DIVE_DEPTH_M = 0.5


def fix_tick_indices(ticks: np.ndarray) -> np.ndarray:
    """Return the indices of the ticks at which a position fix was accepted."""
    return np.flatnonzero(np.diff(ticks["fixes"], prepend=0) > 0)


def dive_spans(ticks: np.ndarray) -> list[tuple[int, int]]:
    """Return, for each dive, the tick indices of the last fix before it and of the first fix after it."""
    time_s, depth_m = ticks["time_s"], ticks["position_m"][:, 2]
    return [
        (start, end)
        for start, end in pairwise([0, *fix_tick_indices(ticks).tolist()])
        if time_s[end] - time_s[start] >= MIN_DIVE_S and depth_m[start:end].max() > depth_m[end] + MIN_DIVE_DEPTH_M
    ]


def summarise_dives(ticks: np.ndarray) -> Document:
    """Return each dive's distance and position error on surfacing, the overall error, and the final calibration.

    A dive's `stated_m` is the filter's 95 % position-error radius just before the fix.
    """
    dives = [
        {
            "start_s": float(ticks["time_s"][start]),
            "end_s": float(ticks["time_s"][end]),
            "distance_m": _distance_m(ticks[start:end]),
            "error_m": float(np.linalg.norm(ticks["fix_miss_m"][end])),
            "stated_m": float(ticks["stated_m"][end - 1]),
        }
        for start, end in dive_spans(ticks)
    ]
    distance_m = sum(dive["distance_m"] for dive in dives)
    return {
        "dives": dives,
        "error_percent": 100 * sum(dive["error_m"] for dive in dives) / distance_m if distance_m else None,
        "learnt": _calibration_table(ticks[-1]),
    }


def _distance_m(ticks: np.ndarray) -> float:
    """Return the horizontal distance travelled.

    It is integrated from the velocity, because the position also moves while a fix's correction is blended in.
    """
    return float(np.linalg.norm(ticks["velocity_mps"][1:, :2], axis=1) @ np.diff(ticks["time_s"]))


def _calibration_table(tick: np.void) -> Document:
    """Return the filter's estimated calibration and current at a tick, as the `[navigation.learnt]` table."""
    names = ("speed_scale_percent", "dvl_scale_percent", "heading_bias_deg", "heading_sine_deg", "heading_cosine_deg")
    values = [*100 * tick["learnt"][:2], *np.degrees(tick["learnt"][2:])]
    calibration: Document = {name: round(float(value), 3) for name, value in zip(names, values, strict=True)}
    return calibration | {"current_mps": tick["current_mps"].round(3).tolist()}
