"""planesman export"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from firmware_host.recording.reader import Recording, read_recording
from hil.cli.options import RunFolder
from hil.report.export import export
from hil.report.runs import Run
from hil.report.tracks import Track, placer, write_tracks

TRACKS = ("track.geojson", "track.kml")


def command(
    run: RunFolder,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the run's folder.")] = None,
) -> None:
    """Write a run's ticks, events and true state as CSV, and its track as GeoJSON and KML."""
    recording, folder = read_recording(run), out or (run.parent if run.is_file() else run)
    for path in filter(Path.exists, (folder / name for name in TRACKS)):
        raise InputError(f"{path}: it exists; remove it, or give another folder with --out")
    print(*export(recording, folder), sep="\n")
    if not recording.whole:
        print("planesman: the recording is incomplete; what survives is exported", file=sys.stderr)
    try:
        print(*export_tracks(run, recording, folder), sep="\n")
    except InputError as error:
        print(f"planesman: no GeoJSON or KML was written: {error}", file=sys.stderr)


def export_tracks(source: Path, recording: Recording, folder: Path) -> list[Path]:
    run = Run.of(source, recording)
    place = placer(run.scenario.geodetic_origin, run.grid)
    if place is None:
        raise InputError("the run has no origin, and no chart that says where it is")
    # A run that never got under way still has a place.
    under_way = any(ticks["mission_s"].any() for ticks in recording.tick_blocks())
    navigated = (ticks["position_m"][(ticks["mission_s"] > 0) == under_way] for ticks in recording.tick_blocks())
    tracks = [
        Track.through("flown", (truth["position_m"] for truth in recording.truth_blocks())),
        Track.through("navigated", navigated),
        Track.along("planned", run.scenario.curve),
    ]
    for name in TRACKS:
        write_tracks(folder / name, run.label, tracks, place)
    return [folder / name for name in TRACKS]
