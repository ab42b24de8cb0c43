"""`planesman report`: draw runs as one HTML page."""

from pathlib import Path
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from planesman.cli.imports import gc_paused


def _default_report_path(run: Path) -> Path:
    """Return where one run's report goes: in the run's folder, or beside a recording that has none."""
    from firmware_host.recording.reader import folder_of_run
    from hil.scoring.results import REPORT_FILE

    folder = folder_of_run(run)
    return folder / REPORT_FILE if folder else run.with_suffix(".html")


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders or recordings, to overlay.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: report.html in the run's folder.")] = None,
) -> None:
    """Draw one self-contained HTML report from one or more runs."""
    with gc_paused():
        from firmware_host.recording.reader import read_recording
        from hil.report.html import is_planesman_page
        from hil.report.page import write_report
        from hil.report.runs import Run

    loaded = [Run.from_recording(run, read_recording(run)) for run in runs]
    # A run's default report shows only that run, so replacing it loses nothing.
    uses_default_path = out is None and len(runs) == 1
    out = out or (_default_report_path(runs[0]) if uses_default_path else Path("overlay.html"))
    if out.exists() and not (uses_default_path and is_planesman_page(out)):
        raise InputError(f"{out}: --out: it exists; name a new file, or remove that one")
    out.parent.mkdir(parents=True, exist_ok=True)
    write_report(loaded, out)
    print(out)
