"""planesman run"""

from collections.abc import Iterator
from typing import Annotated

import typer

from firmware_host.configuration.deployment import Deployment
from firmware_host.recording.folders import new_run_folder
from firmware_host.runtime.prepare import become_loop, port_specs, prepare_flight, prepare_launch
from hil.cli import options


def _unguarded(deployment: Deployment) -> Iterator[str]:
    if deployment.unwatched:
        yield f"not watched: {', '.join(deployment.unwatched)}; set them in [failsafes], or say format = 2"
    if not deployment.can_abort:
        yield "there is no outputs.abort, so a vehicle that can neither climb nor float is lost"


def command(
    name: options.ScenarioName,
    ports: options.Ports = None,
    link: options.LinkKind = None,
    start: Annotated[
        bool, typer.Option("--start", help="Arm and set off once the checks pass, and exit when it has come to rest.")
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
    launch = prepare_launch(scenario, flight, specs, folder, start=start, pace=factor, lockstep=lockstep)
    # Falling silent would fire such an abort, so the loop then never ends by itself.
    stays = scenario.outputs.abort and scenario.outputs.abort.on_timeout
    become_loop(launch._replace(warnings=tuple(_unguarded(scenario)), single_mission=start and not stays))
