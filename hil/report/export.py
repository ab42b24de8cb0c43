"""A recording as CSV files, and its tracks as GeoJSON and KML."""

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
from hil.report.tracks import Track, placer, write_tracks

TRACKS = ("track.geojson", "track.kml")
_NED, _BODY, _TURNS = ("north", "east", "down"), ("roll", "pitch", "yaw"), ("pitch", "yaw")
_PARTS: dict[str, Sequence[str]] = {
    **dict.fromkeys(("position_m", "velocity_mps", "current_mps"), _NED),
    **dict.fromkeys(("rate_radps", "gyro_bias_radps"), _BODY),
    **dict.fromkeys(("rate_command_radps", "rate_desired_radps", "rate_reference_radps", "l1_estimate"), _TURNS),
    "attitude": "wxyz",
    "motion": "uvwpqr",
    "cross_track_m": "yz",
}


def _columns(rows: np.ndarray, planes: int, names: EnumNames) -> dict[str, list[object]]:
    words: dict[str, Callable[[int], str]] = {
        "mode": names.modes.__getitem__,
        "reason": names.reasons.__getitem__,
        "hazards": names.describe_hazards,
    }
    columns: dict[str, list[object]] = {}
    for name in rows.dtype.names or ():
        values = rows[name]
        if values.ndim == 1:
            columns[name] = list(map(words[name], values.tolist())) if name in words else values.tolist()
        else:
            parts: Iterable[object] = _PARTS.get(name, range(1, planes + 1))
            columns |= {f"{name}.{part}": column for part, column in zip(parts, values.T.tolist(), strict=False)}
    return columns


def _write(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("x", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*header, "format"])
        writer.writerows([*row, FORMAT] for row in rows)


def export(recording: Recording, folder: Path) -> list[Path]:
    if "settings" not in recording.header:
        raise InputError("that is the plant's recording; give the run's folder")
    planes = len(recording.header["settings"]["vehicle"]["planes"])
    names = EnumNames.from_header(recording.header)
    tables = {folder / "ticks.csv": recording.tick_blocks()}
    tables |= {folder / "truth.csv": recording.truth_blocks()} if recording.has_truth else {}
    paths = [*tables, folder / "events.csv"]
    for path in filter(Path.exists, paths):
        raise InputError(f"{path}: it exists; remove it, or give another folder with --out")
    folder.mkdir(parents=True, exist_ok=True)
    for path, blocks in tables.items():
        first = next(blocks, np.zeros(0, TICK_DTYPE))
        columns = (_columns(block, planes, names).values() for block in itertools.chain([first], blocks))
        _write(path, _columns(first[:0], planes, names), (row for block in columns for row in zip(*block, strict=True)))
    events = (
        [event["time_s"], event["kind"], escape_spreadsheet_formula(describe_event(event))]
        for event in recording.events
    )
    _write(paths[-1], ["time_s", "kind", "text"], events)
    return paths


def export_tracks(source: Path, recording: Recording, folder: Path) -> list[Path]:
    """Write a run's flown, navigated and planned tracks into `folder`, and return the files."""
    run = Run.of(source, recording)
    place = placer(run.scenario.config.mission.geodetic_origin, run.grid)
    if place is None:
        raise InputError("the run has no origin, and no chart that says where it is")
    # A run that never got under way still has a place.
    under_way = any(ticks["mission_s"].any() for ticks in recording.tick_blocks())
    navigated = (ticks["position_m"][(ticks["mission_s"] > 0) == under_way] for ticks in recording.tick_blocks())
    tracks = [
        Track.through("flown", (truth["position_m"] for truth in recording.truth_blocks())),
        Track.through("navigated", navigated),
        Track.along("planned", run.scenario.config.mission.curve),
    ]
    for name in TRACKS:
        write_tracks(folder / name, run.label, tracks, place)
    return [folder / name for name in TRACKS]
