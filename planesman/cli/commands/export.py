"""`planesman export`: write a run as CSV, GeoJSON and KML."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from planesman.cli import options
from planesman.cli.imports import gc_paused


def command(
    run: options.RunFolder,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the run's folder.")] = None,
) -> None:
    """Write a run's ticks, events and true state as CSV, and its track as GeoJSON and KML."""
    with gc_paused():
        from firmware_host.recording.reader import read_recording
        from hil.report.export import TRACK_FILES, export_csv, export_tracks

    recording, folder = read_recording(run), out or (run.parent if run.is_file() else run)
    if existing := [folder / name for name in TRACK_FILES if (folder / name).exists()]:
        raise InputError(f"{existing[0]}: it exists; remove it, or give another folder with --out")
    print(*export_csv(recording, folder), sep="\n")
    if not recording.complete:
        print("planesman: the recording is incomplete; what survives is exported", file=sys.stderr)
    try:
        print(*export_tracks(run, recording, folder), sep="\n")
    except InputError as error:
        print(f"planesman: no GeoJSON or KML was written: {error}", file=sys.stderr)
