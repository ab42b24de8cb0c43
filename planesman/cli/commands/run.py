"""`planesman run`: run the controller on a vehicle."""

from typing import Annotated

import typer

from ctrl_core.errors import InputError
from ctrl_core.settings.error_prefix import prefix_errors
from planesman.cli import options
from planesman.cli.imports import gc_paused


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
    pace: options.PaceFactor = 1.0,
    assignments: options.Assignments = None,
    out: options.Out = None,
    lockstep: options.Lockstep = None,
    bench_folder: options.BenchFolder = None,
) -> None:
    """Run the controller on real ports. It starts disarmed."""
    with gc_paused():
        from firmware_host.configuration.vehicle_config import load_config
        from firmware_host.recording.folders import new_run_folder
        from firmware_host.runtime.prepare import exec_loop_process, port_specs, prepare_loop_spec, prepare_process_spec
        from firmware_host.runtime.resume import DiveStart, resume_or_begin

    config = load_config(name, options.overrides_from(assignments, link=link, ports=ports))
    if start and resume:
        raise InputError("--resume: give it or --start, which begins a new dive")
    # A run on the bench neither resumes a dive nor leaves one to be resumed.
    dive = DiveStart(config) if bench_folder else resume_or_begin(config, name, start=start, resume=resume)
    start |= resume
    factor = options.parse_pace(pace) or 1.0
    with prefix_errors(name):
        loop_spec = prepare_loop_spec(dive.config, start)
    specs = port_specs(dive.config, name)
    folder = bench_folder or new_run_folder(out, name)
    process_spec = prepare_process_spec(
        dive.config,
        loop_spec,
        specs,
        folder,
        start=start,
        pace=factor,
        lockstep=lockstep,
        checkpoint=dive.checkpoint,
        notice=dive.notice,
    )
    exec_loop_process(process_spec)
