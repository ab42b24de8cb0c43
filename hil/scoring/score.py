"""Computes a run's metrics from the plant's true state."""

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

WINDOW_S = 300.0  # the time over which headway and plane activity are averaged; for the BB2, and Froude-scaled
# The propeller counts as stopped within this share of its cruising speed above its minimum speed.
STOPPED_SHARE = 0.02


def pair_truth_with_ticks(
    truth: Iterable[np.ndarray], ticks: Iterable[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield blocks of true states, each with an equally long block of the controller's ticks that match them in time.

    A state is matched with the first tick at or after it, or with the last tick if there is none. The two logs were
    kept on different clocks, and each counts its time from launch. Both are read to their ends.
    """
    under_way = filter(len, (block[block["mission_s"] > 0] for block in ticks))
    if (tick_block := next(under_way, None)) is None:
        return
    for states in truth:
        while len(states):
            rows = np.searchsorted(tick_block["mission_s"], states["time_s"] - 1e-6)
            count = int(np.searchsorted(rows, len(tick_block)))
            if count:
                yield states[:count], tick_block[rows[:count]]
            elif (next_block := next(under_way, None)) is not None:
                tick_block = next_block
            else:
                yield states, tick_block[rows - 1]
                break
            states = states[count:]
    for _ in under_way:
        pass


class Score:
    """The running totals from which one run's metrics are computed. `c` is the C `cl_score` that holds them.

    `launch` is the scenario's launch from the surface, if it has one. Pass the mission's `table` if it has been built
    already, to save building it again.
    """

    def __init__(self, mission: Mission, launch: Launch | None, table: MissionTable | None = None) -> None:
        curve, vehicle = mission.curve, mission.vehicle
        start_m, final_depth_m = curve.segments[0][0], curve.segments[-1][-1, 2]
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
                "final_depth_m": final_depth_m,
                "descent_sign": np.sign(round(final_depth_m - start_m[2], 6)),
                "surface_depth_m": vehicle.surface_depth_m,
                "planes": len(vehicle.planes),
                "min_depth_m": start_m[2],
                "max_depth_m": 0 if launch else start_m[2],
                "min_altitude_m": math.inf,
                "tracking": {"path_depth_m": start_m[2]},
                "windows": {"length_s": WINDOW_S * time_scale(vehicle), "least_headway_mps": math.inf},
                "recovery": {
                    "launch_m": launch.position_m if launch else start_m[:2],
                    "min_rise_m": 2 * awash_m(vehicle),
                    "stopped_rps": propeller.min_rps + STOPPED_SHARE * mission.speed_mps * propeller.rev_per_m,
                },
            },
        )

    def add_recorded_ticks(self, truth: np.ndarray, ticks: np.ndarray) -> None:
        """Score a block of true states and their recorded ticks, as `pair_truth_with_ticks` yields them.

        Each estimated position is extrapolated to the time of its true state. A state more than two periods after its
        tick is scored as if the controller had stopped.
        """
        outputs = np.zeros(len(truth), OUTPUTS_DTYPE)
        for name in OUTPUTS_DTYPE.names or ():
            outputs[name] = ticks[name]
        outputs["position_m"] += outputs["velocity_mps"] * (truth["time_s"] - outputs["mission_s"])[:, None]
        controller_gone = truth["time_s"] > ticks["mission_s"] + 2 * self._period_s
        outputs["mode"][controller_gone], outputs["on_path"][controller_gone] = MODES.index("stop"), False
        states = ffi.from_buffer("sp_truth[]", np.ascontiguousarray(truth.astype(TRUTH_DTYPE)))
        lib.cl_score_ticks(self.c, states, ffi.from_buffer("pm_outputs[]", outputs), len(truth))

    def final_metrics(self, last_truth: np.void, recovering: bool) -> FlightMetrics:
        """Close the last time window, and return the metrics of the finished run.

        `last_truth` is the true state at the end. The `recovery` section is included only if `recovering` is true.
        """
        lib.cl_close_window(self.c)
        c, tracking, navigation, windows = self.c, self.c.tracking, self.c.navigation, self.c.windows
        path_samples, follow_samples = max(tracking.samples, 1), max(navigation.samples, 1)
        travel_deg = math.degrees(last_truth["travel_rad"])
        steered_s = c.recovery.last_powered_s if recovering else float(last_truth["time_s"])
        below_path_m = float(last_truth["position_m"][2]) - tracking.path_depth_m
        metrics: FlightMetrics = {
            "end_m": last_truth["position_m"].tolist(),
            "tracking": {
                "overshoot_m": abs(tracking.overshoot_m),  # a level path gives -0.0
                "max_cross_track_m": math.sqrt(tracking.max_cross_track2),
                "rms_cross_track_m": math.sqrt(tracking.sum_cross_track2 / path_samples),
                "max_control_error_m": math.sqrt(tracking.max_control2),
                "rms_control_error_m": math.sqrt(tracking.sum_control2 / path_samples),
                "min_depth_m": c.min_depth_m,
                "max_depth_m": c.max_depth_m,
                "min_altitude_m": _finite_or_none(c.min_altitude_m),
                "distance_m": navigation.distance_m,
                "rms_altitude_error_m": math.sqrt(tracking.sum_altitude2 / tracking.altitude_samples)
                if tracking.altitude_samples
                else None,
                "least_headway_mps": _finite_or_none(windows.least_headway_mps),
                "sunk_m": below_path_m if last_truth["velocity_mps"][2] > 0 else 0.0,
            },
            "navigation": {
                "max_horizontal_error_m": math.sqrt(navigation.max_horizontal2),
                "rms_horizontal_error_m": math.sqrt(navigation.sum_horizontal2 / follow_samples),
                "max_depth_error_m": navigation.max_vertical_m,
                "drift_percent": 100 * math.sqrt(navigation.last_horizontal2) / (navigation.distance_m or math.inf),
                "mean_stated_m": navigation.sum_radius_m / follow_samples,
                "within_stated_percent": 100 * navigation.within_radius / follow_samples,
            },
            "fins": {
                "travel_deg": travel_deg,
                "mean_rate_degps": travel_deg / c.planes / steered_s if steered_s else 0.0,
                "busiest_rate_degps": np.degrees(list(windows.busiest_radps[0 : c.planes])).tolist(),
                "max_deg": math.degrees(c.max_plane_rad),
            },
        }
        if recovering:
            metrics["recovery"] = self._recovery_metrics(last_truth)
        return metrics

    def _recovery_metrics(self, last_truth: np.void) -> Recovery:
        """Return the summary's `recovery` section: the state in which the vehicle ended, and how far it went."""
        recovery = self.c.recovery
        grounded = last_truth["altitude_m"] < self._vehicle.keel_m
        return {
            "state": "grounded" if grounded else "afloat" if last_truth["afloat"] else "submerged",
            "under_power": bool(last_truth["propeller_rps"] > recovery.stopped_rps),
            "aborted": bool(last_truth["aborted"]),
            "time_s": recovery.afloat_since_s,
            "max_depth_m": self.c.max_depth_m,
            "distance_m": recovery.max_excursion_m,
        }


def _finite_or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
