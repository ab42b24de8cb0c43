"""The time series that a report plots, computed from every tick in one pass through a recording, then decimated."""

import math
from collections.abc import Iterator

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.onboard.events import Event
from firmware_host.recording.enum_names import EnumNames
from hil.report.decimation import MinMaxDecimator
from hil.report.runs import Run
from hil.scoring.durations import TickTiming
from hil.scoring.score import pair_truth_with_ticks

Columns = dict[str, Array]
PATH_SAMPLES_PER_RADIUS = 30  # samples of the planned path, in a length of one minimum turning radius
MAX_PATH_POINTS = 200_000
NEWTON_STEPS = 2  # in the search for the point of the path that is nearest to the vehicle
CLEARANCE_POINTS = 400  # the most positions at which the clearance is computed
HEADING_WRAP_DEG = -45  # plotted headings wrap here, because few survey lines run to the north-west
_PATH_COLUMNS = ("path_depth", "cross_track")  # these depend on the path, so they are unknown before its upload


def _field_or_default(rows: np.ndarray, name: str, default: Array | float) -> Array:
    """Return a field of the records, or `default` for every row if an earlier release did not record that field."""
    return np.asarray(rows[name]) if name in (rows.dtype.names or ()) else np.zeros(len(rows)) + default


def _euler_angles_deg(quaternions: Array) -> Columns:
    """Return the roll, pitch and heading, in degrees, of rows of attitude quaternions."""
    w, x, y, z = quaternions.T
    heading = np.degrees(np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))
    return {
        "roll": np.degrees(np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))),
        "pitch": np.degrees(np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))),
        "heading": (heading - HEADING_WRAP_DEG) % 360 + HEADING_WRAP_DEG,
    }


