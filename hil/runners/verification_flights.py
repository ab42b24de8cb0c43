"""The simulated flights with which `design` and `check` verify a controller. They are kept in memory."""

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

MAX_TICKS = 400_000  # the longest flight that `check` keeps in memory
UNLIMITED_DVL_RANGE_M = 1e5


def simulate_flight(scenario: Scenario) -> Flight:
    """Simulate a scenario, and return its main metrics, with the true state and the outputs of each tick under way."""
    truth_bytes, output_bytes = bytearray(), bytearray()  # they grow in place, so a long flight is not copied

    def keep_block(truth: np.ndarray, outputs: np.ndarray) -> None:
        under_way = truth["time_s"] > 0
        truth_bytes.extend(truth[under_way].tobytes())
        output_bytes.extend(outputs[under_way].tobytes())

    summary = Simulation(scenario).run(sink=keep_block)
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
    return Flight(flight_summary, np.frombuffer(truth_bytes, TRUTH_DTYPE), np.frombuffer(output_bytes, OUTPUTS_DTYPE))


def simulate_in_calm_water(mission: Mission, true_vehicle: Vehicle | None = None) -> Flight:
    """Simulate a mission in calm, open water with realistic sensors, and return the flight.

    The plant is `true_vehicle` if that is given, and otherwise the mission's own. The DVL always reaches the floor,
    however far a helix has to go.
    """
    world: Document = {"sensors": {"based_on": "realistic", "dvl": {"range_m": UNLIMITED_DVL_RANGE_M}}}
    if true_vehicle:
        world["plant"] = {"vehicle": true_vehicle.document()}
    return simulate_flight(parse_scenario(mission.document() | world, mission.vehicle.name))


def check_environment_of(scenario: Scenario) -> CheckEnvironment:
    """Return what `check` needs from a scenario: its current, floor, delay and duration, and a way to simulate it."""
    if scenario.trial:
        raise InputError("trial: it follows no path and uses no controller, so there is nothing to check")
    world, vehicle = scenario.world, scenario.config.mission.vehicle
    floor = scenario.grid or world.sea.floor_m
    undeclared_delay_s = world.plant.delay_s + world.true_vehicle(vehicle).servo.latency_s - vehicle.servo.latency_s
    return CheckEnvironment(
        world.sea.current_mps,
        floor,
        undeclared_delay_s,
        world.duration_s,
        lambda: _simulate_with_ideal_sensors(scenario),
    )


def _simulate_with_ideal_sensors(scenario: Scenario) -> Flight:
    """Simulate a scenario in its own sea, with ideal sensors and no faults, and return the flight.

    The theorem that `check` applies does not cover sensors or faults. The vehicle stops at the end of the path. The
    flight is marked as cut short if `MAX_TICKS` ended it first.
    """
    mission, world = scenario.config.mission, scenario.world
    # From a launch, reaching the path can take much longer than flying it.
    limit_s = (run_limit_s if is_recovery(scenario, []) else mission_limit_s)(mission, world.duration_s)
    duration_s = min(limit_s, MAX_TICKS * mission.period_s)
    world = world.model_copy(update={"sensors": Sensors(), "faults": [], "duration_s": duration_s})
    mission = mission.model_copy(update={"failsafes": mission.failsafes.model_copy(update={"at_end": "stop"})})
    flight = simulate_flight(replace(scenario, config=replace(scenario.config, mission=mission), world=world))
    ended_early = flight.summary.sim_time_s < limit_s - mission.period_s and flight.summary.mode == "follow"
    return flight._replace(cut_short=flight.summary.outcome == "duration" and ended_early)
