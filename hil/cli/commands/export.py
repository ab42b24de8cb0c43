"""planesman export"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from firmware_host.recording.reader import read_recording
from hil.cli.options import RunFolder
from hil.report.export import export


def command(
    run: RunFolder,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the run's folder.")] = None,
) -> None:
    """Write a run's ticks, events and true state as CSV."""
    recording = read_recording(run)
    if not recording.whole:
        print("planesman: the recording is incomplete; what survives is exported", file=sys.stderr)
    print(*export(recording, out or (run.parent if run.is_file() else run)), sep="\n")