class Traces:
    """The time series of one run, decimated to about `max_values` values in all.

    `tables` holds columns by name. Its `states` are the true states if there are any, and otherwise the controller's
    estimates. Its `ticks` are the controller's own values. A run with a chart also has a `clearance` table.

    Time counts from launch. In a run that never got under way, it counts from the loop's start.
    """

    def __init__(self, run: Run, max_values: int) -> None:
        self.run = run
        curve, limits = run.scenario.config.mission.curve, run.scenario.config.mission.vehicle.limits
        count = min(math.ceil(PATH_SAMPLES_PER_RADIUS * curve.length_m / limits.min_turn_radius_m) + 2, MAX_PATH_POINTS)
        self.path_m, self._tangents, _ = curve.sample(np.linspace(0, curve.length_m, count))
        self._path_spacing_m = curve.length_m / (count - 1)
        self._follow_mode = EnumNames.from_header(run.recording.header).modes.index("follow")
        self._states, self._ticks = MinMaxDecimator(max_values * 3 // 5), MinMaxDecimator(max_values * 2 // 5)
        self.timing = (
            TickTiming(run.scenario.config.period_ns, run.recording.header.get("pace")) if run.has_timing else None
        )
        self.launch_s: float | None = None  # the time of launch on the loop's clock, if the run got under way
        with np.errstate(all="ignore"):  # an estimate that has diverged is not finite
            self._read_recording()
        self.tables = {"states": self._states.columns(), "ticks": self._ticks.columns()}
        self.decimation_interval_s = (
            max(self._states.group_size, self._ticks.group_size) * run.scenario.config.mission.period_s
        )
        self.is_decimated = max(self._states.group_size, self._ticks.group_size) > 2
        self.end_s = max(float(table["time"][-1]) for table in self.tables.values())
        # The time of the last upload. Before it, the vehicle flew another mission than the scenario's.
        self.upload_s = self.time_of(run.last_upload) if run.last_upload else -math.inf
        for table in self.tables.values():
            for name in table.keys() & _PATH_COLUMNS:
                table[name][table["time"] < self.upload_s] = math.nan
        if run.scenario.config.mission.terrain and run.grid:
            self.tables["clearance"] = self._clearance_columns()

    def time_of(self, event: Event) -> float:
        """Return the time of a recorded event on the plots' time axis."""
        if event["kind"] in ("mode", "hazard", "recovery", "step") and event["mission_s"]:
            return float(event["mission_s"])
        return event["time_s"] - (self.launch_s or 0)

    def _read_recording(self) -> None:
        """Fill the tables of states and of ticks from the recording."""
        recording = self.run.recording
        for truth, ticks in pair_truth_with_ticks(recording.truth_blocks(), self._add_and_yield_ticks_after_launch()):
            self._states.add(
                self._state_columns(truth, truth["time_s"], truth["motion"][:, 3:])
                | self._true_error_columns(truth, ticks)
            )
        if self.launch_s is None:
            for ticks in recording.tick_blocks():
                self._add_ticks(ticks, ticks["time_s"])

    def _add_and_yield_ticks_after_launch(self) -> Iterator[np.ndarray]:
        """Yield the blocks of ticks after launch, and add each to the tables and to the timing statistics.

        The first block also sets `launch_s`.
        """
        for block in self.run.recording.tick_blocks():
            if len(ticks := block[np.searchsorted(block["mission_s"], 0, "right") :]):
                if self.launch_s is None:
                    self.launch_s = float(ticks["time_s"][0] - ticks["mission_s"][0])
                if self.timing:
                    self.timing.add(ticks)
                self._add_ticks(ticks, ticks["mission_s"])
                yield ticks

    @property
    def shows_truth(self) -> bool:
        """Whether the `states` table holds the plant's true states, and not the controller's estimates."""
        return self.run.recording.has_truth and self.launch_s is not None

    def _add_ticks(self, ticks: np.ndarray, times_s: Array) -> None:
        """Add a block of ticks to the `ticks` table, and to the `states` table too if there are no true states."""
        if not self.shows_truth:
            self._states.add(self._state_columns(ticks, times_s, ticks["rate_radps"]))
        on_path = self._on_path_mask(ticks)
        path_depth_m = self._sample_path(ticks["progress_m"])[0][:, 2] + _field_or_default(ticks, "lowered_m", 0)
        self._ticks.add(
            {
                "time": times_s,
                **dict(zip(("north", "east"), ticks["position_m"].T, strict=False)),
                "path_depth": on_path * path_depth_m,
                "control_error": on_path * np.hypot(*ticks["cross_track_m"].T),
                "stated": _field_or_default(ticks, "stated_m", math.nan),
                **dict(zip(("desired_pitch", "desired_yaw"), np.degrees(ticks["rate_desired_radps"].T), strict=True)),
                **dict(zip(("l1_pitch", "l1_yaw"), np.degrees(ticks["l1_estimate"].T), strict=True)),
                **({"compute": ticks["compute_ns"] / 1e3} if self.timing else {}),
            }
        )

    def _state_columns(self, rows: np.ndarray, times_s: Array, rates_radps: Array) -> Columns:
        """Return the columns of the `states` table for a block of true states or of ticks."""
        plane_count = len(self.run.scenario.config.mission.vehicle.planes)
        return {
            "time": times_s,
            **dict(zip(("north", "east", "depth"), rows["position_m"].T, strict=True)),
            "altitude": rows["altitude_m"],
            "floor": rows["position_m"][:, 2] + rows["altitude_m"],
            "speed": np.linalg.norm(rows["velocity_mps"], axis=1),
            "propeller": rows["propeller_rps"],
            **_euler_angles_deg(rows["attitude"]),
            **dict(zip(("pitch_rate", "yaw_rate"), np.degrees(rates_radps[:, 1:].T), strict=True)),
            **{f"plane_{number}": np.degrees(rows["plane_rad"][:, number]) for number in range(plane_count)},
        }

    def _true_error_columns(self, truth: np.ndarray, ticks: np.ndarray) -> Columns:
        """Return the true cross-track error and the horizontal navigation error, for true states and their ticks.

        The cross-track error is the distance to the nearest point of the path. The search for that point starts at the
        guidance law's target. Both errors are NaN where the controller had stopped ticking.
        """
        position_m = truth["position_m"] - np.outer(_field_or_default(ticks, "lowered_m", 0), [0, 0, 1])
        along_m = ticks["progress_m"]
        for _ in range(NEWTON_STEPS + 1):
            points, tangents = self._sample_path(along_m)
            ahead_m = np.einsum("ij,ij->i", position_m - points, tangents)
            along_m = along_m + ahead_m
        tick_age_s = truth["time_s"] - ticks["mission_s"]
        navigation_error_m = ticks["position_m"] + ticks["velocity_mps"] * tick_age_s[:, None] - truth["position_m"]
        ticking_mask = np.where(tick_age_s > 2 * self.run.scenario.config.mission.period_s, math.nan, 1)
        cross_track_m = np.linalg.norm(position_m - points - ahead_m[:, None] * tangents, axis=1)
        return {
            "cross_track": ticking_mask * self._on_path_mask(ticks) * cross_track_m,
            "navigation_error": ticking_mask * np.hypot(navigation_error_m[:, 0], navigation_error_m[:, 1]),
        }

    def _on_path_mask(self, ticks: np.ndarray) -> Array:
        """Return 1 for each tick in which the vehicle followed the path, and NaN for the others.

        Multiplying a column by this leaves gaps in its plot.
        """
        return np.where(_field_or_default(ticks, "on_path", ticks["mode"] == self._follow_mode), 1, math.nan)

    def _sample_path(self, along_m: Array) -> tuple[Array, Array]:
        """Return the path's points and unit tangents at these distances along it."""
        index = np.clip(np.nan_to_num(along_m) / self._path_spacing_m, 0, len(self.path_m) - 1)
        nearest = np.rint(index).astype(int)
        tangents = self._tangents[nearest]
        return self.path_m[nearest] + ((index - nearest) * self._path_spacing_m)[:, None] * tangents, tangents

    def _clearance_columns(self) -> Columns:
        """Return the `clearance` table: the distance from the vehicle to the nearest floor, against time.

        That distance is slow to compute. So the run is divided into intervals, and it is computed only where the
        altitude is lowest in each.
        """
        states, grid = self.tables["states"], self.run.grid
        assert grid
        altitudes_m = np.nan_to_num(grid.floor_at(states["north"], states["east"]) - states["depth"], nan=math.inf)
        intervals = np.array_split(np.arange(len(altitudes_m)), min(CLEARANCE_POINTS, len(altitudes_m)))
        rows = [interval[altitudes_m[interval].argmin()] for interval in intervals]
        positions_m = np.column_stack([states[name][rows] for name in ("north", "east", "depth")])
        return {"time": states["time"][rows], "clearance": grid.clearance(positions_m)}
