import json
import math
import pathlib
import tomllib

import numpy as np
import pytest

from ctrl_core.errors import InputError
from ctrl_core.files.schema import FORMAT, validate
from ctrl_core.offline.design.controller_design import design
from ctrl_core.offline.design.loops import linearised_loops
from ctrl_core.offline.design.manoeuvres import MANOEUVRES, helix
from ctrl_core.offline.design.margins import margins
from ctrl_core.offline.design.trim import trim
from ctrl_core.paths.bernstein import Path
from ctrl_core.settings.controller import ControllerSettings
from ctrl_core.vehicles.description import Vehicle, load_vehicle
from hil.definitions.scenario import load_scenario, parse_scenario
from hil.runners.verification_flights import simulate_flight, simulate_in_calm_water

# Speed, depth, and the cross-track error allowed, in lengths.
PAPER_ALLOWANCE = 0.2  # gains that would hold the helix closer thrash the BB2's planes with realistic sensors
LAUV_SERVO = {"delay_s": 0.1, "lag_s": 0.065, "backlash_deg": 0.5}
SHIPPED = {"bb2": (2.0, 15.0, 0.05), "bb2-model": (0.7, 3.0, 0.05), "remus100": (1.5, 5.0, 0.25)}


def flown(name, manoeuvre):
    speed, depth, _ = SHIPPED[name]
    segments = [each.tolist() for each in MANOEUVRES[manoeuvre](load_vehicle(name), depth)]
    scenario = parse_scenario({"vehicle": name, "speed_mps": speed, "path": {"segments": segments}}, name)
    summary = simulate_flight(scenario).summary
    assert summary.outcome == "completed"
    return summary.max_cross_track_m / scenario.config.mission.vehicle.length_m


@pytest.mark.parametrize("preset", ["paper", "extended"])
@pytest.mark.parametrize("name", SHIPPED)
def test_each_shipped_vehicle_flies_both_manoeuvres_on_its_designed_file(tmp_path, name, preset):
    speed, depth, allowed = SHIPPED[name]
    result, file = (
        design(load_vehicle(name), speed, depth, preset, simulate_in_calm_water),
        tmp_path / "controller.toml",
    )
    assert result.passed
    file.write_text(result.as_toml(), encoding="utf-8")
    assert tomllib.loads(result.as_toml()) == result.document()
    assert validate(ControllerSettings, str(file), "scenario") == result.settings
    assert list(result.flights) == ["lane_change", "helix"]
    for flight in result.flights.values():
        lengths = flight.summary.max_control_error_m / result.vehicle.length_m
        assert lengths < max(allowed, PAPER_ALLOWANCE * (preset == "paper"))


@pytest.mark.parametrize("name", SHIPPED)
def test_the_default_law_needs_no_controller_file(name):
    assert max(flown(name, manoeuvre) for manoeuvre in MANOEUVRES) < SHIPPED[name][2]


def lane_change_on(vehicle, **settings):
    segments = [each.tolist() for each in MANOEUVRES["lane_change"](load_vehicle("remus100"), 5.0)]
    given = {"vehicle": vehicle, "speed_mps": 1.5, "sensors": "realistic", "path": {"segments": segments}}
    summary = simulate_flight(parse_scenario(given | settings, "test")).summary
    return summary.mean_rate_degps, summary.max_control_error_m


@pytest.mark.parametrize("servo", [LAUV_SERVO, {"delay_s": 0.2}])
def test_servos_that_are_declared_are_flown_quietly(servo):
    assert lane_change_on("remus100", plant={"servo": servo})[0] > 20
    declared = {"based_on": "remus100", "servo": servo}
    result = design(validate(Vehicle, declared, "test"), 1.5, 5.0, "extended", simulate_in_calm_water)
    assert result.passed
    rate_degps, error_m = lane_change_on(declared, controller=result.settings.document())
    assert rate_degps < 2 and error_m < 0.3


@pytest.mark.parametrize(
    ("true", "sizes", "fins"),
    [
        ("remus100", (1.33, 30.5, 0.7, 24.3), (1.25, 30)),
        (
            str(pathlib.Path(__file__).parents[3] / "cases/vehicles/cross-flow-hull.toml"),
            (1.6, 31, 0, 14.9),
            (1.55, 15),
        ),
    ],
    ids=["Prestero's", "Fossen's"],
)
def test_a_guess_from_a_tape_measure_flies_each_remus(true, sizes, fins):
    tape = dict(zip(("length_m", "mass_kg", "net_buoyancy_kg", "cruise_rps"), sizes, strict=True))
    tape["fins"] = {"layout": "cross", "span_m": 0.08, "chord_m": 0.083, "from_nose_m": fins[0], "limit_deg": fins[1]}
    guess = {"tape": tape | {"diameter_m": 0.19, "cruise_mps": 1.5}}
    rate_degps, error_m = lane_change_on(guess, plant={"vehicle": true})
    assert rate_degps < 2 and error_m < 0.5


