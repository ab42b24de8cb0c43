"""A suite: named variations on one scenario, each with what it expects."""

from pathlib import Path

from ctrl_core.errors import InputError
from ctrl_core.files.schema import validate
from ctrl_core.files.toml import find_settings_file
from hil.definitions.campaign import Cases, load_cases
from hil.definitions.scenario import Scenario, parse_scenario

BUILT_IN = Path(__file__).parent / "suites"


def load_suite(name: str) -> dict[str, Scenario]:
    """Load a suite file or a built-in suite, and return each case's scenario by its name."""
    path = find_settings_file(name, BUILT_IN, "suite")
    suite = validate(Cases, load_cases(path, {}), name)
    if not suite.cases:
        raise InputError(f"{name}: cases: missing; add a table such as [cases.first]")
    return {case: parse_scenario(suite.document_of(case), f"{name}: cases.{case}", path.parent) for case in suite.cases}
