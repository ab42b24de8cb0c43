"""A finished run, as a report needs it."""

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
from hil.scoring.durations import Durations
from hil.scoring.results import SUMMARY, read_summary
from hil.scoring.summary import Summary
from sim_plant.emulator.process import LATENCIES_FILE

_Content = TypeVar("_Content")


def _if_there(path: Path, read: Callable[[Path], _Content]) -> _Content | None:
    try:
        return read(path) if path.exists() else None
    except (ValueError, EOFError):
        raise InputError(f"{path}: damaged, or not this release's; remove it to report without it") from None


def _changes(event: Event) -> Document:
    """The dotted keys that a ground station's upload set."""
    return dict(json.loads(event["settings"] or "{}")) if event["kind"] == "mission" else {}


def _as_last_ordered(recording: Recording) -> Document:
    settings: Document = recording.header["settings"]
    for changes in filter(None, map(_changes, recording.events if recording.header["source"] == "run" else ())):
        settings = apply_overrides({key: value for key, value in settings.items() if key != "resume"}, changes)
    return settings


@dataclass(frozen=True)
class Run:
    label: str
    recording: Recording
    scenario: Scenario  # with the last mission and fences that a ground station uploaded
    summary: Summary | None  # a real vehicle leaves none
    latencies: Durations | None

    @classmethod
    def of(cls, source: Path, recording: Recording) -> Self:
        if "settings" not in recording.header or not recording.has_ticks:
            raise InputError(f"{source}: it holds no ticks of the controller; give the run's folder")
        scenario = parse_recorded_scenario(_as_last_ordered(recording), str(source))
        if (folder := folder_of_run(source)) is None:
            return cls(source.stem, recording, scenario, None, None)
        summary = _if_there(folder / SUMMARY, read_summary)
        return cls(
            folder.resolve().name, recording, scenario, summary, _if_there(folder / LATENCIES_FILE, Durations.saved_in)
        )

    @property
    def is_timed(self) -> bool:
        return bool(self.recording.header["source"] == "run")

    @property
    def last_upload(self) -> Event | None:
        """Of a mission."""
        return next((event for event in reversed(self.recording.events) if "mission" in _changes(event)), None)

    @cached_property
    def grid(self) -> Grid | None:
        """None also when the grid's file is not on this machine."""
        try:
            return self.scenario.grid
        except InputError:
            return None
