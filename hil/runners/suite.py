"""Flies one case of a suite."""

from pathlib import Path

from firmware_host.recording.folders import new_run_folder
from hil.definitions.scenario import Scenario
from hil.runners.bench import run_bench, validate_for_bench
from hil.runners.simulation import Simulation
from hil.scoring.results import SCENARIO_FILE, save_summary
from hil.scoring.summary import Summary
from sim_plant.world.faults import SIM_KINDS


def fly_case(scenario: Scenario, name: str, parent: Path) -> Summary:
    """Run one case of a suite, save its results in a new folder under `parent`, and return its summary.

    It runs on the bench in lockstep, or in `sim` if it has a fault that no link can cause. No report is written;
    `planesman report` does that.
    """
    in_sim = any(fault.kind in SIM_KINDS for fault in scenario.world.faults)
    if not in_sim:
        validate_for_bench(scenario)
    folder = new_run_folder(None, name, parent)
    if in_sim:
        simulation = Simulation(scenario)
        scenario.save(folder / SCENARIO_FILE)
        with simulation.recording(folder) as sink:
            summary = simulation.run(name, sink)
    else:
        summary, _ = run_bench(scenario, name, folder, None, lambda _: None)
    save_summary(folder, summary)
    return summary
