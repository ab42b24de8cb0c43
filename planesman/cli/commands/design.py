"""`planesman design`: propose a controller for a vehicle."""

import importlib.util
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from planesman.cli import options
from planesman.cli.imports import gc_paused

CONTROLLER_FILE = "controller.toml"
PLOT_FILE = "design.png"


def command(
    name: Annotated[
        str, typer.Argument(metavar="VEHICLE", help="A TOML file, or a built-in: bb2, bb2-model, remus100.")
    ],
    speed: Annotated[float, typer.Option(metavar="M/S", help="The commanded speed.")],
    depth: Annotated[float, typer.Option(metavar="METRES", help="The depth to trim at.")],
    preset: Annotated[str, typer.Option(metavar="paper|extended", help="The control law.")] = "extended",
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Propose a controller for a vehicle, and write it with its margins and plots."""
    with gc_paused():
        from ctrl_core.offline.design.controller_design import design
        from ctrl_core.offline.design.reporting import to_json_types
        from ctrl_core.vehicles.description import load_vehicle
        from firmware_host.recording.folders import new_run_folder
        from hil.runners.verification_flights import simulate_in_calm_water

    result = design(load_vehicle(name), speed, depth, preset, simulate_in_calm_water)
    folder = new_run_folder(out, f"{Path(name).stem}-design")
    (folder / CONTROLLER_FILE).write_text(result.as_toml(), encoding="utf-8")
    if importlib.util.find_spec("matplotlib"):
        from ctrl_core.offline.design.plots import plot_design

        plot_design(result, folder / PLOT_FILE)
    else:
        print("planesman: no plots were drawn: they need the 'plot' extra", file=sys.stderr)
    if as_json:
        outcome = {"passed": result.passed, "checks": to_json_types(result.findings), "folder": str(folder)}
        print(json.dumps(result.document() | outcome, indent=2))
    else:
        print(*result.lines(), f"  file  {folder / CONTROLLER_FILE}", sep="\n")
    raise typer.Exit(0 if result.passed else 1)
