import dataclasses
import tomllib
from pathlib import Path

import numpy as np
import pytest
from flying import fly_logged, scenario

from ctrl_core.errors import InputError
from ctrl_core.files.logs import Log, read_log
from ctrl_core.files.schema import validate
from ctrl_core.files.toml_writer import format_toml
from ctrl_core.offline.identification import reporting
from ctrl_core.offline.identification.dive_data import DEPTH, HEADING, PITCH, ROLL, U, dive_from_log, dive_from_ticks
from ctrl_core.offline.identification.identify import NoExcitation, identify
from ctrl_core.offline.identification.parameters import Candidate
from ctrl_core.offline.identification.prediction import BatchDynamics, prediction_residuals
from ctrl_core.offline.identification.vehicle_file import fitted_vehicle
from ctrl_core.offline.identification.windows import WINDOW_STEPS, cut_windows
from ctrl_core.vehicles.description import Vehicle, load_vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics, net_loads
from hil.definitions.scenario import load_scenario
from hil.runners.verification_flights import simulate_flight

REMUS = load_vehicle("remus100")
TIME_S = np.arange(0, 60, 0.1)


def table(**columns):
    """A minute of level flight, but for the columns given."""
    level = dict.fromkeys(["pitch_rad", "heading_rad", "elevator_cmd_rad", "rudder_cmd_rad"], 0)
    given = level | {"depth_m": 5, "speed_mps": 1.5} | columns
    return Log("log.csv", TIME_S, {name: value + 0 * TIME_S for name, value in given.items() if value is not None})


@pytest.mark.parametrize("name", ["bb2", "remus100"])
def test_the_predictors_equations_are_the_design_models(name):
    odd = {"trim_kgm": 3.0, "hull": {"damping_nms": [1, 2, 3]}, "propeller": {"thrust_line_m": [0.1, 0.2]}}
    model, random = hydrodynamics(validate(Vehicle, {"based_on": name} | odd, "test")), np.random.default_rng(0)
    state, planes = 2 * np.eye(10)[0] + random.normal(0, 0.1, 10), random.normal(0, 0.2, len(model.plane_forces))
    rates = BatchDynamics([model], np.array([17.0])).rates(
        state[None, :, None], planes[None, :, None], np.array([[3.0]])
    )
    force = net_loads(model, state[:ROLL], state[ROLL:HEADING], planes, 3.0, 17.0)
    assert rates[0, :ROLL, 0] == pytest.approx(np.linalg.solve(model.mass_matrix, force), rel=1e-9)


def test_the_true_vehicle_predicts_the_plant_and_one_with_other_servos_does_not():
    servo = {"delay_s": 0.6, "lag_s": 0.4, "offset_deg": 1.0}
    flown = {"vehicle": {"based_on": "bb2", "servo": servo}, "speed_mps": 5.0, "controller__preset": "extended"}
    flown["path__control_points"] = [[0, 0, 90], [500, 0, 90], [500, 99, 50], [1500, 99, 50]]
    true = scenario(**flown).config.mission.vehicle
    windows = cut_windows([dive_from_ticks(fly_logged(**flown)[2], "run", true)], true, 20, 30)
    found = prediction_residuals([Candidate(true, {}), Candidate(load_vehicle("bb2"), {})], windows, [WINDOW_STEPS])[
        :, 0, PITCH:DEPTH
    ]
    right, wrong = np.degrees(np.abs(found).max(axis=(1, 2)))
    assert right < min(0.03, wrong / 3)


