"""`planesman sim`: fly a scenario with the controller and the plant in one process."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from ctrl_core.settings.error_prefix import prefix_errors
from planesman.cli import options
from planesman.cli.imports import gc_paused

if TYPE_CHECKING:
    from hil.definitions.scenario import Scenario


def simulate_and_exit(scenario: "Scenario", name: str, out: Path | None, as_json: bool, record: bool) -> NoReturn:
    """Simulate the scenario, save and print its results, and exit with 0 if it passed or 1 if it failed."""
    with gc_paused():
        from firmware_host.recording.folders import new_run_folder
        from firmware_host.recording.reader import read_recording
        from hil.report.drawing import draw_report
        from hil.runners.trials import simulation_of
        from hil.scoring.results import SCENARIO_FILE, print_summary, save_summary
        from planesman.cli.progress import scenario_progress_bar

    with prefix_errors(name):
        simulation = simulation_of(scenario)
    folder = new_run_folder(out, name) if record or out else None
    with scenario_progress_bar(name, scenario) as progress:
        if folder and record:
            with simulation.recording(folder) as sink:
                summary = simulation.run(name, sink, progress)
        else:
            summary = simulation.run(name, progress=progress)
    if folder:
        scenario.save(folder / SCENARIO_FILE)
        save_summary(folder, summary)
        draw_report(folder, read_recording(folder) if record else None)
    print_summary(summary, as_json)
    raise typer.Exit(0 if summary["passed"] else 1)


def command(
    name: options.ScenarioName,
    assignments: options.Assignments = None,
    duration: options.Duration = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
    record: Annotated[bool, typer.Option(help="Without a recording there is no report either.")] = True,
) -> None:
    """Fly a scenario with controller and plant in one process, as fast as possible."""
    with gc_paused():
        from hil.definitions.scenario import load_scenario

    scenario = load_scenario(name, overrides=options.overrides_from(assignments, duration))
    simulate_and_exit(scenario, name, out, as_json, record)
