"""`planesman renavigate`: run the navigation filter over a logged dive."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from planesman.cli import options
from planesman.cli.imports import gc_paused

if TYPE_CHECKING:
    from ctrl_core.files.schema import Document

SUMMARY_FILE = "summary.json"
LEARNT_FILE = "learnt.toml"
TRACK_FILE = "track.png"


def _print_position_errors(summary: "Document", folder: Path) -> None:
    """Print each dive's position error at resurfacing, beside the filter's 95 % position-error radius.

    The last line names `folder`, where the results have been written.
    """
    for number, dive in enumerate(summary["dives"], 1):
        inside = "inside" if dive["error_m"] <= dive["stated_m"] else "OUTSIDE"
        print(
            f"dive {number}, {dive['start_s']:.0f} to {dive['end_s']:.0f} s: {dive['error_m']:.1f} m out after "
            f"{dive['distance_m']:.0f} m, {inside} the stated {dive['stated_m']:.1f} m"
        )
    if summary["error_percent"] is None:
        print("no dive in it ends with a fix, so there is no error to report")
    else:
        print(f"in all: {summary['error_percent']:.2f} % of the distance")
    print(f"wrote {folder}; {LEARNT_FILE} there holds what to carry to the next dive")


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A run's folder, a recording, or a table.")],
    columns: options.Columns = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Run the navigation filter over a logged dive, draw the track, and give the error at each resurfacing."""
    with gc_paused():
        import tomli_w

        from ctrl_core.files.schema import FORMAT
        from ctrl_core.files.toml import parse_overrides
        from ctrl_core.offline.renavigation.dive_errors import summarise_dives
        from firmware_host.recording.folders import new_run_folder
        from hil.report.drawing import can_plot
        from hil.runners.logged_dives import renavigate_log

    result = renavigate_log(log, columns or [], parse_overrides(assignments or ()))
    summary = {"format": FORMAT, **summarise_dives(result.ticks), "notes": result.notes}

    folder = new_run_folder(out, "renavigate")
    (folder / SUMMARY_FILE).write_text(json.dumps(summary, indent=2), encoding="utf-8")
    learnt = {"format": FORMAT, "navigation": {"learnt": summary["learnt"]}}
    (folder / LEARNT_FILE).write_text(tomli_w.dumps(learnt), encoding="utf-8")
    if can_plot():
        from ctrl_core.offline.renavigation.plots import draw_track

        draw_track(result, folder / TRACK_FILE)
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    for note in result.notes:
        print(f"planesman: {note}", file=sys.stderr)
    _print_position_errors(summary, folder)
