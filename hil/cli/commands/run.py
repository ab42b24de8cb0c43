"""planesman run"""

import time
from collections.abc import Iterator
from typing import Annotated

import typer

from ctrl_core.errors import InputError
from ctrl_core.files.schema import validate
from ctrl_core.files.toml import override
from firmware_host.configuration.deployment import Deployment
from firmware_host.recording.checkpoint import Checkpoint, checkpoint_path, unfinished_dive
from firmware_host.recording.folders import new_run_folder
from firmware_host.runtime.prepare import become_loop, port_specs, prepare_flight, prepare_launch
from hil.cli import options
from hil.definitions.scenario import Scenario


def _unguarded(deployment: Deployment) -> Iterator[str]:
    if deployment.unwatched:
        yield f"not watched: {', '.join(deployment.unwatched)}; set them in [failsafes], or say format = 2"
    if not deployment.can_abort:
        yield "there is no outputs.abort, so a vehicle that can neither climb nor float is lost"


def _taken_up(scenario: Scenario, name: str, start: bool, resume: bool) -> tuple[Scenario, Checkpoint, str]:
    """The scenario as it stood when an unfinished dive was interrupted, if there is one; and what to say of that."""
    path = checkpoint_path(scenario.document())
    found = unfinished_dive(path, time.time())
    if found is None and resume:
        raise InputError(f"--resume: there is no unfinished dive of {name} under {path.parent}/; use --start")
    if found is None or start:
        return scenario, Checkpoint(path, {}), "--start begins a new dive, and drops an unfinished one" if found else ""
    scenario = validate(Scenario, override(scenario.document(), found), str(path))
    uploaded = {key: value for key, value in found.items() if not key.startswith(("resume", "navigation."))}
    step = scenario.layout.legs[found["resume"]["leg"]].step
    advice = "" if resume else f"; arm and continue, or use --resume. To drop it, remove {path}"
    return scenario, Checkpoint(path, uploaded), f"an unfinished dive is taken up at mission.{step}{advice}"


def command(
    name: options.ScenarioName,
    ports: options.Ports = None,
    link: options.LinkKind = None,
    start: Annotated[
        bool, typer.Option("--start", help="Arm and set off once the checks pass, and exit when it has come to rest.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="The same, taking up the dive that a restart interrupted.")
    ] = False,
    pace: options.Factor = 1.0,
    assignments: options.Assignments = None,
    out: options.Out = None,
    lockstep: options.Lockstep = None,
    bench_folder: options.BenchFolder = None,
) -> None:
    """Run the controller on real ports. It starts disarmed."""
    scenario = options.scenario_from(name, assignments, link=link, ports=ports)
    if start and resume:
        raise InputError("--resume: give it or --start, which begins a new dive")
    checkpoint, told = None, ""
    if not bench_folder:
        scenario, checkpoint, told = _taken_up(scenario, name, start, resume)
    start |= resume
    factor = options.pace_from(pace) or 1.0
    with options.blaming(name):
        flight = prepare_flight(scenario, start)
    specs = port_specs(scenario, name)
    folder = bench_folder or new_run_folder(out, name)
    launch = prepare_launch(
        scenario, flight, specs, folder, start=start, pace=factor, lockstep=lockstep, checkpoint=checkpoint
    )
    # Falling silent would fire such an abort, so the loop then never ends by itself.
    stays = scenario.outputs.abort and scenario.outputs.abort.on_timeout
    become_loop(
        launch._replace(warnings=tuple(filter(None, [told, *_unguarded(scenario)])), single_mission=start and not stays)
    )
