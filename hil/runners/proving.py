"""The flights that `design` and `check` ask for, kept in memory."""

from dataclasses import replace

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document
from ctrl_core.offline.design.check import CheckEnvironment
from ctrl_core.offline.design.manoeuvres import Flight, FlightSummary
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Vehicle
from firmware_host.recording.layout import OUTPUTS_DTYPE
from hil.definitions.scenario import Scenario, parse_scenario
from hil.runners.simulation import Simulation
from hil.scoring.verdict import is_recovery
from sim_plant.plant import TRUTH_DTYPE
from sim_plant.time_limits import mission_limit_s, run_limit_s
from sim_plant.world.sensors import Sensors

MAX_TICKS = 400_000
MAX_RANGE_M = 1e5


def fly(scenario: Scenario) -> Flight:
    truths, ticks = bytearray(), bytearray()  # they grow in place, so a long flight is held only once

    def keep(truth: np.ndarray, outputs: np.ndarray) -> None:
        under_way = truth["time_s"] > 0
        truths.extend(truth[under_way].tobytes())
        ticks.extend(outputs[under_way].tobytes())

    summary = Simulation(scenario).run(sink=keep)
    if summary["outcome"] == "interrupted":
        raise KeyboardInterrupt
    flight_summary = FlightSummary(
        outcome=summary["outcome"],
        mode=summary["mode"],
        sim_time_s=summary["sim_time_s"],
        max_cross_track_m=summary["tracking"]["max_cross_track_m"],
        max_control_error_m=summary["tracking"]["max_control_error_m"],
        mean_rate_degps=summary["fins"]["mean_rate_degps"],
    )
    return Flight(flight_summary, np.frombuffer(truths, TRUTH_DTYPE), np.frombuffer(ticks, OUTPUTS_DTYPE))


def prove(mission: Mission, true_vehicle: Vehicle | None = None) -> Flight:
    """In calm, open water, with realistic sensors. The DVL reaches the floor, however far a helix has to go."""
    world: Document = {"sensors": {"based_on": "realistic", "dvl": {"range_m": MAX_RANGE_M}}}
    if true_vehicle:
        world["plant"] = {"vehicle": true_vehicle.document()}
    return fly(parse_scenario(mission.document() | world, mission.vehicle.name))


def setting_of(scenario: Scenario) -> CheckEnvironment:
    if scenario.trial:
        raise InputError("trial: it follows no path and uses no controller, so there is nothing to check")
    world, vehicle = scenario.world, scenario.config.mission.vehicle
    floor = scenario.grid or world.sea.floor_m
    undeclared_s = world.plant.delay_s + world.true_vehicle(vehicle).servo.latency_s - vehicle.servo.latency_s
    return CheckEnvironment(world.sea.current_mps, floor, undeclared_s, world.duration_s, lambda: _rehearse(scenario))


def _rehearse(scenario: Scenario) -> Flight:
    """The theorem knows nothing of sensors or faults, so they are left out. The sea is kept."""
    mission, world = scenario.config.mission, scenario.world
    # From a launch, reaching the path can take much longer than flying it.
    limit_s = (run_limit_s if is_recovery(scenario, []) else mission_limit_s)(mission, world.duration_s)
    duration_s = min(limit_s, MAX_TICKS * mission.period_s)
    world = world.model_copy(update={"sensors": Sensors(), "faults": [], "duration_s": duration_s})
    mission = mission.model_copy(update={"failsafes": mission.failsafes.model_copy(update={"at_end": "stop"})})
    flight = fly(replace(scenario, config=replace(scenario.config, mission=mission), world=world))
    ended_early = flight.summary.sim_time_s < limit_s - mission.period_s and flight.summary.mode == "follow"
    return flight._replace(cut_short=flight.summary.outcome == "duration" and ended_early)