def test_a_design_whose_planes_thrash_fails():
    def late(mission, _):
        return simulate_in_calm_water(
            mission, validate(Vehicle, {"based_on": "remus100", "servo": {"delay_s": 0.35}}, "test")
        )

    failed = [each.name for each in design(load_vehicle("remus100"), 2, 5, "extended", late).findings if not each.holds]
    assert "lane change mean plane rate" in failed


@pytest.mark.parametrize(("within", "passes"), [(2.0, True), (11.0, False)])
def test_a_design_is_proved_across_the_uncertainty(within, passes):
    doubted = {"based_on": "remus100", "uncertainty": {"within": {"planes.1.n": within}, "draws": [[0.5], [-0.5]]}}
    result = design(validate(Vehicle, doubted, "test"), 1.5, 5.0, "extended", simulate_in_calm_water)
    assert (result.passed, result.robustness.unstable_count, len(result.robustness.summaries)) == (
        passes,
        not passes,
        4,
    )


def test_the_helix_is_a_helix():
    path = Path(helix(load_vehicle("bb2"), 50.0)[1:])
    _, tangent, bend = path.sample(np.linspace(0, path.length_m, 200))
    np.testing.assert_allclose(1 / np.linalg.norm(bend, axis=1), 6 * 70.2, rtol=0.01)
    np.testing.assert_allclose(np.degrees(np.arcsin(tangent[:, 2])), 3, rtol=0.01)
    assert path.length_m == pytest.approx(2 * math.pi * 6 * 70.2, rel=0.01)


@pytest.mark.parametrize(
    ("vehicle", "speed", "preset", "servo"),
    [
        ("bb2", 5.0, "paper", {}),
        ("bb2", 3.0, "extended", {}),
        ("remus100", 2.0, "extended", {}),
        ("remus100", 1.5, "extended", {"delay_s": 0.1, "lag_s": 0.065}),
    ],
)
def test_the_linear_delay_margin_is_the_kernels_own(vehicle, speed, preset, servo):
    """The real kernel and plant, either side of the margin, with planes too quick to reach a rate limit."""
    hull = load_vehicle(vehicle).document() | {"servo": servo}
    hull["planes"] = [plane | {"rate_degps": 1e4} for plane in hull["planes"]]
    line = [[0, 0, 50], [120 * hull["length_m"], 0, 50]]
    settings = {"vehicle": hull, "speed_mps": speed, "controller.preset": preset, "path.control_points": line}
    settings |= {"navigation.filter": False, "controller.extended.wave_filter": False}
    scenario = load_scenario("lane-change", overrides=settings)
    (loop,) = linearised_loops(
        scenario.config.mission,
        trim(scenario.config.mission.vehicle, speed, 50, use_mix=preset == "paper", speed_loop=preset != "paper"),
    )

    def final_swing_deg(share):
        late = load_scenario("lane-change", overrides=settings | {"plant.delay_s": share * margins(loop).delay_s})
        planes = simulate_flight(late).truth["plane_rad"]
        return math.degrees(np.ptp(planes[-len(planes) // 10 :], axis=0).max())

    assert final_swing_deg(0.9) < 0.1
    assert final_swing_deg(1.1) > 2


def test_a_speed_at_which_the_papers_law_cannot_work_fails():
    result = design(load_vehicle("bb2"), 1.1, 50.0, "paper", simulate_in_calm_water)
    assert not result.passed
    assert "FAIL  delay margin" in "\n".join(result.lines())


@pytest.mark.parametrize(
    ("speed", "depth", "preset", "message"),
    [
        (0.0, 50.0, "paper", "--speed 0: give 0.52 to 40"),
        (41.0, 50.0, "paper", "--speed"),
        (math.nan, 50.0, "paper", "--speed"),
        (2.0, -50.0, "paper", "--depth -50: .* positive down"),
        (2.0, 50.0, "lqr", "--preset lqr: use paper or extended"),
    ],
)
def test_bad_requests_name_the_flag(speed, depth, preset, message):
    with pytest.raises(InputError, match=message):
        design(load_vehicle("bb2"), speed, depth, preset, simulate_in_calm_water)


def test_the_command_writes_a_controller_and_a_plot(planesman, tmp_path):
    done = planesman("design", "remus100", "--speed", 2, "--depth", 10, "--out", "out", "--json")
    assert done.returncode == 0, done.stderr
    written = tomllib.loads((tmp_path / "out/controller.toml").read_text(encoding="utf-8"))
    assert (written["format"], written["preset"]) == (FORMAT, "extended")
    assert json.loads(done.stdout)["design"] == written["design"]
    assert (tmp_path / "out/design.png").read_bytes().startswith(b"\x89PNG")
