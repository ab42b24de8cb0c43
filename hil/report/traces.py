"""What a report plots of a run, worked out from every tick in one pass through its recording, and then thinned."""

import math
from collections.abc import Iterator

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.onboard.events import Event
from firmware_host.recording.enum_names import EnumNames
from hil.report.runs import Run
from hil.report.thinning import Thinner
from hil.scoring.durations import TickTiming
from hil.scoring.score import paired

Columns = dict[str, Array]
STEPS_PER_RADIUS, MAX_PATH_POINTS = 30, 200_000
NEWTON_STEPS = 2
CLEARANCE_POINTS = 400
LEAST_HEADING_DEG = -45  # where headings wrap: few lines are run to the north-west
_OF_THE_PATH = ("path_depth", "cross_track")


def _field(rows: np.ndarray, name: str, otherwise: Array | float) -> Array:
    """Earlier releases recorded less."""
    return np.asarray(rows[name]) if name in (rows.dtype.names or ()) else np.zeros(len(rows)) + otherwise


def _attitude(quaternions: Array) -> Columns:
    w, x, y, z = quaternions.T
    heading = np.degrees(np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))
    return {
        "roll": np.degrees(np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))),
        "pitch": np.degrees(np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))),
        "heading": (heading - LEAST_HEADING_DEG) % 360 + LEAST_HEADING_DEG,
    }


