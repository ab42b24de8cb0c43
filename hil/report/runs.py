"""A finished run, as a report needs it."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from ctrl_core.arrays import Array
from ctrl_core.desk.terrain.grid import Grid
from ctrl_core.errors import InputError
from ctrl_core.files.schema import FORMATS, Document, validate
from firmware_host.recording.reader import Recording, folder_of_run
from hil.describing.scenario import Scenario
from hil.judging.results import SUMMARY
from sim_plant.emulator.process import LATENCIES

MAX_POINTS = 20_000  # a plot cannot show more
PATH_POINTS = 2000


def _if_there(path: Path, read: Callable[[Path], Any]) -> Any:
    try:
        return read(path) if path.exists() else None
    except (ValueError, EOFError):
        raise InputError(f"{path}: damaged, or not this release's; remove it to report without it") from None


def _read_summary(path: Path) -> Document:
    summary = json.loads(path.read_bytes())
    if not isinstance(summary, dict) or summary.get("format") not in FORMATS or "checks" not in summary:
        raise ValueError("not a run's summary")
    return summary


@dataclass(frozen=True)
class Run:
    label: str
    recording: Recording
    scenario: Scenario
    summary: Document | None  # a real vehicle leaves none
    latencies_ns: np.ndarray | None

    @classmethod
    def of(cls, source: Path, recording: Recording) -> Self:
        if "settings" not in recording.header or not len(recording.ticks):
            raise InputError(f"{source}: it holds no ticks of the controller; give the run's folder")
        scenario = validate(Scenario, recording.header["settings"], str(source))
        if (folder := folder_of_run(source)) is None:
            return cls(source.stem, recording, scenario, None, None)
        summary, latencies = _if_there(folder / SUMMARY, _read_summary), _if_there(folder / LATENCIES, np.load)
        return cls(folder.resolve().name, recording, scenario, summary, latencies)

    @property
    def is_timed(self) -> bool:
        return bool(self.recording.header["source"] == "run")

    @cached_property
    def ticks(self) -> np.ndarray:
        """Those under way, if there are any."""
        ticks = self.recording.ticks
        return _thinned(ticks[ticks["mission_s"] > 0] if ticks["mission_s"].any() else ticks)

    @cached_property
    def tick_times_s(self) -> Array:
        return np.asarray(self.ticks["mission_s" if self.ticks["mission_s"].any() else "time_s"])

    @cached_property
    def states(self) -> np.ndarray:
        """The truth where there is one, and the controller's own view where not."""
        return self.ticks if self.recording.truth is None else _thinned(self.recording.truth)

    @property
    def times_s(self) -> Array:
        return self.tick_times_s if self.recording.truth is None else self.states["time_s"]

    @property
    def rates_radps(self) -> Array:
        states = self.states
        return np.asarray(states["rate_radps"] if self.recording.truth is None else states["motion"][:, 3:])[:, 1:]

    @cached_property
    def path(self) -> tuple[Array, Array]:
        """Points along the scenario's path, and its tangents there."""
        curve = self.scenario.curve
        return curve.sample(np.linspace(0, curve.length_m, PATH_POINTS))[:2]

    @cached_property
    def nearest_on_path(self) -> Array:
        points, tangents = self.path
        nearest = KDTree(points).query(self.states["position_m"])[1]
        along = np.sum((self.states["position_m"] - points[nearest]) * tangents[nearest], axis=1, keepdims=True)
        return np.asarray(points[nearest] + along * tangents[nearest])

    @cached_property
    def grid(self) -> Grid | None:
        """None also when the grid's file is not on this machine."""
        try:
            return self.scenario.grid
        except InputError:
            return None


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: max(1, len(rows) // MAX_POINTS)]
