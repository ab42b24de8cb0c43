"""planesman run"""

from typing import Annotated

import typer

from firmware_host.recording.folders import new_run_folder
from firmware_host.runtime.prepare import become_loop, plan_flight, plan_launch, port_plans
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
        flight = plan_flight(scenario, start)
    plans = port_plans(scenario, name)
    folder = bench_folder or new_run_folder(out, name)
    become_loop(plan_launch(scenario, flight, plans, folder, start=start, pace=factor, lockstep=lockstep))