class Traces:
    """`tables` has the columns of the `states`, which are the truth if there is one, and those of the `ticks`.

    Time counts from launch; or, in a run that never got under way, from the loop's start.
    """

    def __init__(self, run: Run, most_values: int) -> None:
        self.run = run
        curve, limits = run.scenario.config.mission.curve, run.scenario.config.mission.vehicle.limits
        count = min(math.ceil(STEPS_PER_RADIUS * curve.length_m / limits.min_turn_radius_m) + 2, MAX_PATH_POINTS)
        self.path_m, self._tangents, _ = curve.sample(np.linspace(0, curve.length_m, count))
        self._step_m = curve.length_m / (count - 1)
        self._follow = EnumNames.from_header(run.recording.header).modes.index("follow")
        self._states, self._ticks = Thinner(most_values * 3 // 5), Thinner(most_values * 2 // 5)
        self.timing = (
            TickTiming(run.scenario.config.period_ns, run.recording.header.get("pace")) if run.is_timed else None
        )
        self.launch_s: float | None = None  # on the loop's clock
        with np.errstate(all="ignore"):  # a lost estimate is not finite
            self._read()
        self.tables = {"states": self._states.columns(), "ticks": self._ticks.columns()}
        self.thinned_s = max(self._states.group, self._ticks.group) * run.scenario.config.mission.period_s
        self.is_thinned = max(self._states.group, self._ticks.group) > 2
        self.end_s = max(float(table["time"][-1]) for table in self.tables.values())
        # Until then it flew a mission that a ground station has replaced.
        self.ordered_s = self.time_of(run.last_upload) if run.last_upload else -math.inf
        for table in self.tables.values():
            for name in table.keys() & _OF_THE_PATH:
                table[name][table["time"] < self.ordered_s] = math.nan
        if run.scenario.config.mission.terrain and run.grid:
            self.tables["clearance"] = self._clearance()

    def time_of(self, event: Event) -> float:
        """Return the time of a recorded event on the plots' time axis."""
        if event["kind"] in ("mode", "hazard", "recovery", "step") and event["mission_s"]:
            return float(event["mission_s"])
        return event["time_s"] - (self.launch_s or 0)

    def _read(self) -> None:
        recording = self.run.recording
        for truth, ticks in paired(recording.truth_blocks(), self._ticks_under_way()):
            self._states.add(
                self._of_states(truth, truth["time_s"], truth["motion"][:, 3:]) | self._errors(truth, ticks)
            )
        if self.launch_s is None:
            for ticks in recording.tick_blocks():
                self._add_ticks(ticks, ticks["time_s"])

    def _ticks_under_way(self) -> Iterator[np.ndarray]:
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
        return self.run.recording.has_truth and self.launch_s is not None

    def _add_ticks(self, ticks: np.ndarray, times_s: Array) -> None:
        if not self.shows_truth:
            self._states.add(self._of_states(ticks, times_s, ticks["rate_radps"]))
        on_path = self._on_path(ticks)
        path_depth_m = self._abreast(ticks["progress_m"])[0][:, 2] + _field(ticks, "lowered_m", 0)
        self._ticks.add(
            {
                "time": times_s,
                **dict(zip(("north", "east"), ticks["position_m"].T, strict=False)),
                "path_depth": on_path * path_depth_m,
                "control_error": on_path * np.hypot(*ticks["cross_track_m"].T),
                "stated": _field(ticks, "stated_m", math.nan),
                **dict(zip(("desired_pitch", "desired_yaw"), np.degrees(ticks["rate_desired_radps"].T), strict=True)),
                **dict(zip(("l1_pitch", "l1_yaw"), np.degrees(ticks["l1_estimate"].T), strict=True)),
                **({"compute": ticks["compute_ns"] / 1e3} if self.timing else {}),
            }
        )

    def _of_states(self, rows: np.ndarray, times_s: Array, rates_radps: Array) -> Columns:
        planes = len(self.run.scenario.config.mission.vehicle.planes)
        return {
            "time": times_s,
            **dict(zip(("north", "east", "depth"), rows["position_m"].T, strict=True)),
            "altitude": rows["altitude_m"],
            "floor": rows["position_m"][:, 2] + rows["altitude_m"],
            "speed": np.linalg.norm(rows["velocity_mps"], axis=1),
            "propeller": rows["propeller_rps"],
            **_attitude(rows["attitude"]),
            **dict(zip(("pitch_rate", "yaw_rate"), np.degrees(rates_radps[:, 1:].T), strict=True)),
            **{f"plane_{number}": np.degrees(rows["plane_rad"][:, number]) for number in range(planes)},
        }

    def _errors(self, truth: np.ndarray, ticks: np.ndarray) -> Columns:
        """The true cross-track error is from the point of the path abreast of the vehicle, near the law's target."""
        place_m = truth["position_m"] - np.outer(_field(ticks, "lowered_m", 0), [0, 0, 1])
        along_m = ticks["progress_m"]
        for _ in range(NEWTON_STEPS + 1):
            points, tangents = self._abreast(along_m)
            ahead_m = np.einsum("ij,ij->i", place_m - points, tangents)
            along_m = along_m + ahead_m
        late_s = truth["time_s"] - ticks["mission_s"]
        astray_m = ticks["position_m"] + ticks["velocity_mps"] * late_s[:, None] - truth["position_m"]
        alive = np.where(late_s > 2 * self.run.scenario.config.mission.period_s, math.nan, 1)
        across_m = np.linalg.norm(place_m - points - ahead_m[:, None] * tangents, axis=1)
        return {
            "cross_track": alive * self._on_path(ticks) * across_m,
            "navigation_error": alive * np.hypot(astray_m[:, 0], astray_m[:, 1]),
        }

    def _on_path(self, ticks: np.ndarray) -> Array:
        """1, or NaN."""
        return np.where(_field(ticks, "on_path", ticks["mode"] == self._follow), 1, math.nan)

    def _abreast(self, along_m: Array) -> tuple[Array, Array]:
        """The path's points and tangents at these distances along it."""
        steps = np.clip(np.nan_to_num(along_m) / self._step_m, 0, len(self.path_m) - 1)
        nearest = np.rint(steps).astype(int)
        tangents = self._tangents[nearest]
        return self.path_m[nearest] + ((steps - nearest) * self._step_m)[:, None] * tangents, tangents

    def _clearance(self) -> Columns:
        """It is costly, so it is found only where the vehicle is lowest in each stretch."""
        states, grid = self.tables["states"], self.run.grid
        assert grid
        heights_m = np.nan_to_num(grid.floor_at(states["north"], states["east"]) - states["depth"], nan=math.inf)
        stretches = np.array_split(np.arange(len(heights_m)), min(CLEARANCE_POINTS, len(heights_m)))
        rows = [stretch[heights_m[stretch].argmin()] for stretch in stretches]
        places_m = np.column_stack([states[name][rows] for name in ("north", "east", "depth")])
        return {"time": states["time"][rows], "clearance": grid.clearance(places_m)}