def test_another_authors_remus_is_found_from_its_zigzags_and_then_flown(reference):
    found = identify(REMUS, [dive_from_log(read_log(reference("logs/pvs_remus100_zigzag.csv")), REMUS)])
    fitted = fitted_vehicle(found)
    summary = reporting.summary_document(found, fitted)
    for row, true in zip(summary["fin_moments_over_inertia"], [-3.821 / 7.454, -2.729 / 7.454], strict=True):
        assert row["value"] == pytest.approx(true, rel=0.15)
    late = summary["servo_delay_and_lag_s"]
    assert abs(late["value"] - 0.1) < late["within"] < 0.05
    assert fitted.propeller.rev_per_m == pytest.approx(9.95, rel=0.02)
    assert "beyond 11°" in "\n".join(reporting.summary_lines(summary, fitted))

    written = tomllib.loads(format_toml(fitted.document()))
    assert validate(Vehicle, written, "test") == fitted and len(fitted.uncertainty_samples()) == 8
    case = Path(__file__).parents[3] / "cases" / "vehicles/cross-flow-lane.toml"
    flight = simulate_flight(
        load_scenario(case, overrides={"vehicle": written, "plant.vehicle": "cross-flow-hull.toml"})
    )
    assert flight.summary.max_control_error_m < 0.1


def test_a_straight_run_gives_no_file():
    line = {"path__control_points": [[0, 0, 5], [60, 0, 5]], "controller": {}, "sensors": "realistic"}
    ticks = fly_logged(vehicle="remus100", speed_mps=1.5, **line)[2]
    with pytest.raises(NoExcitation, match="hardly move"):
        identify(REMUS, [dive_from_ticks(ticks, "run", REMUS)])


def test_motion_that_the_planes_did_not_cause_gives_no_file():
    swell, other = 0.1 * np.sin(0.5 * TIME_S[:, None] + [0, 1]).T, 0.02 * np.sin(2.3 * TIME_S)
    log = table(pitch_rad=swell[0], heading_rad=swell[1], elevator_cmd_rad=other, rudder_cmd_rad=other)
    short = dataclasses.replace(log, time_s=TIME_S[:250], columns={k: v[:250] for k, v in log.columns.items()})
    with pytest.raises(NoExcitation, match="do not account for"):
        identify(REMUS, [dive_from_log(short, REMUS)])


def test_windows_avoid_the_surface_a_stop_and_a_gap():
    depth, speed = np.where(TIME_S < 10, 0.1, 5), np.where(TIME_S > 55, 0, 1.5)
    log = table(depth_m=depth, speed_mps=speed, rudder_cmd_rad=np.where(abs(TIME_S - 32) < 2, np.nan, 0))
    assert cut_windows([dive_from_log(log, REMUS)], REMUS, 5, 99).start_s.tolist() == pytest.approx(
        [12.5, 15, 17.5, 20, 22.5, 25, 37.5, 40, 42.5, 45, 47.5, 50], abs=0.11
    )


def test_a_tables_signs_shares_spikes_and_compass():
    log = table(
        elevator_cmd_rad=None,
        elevator_cmd_frac=0.5,
        rudder_cmd_rad=0.1,
        depth_m=5 + 0.1 * np.sin(TIME_S) + 3 * (TIME_S == 20),
        heading_rad=0.2 * np.sin(0.5 * TIME_S),
        q_radps=0,
        r_radps=0.01,
        speed_mps=None,
        propeller_rps=16.17,
    )
    dive = dive_from_log(log, REMUS)
    moments = hydrodynamics(REMUS).plane_forces[:, 4:].T @ [plane.values[0] for plane in dive.planes]
    assert moments == pytest.approx(-6.15 * np.array([np.radians(15), 0.1]), rel=1e-3)  # nose down, and to port
    assert dive.measured[DEPTH].values.max() < 5.2
    assert dive.measured[HEADING].values == pytest.approx(0.01 * TIME_S)
    assert dive.speed_is_estimated and dive.measured[U].values == pytest.approx(1.0)
    assert len(dive.notes) == 3


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"rudder_cmd_rad": None}, "no column rudder_cmd_rad or rudder_cmd_frac"),
        ({"speed_mps": None}, "no column speed_mps or dvl_ground_u_mps"),
        ({"pitch_rad": 12}, "too large for radians"),
        ({"rudder_cmd_rad": 15}, "not angles in that unit"),
        ({"depth_m": -5}, "with depth positive down"),
    ],
)
def test_a_table_that_cannot_serve_says_why(columns, message):
    with pytest.raises(InputError, match=message):
        identify(REMUS, [dive_from_log(table(**columns), REMUS)])
