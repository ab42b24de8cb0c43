"""Loads what a report needs of a finished run: its recording, scenario, summary and latencies."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document
from ctrl_core.files.toml import apply_overrides
from ctrl_core.onboard.events import Event
from ctrl_core.terrain.grid import Grid
from firmware_host.recording.reader import Recording, folder_of_run
from hil.definitions.scenario import Scenario, parse_recorded_scenario
from hil.scoring.durations import DurationHistogram
from hil.scoring.results import SUMMARY_FILE, read_summary
from hil.scoring.summary import Summary
from sim_plant.emulator.process import LATENCIES_FILE

_Content = TypeVar("_Content")


def _read_if_exists(path: Path, read: Callable[[Path], _Content]) -> _Content | None:
    """Return `read(path)`, or None if the file does not exist. A damaged file raises InputError."""
    try:
        return read(path) if path.exists() else None
    except (ValueError, EOFError):
        raise InputError(f"{path}: damaged, or not this release's; remove it to report without it") from None


def _uploaded_overrides(event: Event) -> Document:
    """Return the dotted keys that a ground station's upload set, with their values. Other events give none."""
    return dict(json.loads(event["settings"] or "{}")) if event["kind"] == "mission" else {}


def _settings_after_uploads(recording: Recording) -> Document:
    """Return the recorded settings, with every upload from a ground station applied in order."""
    settings: Document = recording.header["settings"]
    for overrides in filter(
        None, map(_uploaded_overrides, recording.events if recording.header["source"] == "run" else ())
    ):
        settings = apply_overrides({key: value for key, value in settings.items() if key != "resume"}, overrides)
    return settings


@dataclass(frozen=True)
class Run:
    """A finished run, simulated or real: its recording, and the results that were saved beside it."""

    label: str
    recording: Recording
    scenario: Scenario  # with the last mission and fences that a ground station uploaded
    summary: Summary | None  # a run on a real vehicle has none
    latencies: DurationHistogram | None  # from sensor to fin, if the emulator measured them

    @classmethod
    def from_recording(cls, source: Path, recording: Recording) -> Self:
        """Build a run from its recording and the files beside that. `source` is the run's folder, or the recording."""
        if "settings" not in recording.header or not recording.has_ticks:
            raise InputError(f"{source}: it holds no ticks of the controller; give the run's folder")
        scenario = parse_recorded_scenario(_settings_after_uploads(recording), str(source))
        if (folder := folder_of_run(source)) is None:
            return cls(source.stem, recording, scenario, None, None)
        summary = _read_if_exists(folder / SUMMARY_FILE, read_summary)
        return cls(
            folder.resolve().name,
            recording,
            scenario,
            summary,
            _read_if_exists(folder / LATENCIES_FILE, DurationHistogram.from_file),
        )

    @property
    def has_timing(self) -> bool:
        """Whether the ticks hold timing measurements. They do if the real loop made the recording, and not `sim`."""
        return bool(self.recording.header["source"] == "run")

    @property
    def last_upload(self) -> Event | None:
        """The event of the last mission that a ground station uploaded, or None if there was none."""
        return next(
            (event for event in reversed(self.recording.events) if "mission" in _uploaded_overrides(event)), None
        )

    @cached_property
    def grid(self) -> Grid | None:
        """The run's bathymetry grid, or None if it has none or the grid's file cannot be read on this machine."""
        try:
            return self.scenario.grid
        except InputError:
            return None
