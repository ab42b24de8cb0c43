"""planesman renavigate"""

import json
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import tomli_w
import typer

from ctrl_core.errors import InputError
from ctrl_core.files.logs import read_log
from ctrl_core.files.schema import FORMAT, Document
from ctrl_core.files.toml import parse_overrides
from ctrl_core.offline.renavigation.dives import summarise
from ctrl_core.offline.renavigation.tables import Renavigated, renavigate_table
from firmware_host.recording.folders import new_run_folder
from hil.cli.logs import Columns
from hil.cli.options import AsJson, Assignments, Out
from hil.report.drawing import can_plot
from hil.runners.replay import replay

SUMMARY, LEARNT, TRACK = "summary.json", "learnt.toml", "track.png"
KEPT_STEP_S = 0.1  # of a recording's ticks


def _replayed(run: Path, overrides: Document) -> Renavigated:
    """Keeps a few ticks a second, and those on either side of a fix."""
    kept: list[np.ndarray] = []
    last: list[np.ndarray] = []

    def keep(block: np.ndarray) -> None:
        ticks = np.concatenate([*last, block])
        fixed = np.diff(ticks["fixes"]) > 0
        wanted = np.append(not last, fixed | (np.diff(ticks["time_s"] // KEPT_STEP_S) > 0)) | np.append(fixed, False)
        if wanted.any():
            kept.append(ticks[wanted])
        last[:] = [ticks[-1:]]

    whole = replay(run, overrides, keep)["whole"]
    if not kept:
        raise InputError(f"{run}: the recording has no ticks; give that of a dive")
    return Renavigated(np.concatenate(kept), [] if whole else ["the recording is cut short or damaged"])


def _show(summary: Document, folder: Path) -> None:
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
    print(f"wrote {folder}; {LEARNT} there holds what to carry to the next dive")


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A run's folder, a recording, or a table.")],
    columns: Columns = None,
    assignments: Assignments = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Run the navigation filter over a logged dive, draw the track, and give the error at each resurfacing."""
    overrides = parse_overrides(assignments or ())
    if log.is_dir() or log.suffix.lower() == ".mcap":
        result = _replayed(log, overrides)
    else:
        result = renavigate_table(read_log(log, columns or ()), overrides)
    summary = {"format": FORMAT, **summarise(result.ticks), "notes": result.notes}

    folder = new_run_folder(out, "renavigate")
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2), encoding="utf-8")
    learnt = {"format": FORMAT, "navigation": {"learnt": summary["learnt"]}}
    (folder / LEARNT).write_text(tomli_w.dumps(learnt), encoding="utf-8")
    if can_plot():
        from ctrl_core.offline.renavigation.plots import draw_track

        draw_track(result, folder / TRACK)
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    for note in result.notes:
        print(f"planesman: {note}", file=sys.stderr)
    _show(summary, folder)
