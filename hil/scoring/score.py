"""The figures of a run, from the plant's true state."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ctrl_core.kernel.binding import MODES, MissionTable
from ctrl_core.kernel.structs import fill
from ctrl_core.onboard.kernel_config.mission import mission_table
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.scale import awash_m, time_scale
from firmware_host.recording.layout import OUTPUTS_DTYPE
from hil._native import ffi, lib
from hil.scoring.summary import FlightMetrics, Recovery
from sim_plant.plant import TRUTH_DTYPE
from sim_plant.world.plant import Launch

WINDOW_S = 300.0  # on the BB2
STOPPED_SHARE = 0.02  # of the propeller's cruising speed, above its least


def paired(truth: Iterable[np.ndarray], ticks: Iterable[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of true states, with the tick that follows each, or else the last. Both logs are read to their ends.

    They were kept on different clocks, and each counts its time from launch.
    """
    under_way = filter(len, (block[block["mission_s"] > 0] for block in ticks))
    if (held := next(under_way, None)) is None:
        return
    for states in truth:
        while len(states):
            rows = np.searchsorted(held["mission_s"], states["time_s"] - 1e-6)
            count = int(np.searchsorted(rows, len(held)))
            if count:
                yield states[:count], held[rows[:count]]
            elif (following := next(under_way, None)) is not None:
                held = following
            else:
                yield states, held[rows - 1]
                break
            states = states[count:]
    for _ in under_way:
        pass


class Score:
    """Owns one `cl_score`, as `c`. `table` is the mission's, if it has been made already."""

    def __init__(self, mission: Mission, launch: Launch | None, table: MissionTable | None = None) -> None:
        curve, vehicle = mission.curve, mission.vehicle
        first, final_m = curve.segments[0][0], curve.segments[-1][-1, 2]
        self._vehicle, self._period_s = vehicle, mission.period_s
        self._table = ffi.from_buffer("pm_path_cell[]", (table or mission_table(mission)).cells)
        self.c: Any = ffi.new("cl_score *")
        count, propeller = len(self._table), vehicle.propeller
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
                "descent": np.sign(round(final_m - first[2], 6)),
                "surface_depth_m": vehicle.surface_depth_m,
                "planes": len(vehicle.planes),
                "min_depth_m": first[2],
                "max_depth_m": 0 if launch else first[2],
                "min_altitude_m": math.inf,
                "tracking": {"depth_m": first[2]},
                "windows": {"length_s": WINDOW_S * time_scale(vehicle), "least_headway_mps": math.inf},
                "recovery": {
                    "launch_m": launch.position_m if launch else first[:2],
                    "rise_m": 2 * awash_m(vehicle),
                    "stopped_rps": propeller.min_rps + STOPPED_SHARE * mission.speed_mps * propeller.rev_per_m,
                },
            },
        )

    def add_paired(self, truth: np.ndarray, ticks: np.ndarray) -> None:
        """Takes what `paired` gives."""
        outputs = np.zeros(len(truth), OUTPUTS_DTYPE)
        for name in OUTPUTS_DTYPE.names or ():
            outputs[name] = ticks[name]
        outputs["position_m"] += outputs["velocity_mps"] * (truth["time_s"] - outputs["mission_s"])[:, None]
        gone = truth["time_s"] > ticks["mission_s"] + 2 * self._period_s
        outputs["mode"][gone], outputs["on_path"][gone] = MODES.index("stop"), False
        states = ffi.from_buffer("sp_truth[]", np.ascontiguousarray(truth.astype(TRUTH_DTYPE)))
        lib.cl_score_ticks(self.c, states, ffi.from_buffer("pm_outputs[]", outputs), len(truth))

    def figures(self, last: np.void, recovering: bool) -> FlightMetrics:
        """`last` is the true state at the end."""
        lib.cl_close_window(self.c)
        c, tracking, navigation, windows = self.c, self.c.tracking, self.c.navigation, self.c.windows
        on_path, following = max(tracking.samples, 1), max(navigation.samples, 1)
        travel_deg = math.degrees(last["travel_rad"])
        steered_s = c.recovery.powered_s if recovering else float(last["time_s"])
        metrics: FlightMetrics = {
            "end_m": last["position_m"].tolist(),
            "tracking": {
                "overshoot_m": abs(tracking.overshoot_m),  # a level path gives -0.0
                "max_cross_track_m": math.sqrt(tracking.max_cross_track2),
                "rms_cross_track_m": math.sqrt(tracking.sum_cross_track2 / on_path),
                "max_control_error_m": math.sqrt(tracking.max_control2),
                "rms_control_error_m": math.sqrt(tracking.sum_control2 / on_path),
                "min_depth_m": c.min_depth_m,
                "max_depth_m": c.max_depth_m,
                "min_altitude_m": _finite(c.min_altitude_m),
                "distance_m": navigation.distance_m,
                "rms_altitude_error_m": math.sqrt(tracking.sum_altitude2 / tracking.altitude_samples)
                if tracking.altitude_samples
                else None,
                "least_headway_mps": _finite(windows.least_headway_mps),
                "sunk_m": float(last["position_m"][2]) - tracking.depth_m if last["velocity_mps"][2] > 0 else 0.0,
            },
            "navigation": {
                "max_horizontal_error_m": math.sqrt(navigation.max_horizontal2),
                "rms_horizontal_error_m": math.sqrt(navigation.sum_horizontal2 / following),
                "max_depth_error_m": navigation.max_vertical_m,
                "drift_percent": 100 * math.sqrt(navigation.last_horizontal2) / (navigation.distance_m or math.inf),
                "mean_stated_m": navigation.sum_stated_m / following,
                "within_stated_percent": 100 * navigation.within_stated / following,
            },
            "fins": {
                "travel_deg": travel_deg,
                "mean_rate_degps": travel_deg / c.planes / steered_s if steered_s else 0.0,
                "busiest_rate_degps": np.degrees(list(windows.busiest_radps[0 : c.planes])).tolist(),
                "max_deg": math.degrees(c.max_plane_rad),
            },
        }
        if recovering:
            metrics["recovery"] = self._recovery(last)
        return metrics

    def _recovery(self, last: np.void) -> Recovery:
        recovery = self.c.recovery
        grounded = last["altitude_m"] < self._vehicle.keel_m
        return {
            "state": "grounded" if grounded else "afloat" if last["afloat"] else "submerged",
            "under_power": bool(last["propeller_rps"] > recovery.stopped_rps),
            "aborted": bool(last["aborted"]),
            "time_s": recovery.afloat_s,
            "max_depth_m": self.c.max_depth_m,
            "distance_m": recovery.strayed_m,
        }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
