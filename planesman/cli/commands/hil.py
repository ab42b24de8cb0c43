"""`planesman hil`: fly a scenario with the controller and the plant in two processes."""

import typer

from ctrl_core.settings.error_prefix import prefix_errors
from planesman.cli import options
from planesman.cli.imports import gc_paused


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
    with gc_paused():
        from firmware_host.recording.folders import new_run_folder
        from hil.definitions.scenario import load_scenario
        from hil.report.drawing import draw_report
        from hil.report.junit import check_junit_path, write_junit
        from hil.runners.bench import run_bench, validate_for_bench
        from hil.scoring.results import print_summary, save_summary
        from planesman.cli.progress import scenario_progress_bar

    scenario = load_scenario(name, overrides=options.overrides_from(assignments, duration, link))
    factor = options.parse_pace(pace)
    check_junit_path(junit)
    with prefix_errors(name):
        validate_for_bench(scenario)
    folder = new_run_folder(out, name)
    with scenario_progress_bar(name, scenario) as progress:
        summary, recording = run_bench(scenario, name, folder, factor, progress)
    save_summary(folder, summary)
    draw_report(folder, recording)
    if junit:
        write_junit([summary], junit)
    print_summary(summary, as_json)
    raise typer.Exit(0 if summary["passed"] else 1)
