"""planesman report"""

from pathlib import Path
from typing import Annotated

import typer

from ctrl_core.errors import InputError, require_extra
from firmware_host.recording.reader import folder_of_run, read_recording
from hil.results import REPORT


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders or recordings, to overlay.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: report.html in the run's folder.")] = None,
) -> None:
    """Draw one self-contained HTML report from one or more runs."""
    require_extra("matplotlib", "plot", "report")
    from hil.report.html import is_our_page
    from hil.report.page import write_report
    from hil.report.runs import Run

    loaded = [Run.of(run, read_recording(run)) for run in runs]
    # A run's own report only ever shows that run, so drawing it again loses nothing.
    redrawn = out is None and len(runs) == 1
    if out is None:
        folder = folder_of_run(runs[0])
        out = Path("overlay.html") if len(runs) > 1 else folder / REPORT if folder else runs[0].with_suffix(".html")
    if out.exists() and not (redrawn and is_our_page(out)):
        raise InputError(f"{out}: --out: it exists; name a new file, or remove that one")
    out.parent.mkdir(parents=True, exist_ok=True)
    write_report(loaded, out)
    print(out)
