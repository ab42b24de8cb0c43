"""`planesman check`: judge a scenario before it is flown."""

import json

import typer

from ctrl_core.settings.error_prefix import prefix_errors
from planesman.cli import options
from planesman.cli.imports import gc_paused


def command(
    name: options.ScenarioName, assignments: options.Assignments = None, as_json: options.AsJson = False
) -> None:
    """Judge a scenario before it is flown: its path, its margins and the paper's guarantees."""
    with gc_paused():
        from ctrl_core.offline.design.check import check
        from ctrl_core.offline.design.reporting import check_result_as_json, check_result_as_lines
        from hil.definitions.scenario import load_scenario
        from hil.runners.verification_flights import check_environment_of

    scenario = load_scenario(name, assignments or ())
    with prefix_errors(name):
        result = check(scenario.config.mission, check_environment_of(scenario))
    print(
        json.dumps(check_result_as_json(name, result), indent=2)
        if as_json
        else "\n".join(check_result_as_lines(name, result))
    )
    raise typer.Exit(0 if result.passed else 1)
