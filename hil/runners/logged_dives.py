"""Reads logged dives for `identify` and `renavigate`, from recordings or from tables."""

from pathlib import Path

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.logs import read_log
from ctrl_core.files.schema import Document
from ctrl_core.offline.identification.dive_data import Dive, dive_from_log, dive_from_ticks
from ctrl_core.offline.renavigation.log_replay import RenavigationResult, renavigate_table
from ctrl_core.vehicles.description import Vehicle
from firmware_host.recording.reader import read_recording
from hil.runners.replay import replay

SAMPLE_INTERVAL_S = 0.1  # the interval at which a recording's ticks are kept


def _is_recording(path: Path) -> bool:
    """Return whether the path names a run's folder or an MCAP file, and not a table."""
    return path.is_dir() or path.suffix.lower() == ".mcap"


def read_dive(path: Path, vehicle: Vehicle, columns: list[str]) -> Dive:
    """Read a dive to identify `vehicle` from. `columns` map a table's own headers to column names."""
    if not _is_recording(path):
        return dive_from_log(read_log(path, columns), vehicle)
    recording = read_recording(path)
    recorded_vehicle = recording.header.get("settings", {}).get("vehicle")
    if recorded_vehicle is None:
        raise InputError(f"{path}: this is not the controller's recording; give the run's folder")
    if len(recorded_vehicle["planes"]) != len(vehicle.planes):
        raise InputError(
            f"{path}: it was flown with {len(recorded_vehicle['planes'])} planes; give a --vehicle with as many"
        )
    return dive_from_ticks(recording.ticks, str(path), vehicle)


def renavigate_log(path: Path, columns: list[str], overrides: Document) -> RenavigationResult:
    """Run the navigation filter over a recording or a table, with dotted `overrides` of its settings."""
    if _is_recording(path):
        return _renavigate_recording(path, overrides)
    return renavigate_table(read_log(path, columns), overrides)


def _renavigate_recording(run: Path, overrides: Document) -> RenavigationResult:
    """Replay a recording, and keep a few ticks a second and those on either side of each fix."""
    kept: list[np.ndarray] = []
    previous_tick: list[np.ndarray] = []

    def keep_samples(block: np.ndarray) -> None:
        """Keep the block's first tick in each sample interval, and the ticks just before and after each fix."""
        ticks = np.concatenate([*previous_tick, block])
        new_fix = np.diff(ticks["fixes"]) > 0
        new_interval = np.diff(ticks["time_s"] // SAMPLE_INTERVAL_S) > 0
        wanted = np.append(not previous_tick, new_fix | new_interval) | np.append(new_fix, False)
        if wanted.any():
            kept.append(ticks[wanted])
        previous_tick[:] = [ticks[-1:]]

    is_complete = replay(run, overrides, keep_samples)["whole"]
    if not kept:
        raise InputError(f"{run}: the recording has no ticks; give that of a dive")
    return RenavigationResult(np.concatenate(kept), [] if is_complete else ["the recording is cut short or damaged"])
