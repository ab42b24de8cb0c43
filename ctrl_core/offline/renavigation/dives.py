"""What the filter's outputs say of each dive, and what it learnt from them."""

from itertools import pairwise

import numpy as np

from ctrl_core.files.schema import Document

# A dive is a spell of this long without a fix, in which the vehicle went this much deeper than at its end.
SHORTEST_DIVE_S = 20.0
SHALLOWEST_DIVE_M = 0.5


def fixed_ticks(ticks: np.ndarray) -> np.ndarray:
    """The ticks at which a fix was accepted."""
    return np.flatnonzero(np.diff(ticks["fixes"], prepend=0) > 0)


def dive_spans(ticks: np.ndarray) -> list[tuple[int, int]]:
    """For each dive, the ticks of the last fix before it and of the first one after it."""
    time_s, depth_m = ticks["time_s"], ticks["position_m"][:, 2]
    return [
        (start, end)
        for start, end in pairwise([0, *fixed_ticks(ticks).tolist()])
        if time_s[end] - time_s[start] >= SHORTEST_DIVE_S
        and depth_m[start:end].max() > depth_m[end] + SHALLOWEST_DIVE_M
    ]


def summarise(ticks: np.ndarray) -> Document:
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
        "learnt": _learnt(ticks[-1]),
    }


def _distance_m(ticks: np.ndarray) -> float:
    """By the velocity, since the position also moves when a fix is eased in."""
    return float(np.linalg.norm(ticks["velocity_mps"][1:, :2], axis=1) @ np.diff(ticks["time_s"]))


def _learnt(tick: np.void) -> Document:
    """As the `[navigation.learnt]` table."""
    names = ("speed_scale_percent", "dvl_scale_percent", "heading_bias_deg", "heading_sine_deg", "heading_cosine_deg")
    values = [*100 * tick["learnt"][:2], *np.degrees(tick["learnt"][2:])]
    learnt: Document = {name: round(float(value), 3) for name, value in zip(names, values, strict=True)}
    return learnt | {"current_mps": tick["current_mps"].round(3).tolist()}
