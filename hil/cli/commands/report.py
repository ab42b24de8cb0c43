"""planesman report"""

from pathlib import Path
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from firmware_host.recording.reader import folder_of_run, read_recording
from hil.report.html import is_our_page
from hil.report.page import write_report
from hil.report.runs import Run
from hil.scoring.results import REPORT


def _own_report(run: Path) -> Path:
    folder = folder_of_run(run)
    return folder / REPORT if folder else run.with_suffix(".html")


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders or recordings, to overlay.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: report.html in the run's folder.")] = None,
) -> None:
    """Draw one self-contained HTML report from one or more runs."""
    loaded = [Run.of(run, read_recording(run)) for run in runs]
    # A run's own report only ever shows that run, so drawing it again loses nothing.
    redrawn = out is None and len(runs) == 1
    out = out or (_own_report(runs[0]) if redrawn else Path("overlay.html"))
    if out.exists() and not (redrawn and is_our_page(out)):
        raise InputError(f"{out}: --out: it exists; name a new file, or remove that one")
    out.parent.mkdir(parents=True, exist_ok=True)
    write_report(loaded, out)
    print(out)
