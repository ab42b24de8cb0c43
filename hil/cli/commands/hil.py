"""planesman hil"""

import typer

from firmware_host.recording.folders import new_run_folder
from hil.cli import options
from hil.cli.progress import progress_bar
from hil.report.drawing import draw_report
from hil.report.junit import require_replaceable, write_junit
from hil.runners.bench import rehearse, run_bench
from hil.scoring.results import print_summary, save_summary


def command(
    name: options.ScenarioName,
    link: options.LinkKind = None,
    pace: options.Pace = "lockstep",
    assignments: options.Assignments = None,
    duration: options.Duration = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
    junit: options.Junit = None,
) -> None:
    """Fly a scenario with controller and plant as two processes, over real device protocols."""
    scenario, factor = options.scenario_from(name, assignments, duration, link), options.pace_from(pace)
    require_replaceable(junit)
    with options.blaming(name):
        rehearse(scenario)
    folder = new_run_folder(out, name)
    with progress_bar(name, scenario) as progress:
        summary, recording = run_bench(scenario, name, folder, factor, progress)
    save_summary(folder, summary)
    draw_report(folder, recording)
    if junit:
        write_junit([summary], junit)
    print_summary(summary, as_json)
    raise typer.Exit(0 if summary["passed"] else 1)
