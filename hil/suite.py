"""A suite: named variations on one scenario, each with what it expects."""

from pathlib import Path

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, validate
from ctrl_core.files.toml import find
from firmware_host.recording.folders import new_run_folder
from hil.bench import rehearse, run_bench
from hil.campaign.plan import Cases, load_cases
from hil.results import SCENARIO_FILE, save_results
from hil.scenario import Scenario
from hil.simulation import Simulation
from sim_plant.faults import SIM_KINDS

BUILT_IN = Path(__file__).parent / "suites"


def load_suite(name: str) -> dict[str, Scenario]:
    path = find(name, BUILT_IN, "suite")
    suite = validate(Cases, load_cases(path, {}), name)
    if not suite.cases:
        raise InputError(f"{name}: cases: missing; add a table such as [cases.first]")
    return {
        case: validate(Scenario, suite.document_of(case), f"{name}: cases.{case}", path.parent) for case in suite.cases
    }


def fly_case(scenario: Scenario, name: str, parent: Path) -> Document:
    """On the bench, unless its fault is one that no wire can cause. Reports are left to `planesman report`."""
    in_sim = any(fault.kind in SIM_KINDS for fault in scenario.faults)
    if not in_sim:
        rehearse(scenario)
    folder = new_run_folder(None, name, parent)
    if in_sim:
        simulation = Simulation(scenario)
        scenario.save(folder / SCENARIO_FILE)
        with simulation.recording(folder) as sink:
            summary = simulation.run(name, sink)
    else:
        summary, _ = run_bench(scenario, name, folder, None, lambda _: None)
    save_results(folder, summary, None)
    return summary
