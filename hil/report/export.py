"""Exports a recording as CSV files, and its tracks as GeoJSON and KML."""

import csv
import itertools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.schema import FORMAT
from ctrl_core.files.text import escape_spreadsheet_formula
from ctrl_core.onboard.events import describe_event
from firmware_host.recording.enum_names import EnumNames
from firmware_host.recording.layout import TICK_DTYPE
from firmware_host.recording.reader import Recording
from hil.report.runs import Run
from hil.report.tracks import Track, degrees_converter, write_tracks

TRACK_FILES = ("track.geojson", "track.kml")
_NED = ("north", "east", "down")
_BODY_AXES = ("roll", "pitch", "yaw")
_STEERING_AXES = ("pitch", "yaw")
# The column suffixes of each vector field. Any other vector has a component for each plane, numbered from 1.
_COMPONENT_NAMES: dict[str, Sequence[str]] = {
    **dict.fromkeys(("position_m", "velocity_mps", "current_mps"), _NED),
    **dict.fromkeys(("rate_radps", "gyro_bias_radps"), _BODY_AXES),
    **dict.fromkeys(
        ("rate_command_radps", "rate_desired_radps", "rate_reference_radps", "l1_estimate"), _STEERING_AXES
    ),
    "attitude": "wxyz",
    "motion": "uvwpqr",
    "cross_track_m": "yz",
}


def _csv_columns(rows: np.ndarray, plane_count: int, enum_names: EnumNames) -> dict[str, list[object]]:
    """Return a block of records as CSV columns, by column header.

    A vector becomes one column for each component. Modes, reasons and hazards are given by name.
    """
    formatters: dict[str, Callable[[int], str]] = {
        "mode": enum_names.modes.__getitem__,
        "reason": enum_names.reasons.__getitem__,
        "hazards": enum_names.describe_hazards,
    }
    columns: dict[str, list[object]] = {}
    for name in rows.dtype.names or ():
        values = rows[name]
        if values.ndim == 1:
            columns[name] = list(map(formatters[name], values.tolist())) if name in formatters else values.tolist()
        else:
            components: Iterable[object] = _COMPONENT_NAMES.get(name, range(1, plane_count + 1))
            columns |= {
                f"{name}.{component}": column for component, column in zip(components, values.T.tolist(), strict=False)
            }
    return columns


def _write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a new CSV file, and add a last column that holds the file format's version."""
    with path.open("x", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*header, "format"])
        writer.writerows([*row, FORMAT] for row in rows)


def export_csv(recording: Recording, folder: Path) -> list[Path]:
    """Write a recording's ticks, events and any true states as CSV files in `folder`, and return the files.

    No existing file is replaced.
    """
    if "settings" not in recording.header:
        raise InputError("that is the plant's recording; give the run's folder")
    plane_count = len(recording.header["settings"]["vehicle"]["planes"])
    enum_names = EnumNames.from_header(recording.header)
    tables = {folder / "ticks.csv": recording.tick_blocks()}
    tables |= {folder / "truth.csv": recording.truth_blocks()} if recording.has_truth else {}
    paths = [*tables, folder / "events.csv"]
    if existing := [path for path in paths if path.exists()]:
        raise InputError(f"{existing[0]}: it exists; remove it, or give another folder with --out")
    folder.mkdir(parents=True, exist_ok=True)
    for path, blocks in tables.items():
        first = next(blocks, np.zeros(0, TICK_DTYPE))
        columns = (_csv_columns(block, plane_count, enum_names).values() for block in itertools.chain([first], blocks))
        _write_csv(
            path,
            _csv_columns(first[:0], plane_count, enum_names),
            (row for block in columns for row in zip(*block, strict=True)),
        )
    events = (
        [event["time_s"], event["kind"], escape_spreadsheet_formula(describe_event(event))]
        for event in recording.events
    )
    _write_csv(paths[-1], ["time_s", "kind", "text"], events)
    return paths


def export_tracks(source: Path, recording: Recording, folder: Path) -> list[Path]:
    """Write a run's flown, navigated and planned tracks into `folder`, and return the files."""
    run = Run.from_recording(source, recording)
    to_degrees = degrees_converter(run.scenario.config.mission.geodetic_origin, run.grid)
    if to_degrees is None:
        raise InputError("the run has no origin, and no chart that says where it is")
    # The track is that of the ticks after launch. A run that never launched still has a position, so all are used.
    under_way = any(ticks["mission_s"].any() for ticks in recording.tick_blocks())
    navigated = (ticks["position_m"][(ticks["mission_s"] > 0) == under_way] for ticks in recording.tick_blocks())
    tracks = [
        Track.from_blocks("flown", (truth["position_m"] for truth in recording.truth_blocks())),
        Track.from_blocks("navigated", navigated),
        Track.from_path("planned", run.scenario.config.mission.curve),
    ]
    for name in TRACK_FILES:
        write_tracks(folder / name, run.label, tracks, to_degrees)
    return [folder / name for name in TRACK_FILES]
