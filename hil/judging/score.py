"""The figures of a run, from the plant's true state."""

import math
from typing import Any

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.kernel.structs import fill
from ctrl_core.onboard.image.build import path_cells
from ctrl_core.settings.mission import Mission
from firmware_host.recording.layout import OUTPUTS
from hil._native import ffi, lib
from sim_plant.plant import TRUTH


class Score:
    """Owns one `cl_score`, as `c`. `cells` is the mission's path table, if it has been made already."""

    def __init__(self, mission: Mission, cells: bytes | None = None) -> None:
        curve = mission.curve
        first_m, final_m = curve.segments[0][0, 2], curve.segments[-1][-1, 2]
        self._table = ffi.from_buffer("pm_path_cell[]", cells or path_cells(curve))
        self.c: Any = ffi.new("cl_score *")
        count = len(self._table)
        fill(
            self.c,
            {
                "path": {
                    "cells": self._table,
                    "count": count,
                    "length_m": curve.length_m,
                    "cells_per_m": count / curve.length_m,
                },
                "final_depth_m": final_m,
                "descent": np.sign(round(final_m - first_m, 6)),
                "planes": len(mission.vehicle.planes),
                "min_depth_m": first_m,
                "max_depth_m": first_m,
                "min_altitude_m": math.inf,
            },
        )

    def add_recorded(self, truth: np.ndarray, ticks: np.ndarray) -> None:
        """Scores two logs that were kept on different clocks. Each counts its time from launch."""
        ticks = ticks[ticks["mission_s"] > 0]
        if not len(ticks):
            return
        rows = np.minimum(np.searchsorted(ticks["mission_s"], truth["time_s"] - 1e-6), len(ticks) - 1)
        outputs = np.zeros(len(truth), OUTPUTS)
        for name in OUTPUTS.names or ():
            outputs[name] = ticks[name][rows]
        outputs["position_m"] += outputs["velocity_mps"] * (truth["time_s"] - outputs["mission_s"])[:, None]
        states = ffi.from_buffer("sp_truth[]", np.ascontiguousarray(truth.astype(TRUTH)))
        lib.cl_score_ticks(self.c, states, ffi.from_buffer("pm_outputs[]", outputs), len(truth))

    def figures(self, travel_rad: float, time_s: float) -> Document:
        c = self.c
        samples, travel_deg = max(c.samples, 1), math.degrees(travel_rad)
        return {
            "tracking": {
                "overshoot_m": abs(c.overshoot_m),  # a level path gives -0.0
                "max_cross_track_m": math.sqrt(c.max_cross_track2),
                "rms_cross_track_m": math.sqrt(c.sum_cross_track2 / samples),
                "max_control_error_m": math.sqrt(c.max_control2),
                "rms_control_error_m": math.sqrt(c.sum_control2 / samples),
                "min_depth_m": c.min_depth_m,
                "max_depth_m": c.max_depth_m,
                "min_altitude_m": c.min_altitude_m if math.isfinite(c.min_altitude_m) else None,
                "distance_m": c.distance_m,
            },
            "navigation": {
                "max_horizontal_error_m": math.sqrt(c.max_horizontal2),
                "max_depth_error_m": c.max_vertical_m,
                "drift_percent": 100 * math.sqrt(c.last_horizontal2) / c.distance_m if c.distance_m else 0.0,
            },
            "fins": {
                "travel_deg": travel_deg,
                "mean_rate_degps": travel_deg / c.planes / time_s if time_s else 0.0,
                "max_deg": math.degrees(c.max_plane_rad),
            },
        }
