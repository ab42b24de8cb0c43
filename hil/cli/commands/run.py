"""planesman run"""

from typing import Annotated

import typer

from firmware_host.recording.folders import new_run_folder
from firmware_host.runtime.prepare import become_loop, port_specs, prepare_flight, prepare_launch
from hil.cli import options


def command(
    name: options.ScenarioName,
    ports: options.Ports = None,
    link: options.LinkKind = None,
    start: Annotated[
        bool, typer.Option("--start", help="Arm and set off once the checks pass, and exit when stopped.")
    ] = False,
    pace: options.Factor = 1.0,
    assignments: options.Assignments = None,
    out: options.Out = None,
    lockstep: options.Lockstep = None,
    bench_folder: options.BenchFolder = None,
) -> None:
    """Run the controller on real ports. It starts disarmed."""
    scenario = options.scenario_from(name, assignments, link=link, ports=ports)
    factor = options.pace_from(pace) or 1.0
    with options.blaming(name):
        flight = prepare_flight(scenario, start)
    specs = port_specs(scenario, name)
    folder = bench_folder or new_run_folder(out, name)
    become_loop(prepare_launch(scenario, flight, specs, folder, start=start, pace=factor, lockstep=lockstep))
