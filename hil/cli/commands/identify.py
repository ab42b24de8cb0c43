"""planesman identify"""

import importlib.util
import itertools
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from ctrl_core.files.logs import read_log
from ctrl_core.files.schema import FORMAT
from ctrl_core.files.writing import toml_text
from ctrl_core.offline.identification import account
from ctrl_core.offline.identification.dives import Dive, dive_of_log, dive_of_ticks
from ctrl_core.offline.identification.fitting import ROUNDS
from ctrl_core.offline.identification.identify import NoExcitation, identify
from ctrl_core.offline.identification.vehicle_file import fitted_vehicle
from ctrl_core.vehicles.description import Vehicle, load_vehicle
from firmware_host.recording.folders import new_run_folder
from firmware_host.recording.reader import read_recording
from hil.cli.logs import Columns
from hil.cli.options import AsJson, Out
from hil.cli.progress import counting_bar

VEHICLE_FILE, ACCOUNT_FILE, PLOT_FILE = "vehicle.toml", "identify.json", "identify.png"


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
    columns: Columns = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Fit a vehicle file to logged dives, and say how well each figure is known."""
    vehicle = load_vehicle(start)
    dives, others = ([read_dive(path, vehicle, columns or []) for path in paths] for paths in (logs, validate or []))
    if out and out.exists():
        new_run_folder(out, "")  # refuses a folder that is in use, before the wait
    rounds = itertools.count(1)
    try:
        with counting_bar("identify", ROUNDS) as progress:
            found = identify(vehicle, dives, others, lambda: progress(next(rounds)))
    except NoExcitation as reason:
        message = f"no excitation: {reason}. No file was written; fly the identification-dive scenario, and give that"
        refusal = {"format": FORMAT, "identified": False, "message": message}
        print(json.dumps(refusal, indent=2) if as_json else f"NOT IDENTIFIED  {message}")
        raise typer.Exit(1) from None

    fitted = fitted_vehicle(found)
    folder = new_run_folder(out, f"{Path(start).stem}-identified")
    summary = account.document(found, fitted) | {"folder": str(folder)}
    (folder / VEHICLE_FILE).write_text(toml_text({"format": FORMAT, **fitted.document()}), encoding="utf-8")
    (folder / ACCOUNT_FILE).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    if importlib.util.find_spec("matplotlib"):
        from ctrl_core.offline.identification.plots import draw

        draw(found.score, fitted.name, folder / PLOT_FILE)
    else:
        print("planesman: no plots were drawn: they need the 'plot' extra", file=sys.stderr)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        print(*account.lines(summary, fitted), f"file  {folder / VEHICLE_FILE}", sep="\n")


def read_dive(path: Path, vehicle: Vehicle, columns: list[str]) -> Dive:
    if not path.is_dir() and path.suffix.lower() != ".mcap":
        return dive_of_log(read_log(path, columns), vehicle)
    recording = read_recording(path)
    flown = recording.header.get("settings", {}).get("vehicle")
    if flown is None:
        raise InputError(f"{path}: this is not the controller's recording; give the run's folder")
    if len(flown["planes"]) != len(vehicle.planes):
        raise InputError(f"{path}: it was flown with {len(flown['planes'])} planes; give a --vehicle with as many")
    return dive_of_ticks(recording.ticks, str(path), vehicle)
