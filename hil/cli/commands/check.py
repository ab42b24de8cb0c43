"""planesman check"""

import json

import typer

from ctrl_core.offline.design.check import check
from ctrl_core.offline.design.wording import check_document, check_lines
from hil.cli.options import AsJson, Assignments, ScenarioName, blaming, scenario_from
from hil.runners.proving import setting_of


def command(name: ScenarioName, assignments: Assignments = None, as_json: AsJson = False) -> None:
    """Judge a scenario before it is flown: its path, its margins and the paper's guarantees."""
    scenario = scenario_from(name, assignments)
    with blaming(name):
        result = check(scenario, setting_of(scenario))
    print(json.dumps(check_document(name, result), indent=2) if as_json else "\n".join(check_lines(name, result)))
    raise typer.Exit(0 if result.passed else 1)
