"""`planesman identify`: fit a vehicle file to logged dives."""

import importlib.util
import itertools
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from planesman.cli import options
from planesman.cli.imports import gc_paused

VEHICLE_FILE = "vehicle.toml"
SUMMARY_FILE = "identify.json"
PLOT_FILE = "identify.png"


def command(
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="A run's folder, a recording, or a table of logged data.")
    ],
    start: Annotated[
        str, typer.Option("--vehicle", metavar="START", help="The vehicle file or built-in to start from.")
    ],
    validate: Annotated[
        list[Path] | None, typer.Option(metavar="LOG", help="A dive to predict, and not to fit. Repeatable.")
    ] = None,
    columns: options.Columns = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit a vehicle file to logged dives, and say how well each figure is known."""
    with gc_paused():
        from ctrl_core.files.schema import FORMAT
        from ctrl_core.files.toml_writer import format_toml
        from ctrl_core.offline.identification import reporting
        from ctrl_core.offline.identification.fitting import MAX_ITERATIONS
        from ctrl_core.offline.identification.identify import NoExcitation, identify
        from ctrl_core.offline.identification.vehicle_file import fitted_vehicle
        from ctrl_core.vehicles.description import load_vehicle
        from firmware_host.recording.folders import new_run_folder
        from hil.runners.logged_dives import read_dive
        from planesman.cli.progress import progress_bar

    vehicle = load_vehicle(start)
    dives, validation_dives = (
        [read_dive(path, vehicle, columns or []) for path in paths] for paths in (logs, validate or [])
    )
    if out and out.exists():
        new_run_folder(out, "")  # refuses a folder that is in use, before the long fit
    rounds = itertools.count(1)
    try:
        with progress_bar("identify", MAX_ITERATIONS) as progress:
            result = identify(vehicle, dives, validation_dives, lambda: progress(next(rounds)))
    except NoExcitation as reason:
        message = f"no excitation: {reason}. No file was written; fly the identification-dive scenario, and give that"
        refusal = {"format": FORMAT, "identified": False, "message": message}
        print(json.dumps(refusal, indent=2) if as_json else f"NOT IDENTIFIED  {message}")
        raise typer.Exit(1) from None

    fitted = fitted_vehicle(result)
    folder = new_run_folder(out, f"{Path(start).stem}-identified")
    summary = reporting.summary_document(result, fitted) | {"folder": str(folder)}
    (folder / VEHICLE_FILE).write_text(format_toml({"format": FORMAT, **fitted.document()}), encoding="utf-8")
    (folder / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    if importlib.util.find_spec("matplotlib"):
        from ctrl_core.offline.identification.plots import plot_predictions

        plot_predictions(result.score, fitted.name, folder / PLOT_FILE)
    else:
        print("planesman: no plots were drawn: they need the 'plot' extra", file=sys.stderr)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        print(*reporting.summary_lines(summary, fitted), f"file  {folder / VEHICLE_FILE}", sep="\n")
