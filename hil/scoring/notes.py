"""Notes on what a scenario asked for that its run did not test. A pass says nothing about those things."""

from collections.abc import Iterator

import numpy as np

from hil.definitions.expectations import TimingBudgets
from hil.definitions.scenario import Scenario

PATH_SAMPLES = 200  # the number of points of the path at which the terrain grid is checked for data


def untested_notes(scenario: Scenario, sim_time_s: float, on_bench: bool, end_position_m: list[float]) -> Iterator[str]:
    """Yield a note for each part of the scenario that the run did not test.

    These are faults that were due after its end, expectations that only the bench judges, and missing terrain.
    """
    for number, fault in enumerate(scenario.world.faults):
        if fault.at_s > sim_time_s:
            yield f"faults.{number} never struck: the run ended at {sim_time_s:.1f} s"
    if not on_bench and scenario.expect.centred_by:
        yield "expect.centred_by is judged only by hil"
    if not on_bench and scenario.timing != TimingBudgets():
        yield "timing budgets are judged only by hil"
    if (grid := scenario.grid) is not None:
        yield from grid.notes
        if grid.is_outside_window(np.array([end_position_m[:2]])).any():
            yield "the vehicle left the part of terrain.grid that was read, and had no floor there"
        curve = scenario.config.mission.curve
        north, east, _ = curve.sample(np.linspace(0, curve.length_m, PATH_SAMPLES))[0].T
        if share := np.isnan(grid.floor_at(north, east)).mean():
            yield f"{share:.0%} of the path is where terrain.grid has no data, and so has no floor to strike"
