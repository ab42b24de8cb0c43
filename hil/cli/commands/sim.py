"""planesman sim"""

from pathlib import Path
from typing import Annotated, NoReturn

import typer

from firmware_host.recording.folders import new_run_folder
from firmware_host.recording.reader import read_recording
from hil.cli.options import AsJson, Assignments, Duration, Out, ScenarioName, blaming, scenario_from
from hil.cli.progress import progress_bar
from hil.definitions.scenario import Scenario
from hil.report.drawing import draw_report
from hil.runners.trials import simulation_of
from hil.scoring.results import SCENARIO_FILE, print_summary, save_summary


def simulate(scenario: Scenario, name: str, out: Path | None, as_json: bool, record: bool) -> NoReturn:
    with blaming(name):
        simulation = simulation_of(scenario)
    folder = new_run_folder(out, name) if record or out else None
    with progress_bar(name, scenario) as progress:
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
    name: ScenarioName,
    assignments: Assignments = None,
    duration: Duration = None,
    out: Out = None,
    as_json: AsJson = False,
    record: Annotated[bool, typer.Option(help="Without a recording there is no report either.")] = True,
) -> None:
    """Fly a scenario with controller and plant in one process, as fast as possible."""
    simulate(scenario_from(name, assignments, duration), name, out, as_json, record)
