import json
import math

import numpy as np
import pytest

from ctrl_core.errors import InputError
from ctrl_core.offline.design.check import check as check_in
from ctrl_core.offline.design.reporting import check_result_as_json, check_result_as_lines
from hil.definitions.scenario import load_scenario
from hil.runners.verification_flights import check_environment_of, simulate_flight

# North for 1 km, a right angle with a radius of 71 m at its apex, then east for 3 km.
SHARP = {
    "segments": [
        [[0, 0, 60], [1000, 0, 60]],
        [[1000, 0, 60], [1100, 0, 60], [1100, 100, 60]],
        [[1100, 100, 60], [1100, 3000, 60]],
    ]
}


def check(flown):
    return check_in(flown.config.mission, check_environment_of(flown))


def scenario(name="lane-change", **changes):
    return load_scenario(name, overrides={key.replace("__", "."): value for key, value in changes.items()})


def failures(result, group):
    return {each.name: each for each in result.groups[group] if not each.holds}


def bend(radius_m):
    """A parabola whose apex, half way along, has this radius."""
    reach = radius_m * math.sqrt(2)
    return {"control_points": [[0, 0, 60], [reach, 0, 60], [reach, reach, 60]]}


@pytest.mark.parametrize("preset", ["paper", "extended"])
def test_a_turn_too_sharp_is_flagged_and_the_boat_converges_again(preset):
    sharp = scenario(path=SHARP, speed_mps=3.0, controller__preset=preset)
    result = check(sharp)
    broken = failures(result, "path")
    assert list(broken) == ["turning radius", "rate command"]
    (stretch,) = broken["turning radius"].stretches
    assert broken["turning radius"].value == pytest.approx(100 / math.sqrt(2), rel=1e-3)
    assert 999 < stretch.from_m < stretch.worst_at_m < stretch.to_m < 1164
    assert stretch.worst_position_m == pytest.approx([1075, 25, 60], abs=0.5)
    assert "cannot be flown" in next(check_result_as_lines("sharp", result))

    flight = simulate_flight(sharp)
    error_m = np.linalg.norm(flight.outputs["cross_track_m"], axis=1)
    assert flight.summary.outcome == "completed"
    assert error_m.max() > 30
    assert abs(flight.truth["position_m"][-1, 0] - 1100) < 0.1 and error_m[-1000:].max() < 0.1


def slope(degrees):
    return {"control_points": [[0, 0, 60], [200, 0, 60 + 200 * math.tan(math.radians(degrees))]]}


def line(depth_m):
    return {"control_points": [[0, 0, depth_m], [200, 0, depth_m]]}


@pytest.mark.parametrize(
    ("name", "key", "inside", "outside", "others"),
    [
        ("turning radius", "path", bend(251), bend(249), {}),
        ("pitch", "path", slope(9.9), slope(10.1), {}),
        ("least depth", "path", line(11.1), line(10.9), {}),
        ("least depth", "failsafes__min_depth_m", 59.9, 60.1, {}),
        ("greatest depth", "failsafes__max_depth_m", 60.1, 59.9, {}),
        ("clearance", "sea__floor_m", 64.9, 64.7, {}),
        ("altitude", "failsafes__min_altitude_m", 19.9, 20.1, {"sea__floor_m": 80}),
        (
            "range from the fence's centre",
            "failsafes__fence__radius_m",
            201,
            199,
            {"failsafes__fence__centre_m": [0, 0]},
        ),
        ("current across and against the path", "sea__current_mps", [-3.1, 0], [-3.3, 0], {"duration_s": 5}),
        # At the apex the current follows: 3.2 m/s and 0.64 m/s more, on a radius 1.2 times the least.
        ("rate command", "sea__current_mps", [0.43, 0.43], [0.47, 0.47], {"path": bend(300)}),
    ],
)
def test_each_path_limit_from_both_sides(name, key, inside, outside, others):
    settings = {"path": line(60), "speed_mps": 3.0, "duration_s": 1, "controller__adaptation": False} | others
    assert not failures(check(scenario(**settings | {key: inside})), "path")
    assert failures(check(scenario(**settings | {key: outside})), "path")[name].stretches


def test_the_canyon_passes_and_a_straight_line_through_its_wall_does_not():
    result = check(scenario("canyon", controller__preset="extended"))
    assert result.passed and result.theorem_1 is None and "the paper's law" in result.skipped[0]
    assert next(each.value for each in result.path if each.name == "clearance") > 30
    across = scenario("canyon", path={"control_points": [[0, 0, 90], [0, 5000, 90]]})
    (finding,) = failures(check(across), "path").values()
    assert finding.name.startswith("clearance") and finding.value < 0 < finding.stretches[0].from_m


def test_the_papers_own_gains_are_reported_as_giving_no_guarantee():
    result = check(scenario())
    assert result.holds("path", "loop", "theorem_2") and not result.passed
    assert list(failures(result, "theorem_1")) == ["δω, below 2 λ δλ c", result.theorem_1.printed_decay.name]
    text = "\n".join(check_result_as_lines("lane-change", result))
    assert "the path can be flown, but" in text and "no ultimate bound is guaranteed" in text


@pytest.mark.parametrize(("name", "speed"), [("depth-change", 3.0), ("depth-change", 5.0), ("lane-change", 4.0)])
def test_the_flown_error_is_inside_the_bound_when_the_conditions_hold(name, speed):
    flown = scenario(name, speed_mps=speed)
    found = check(flown).theorem_1
    assert found.guaranteed
    assert simulate_flight(flown).summary.max_cross_track_m < found.tight_bound_m <= found.ultimate_bound_m


def test_the_rate_error_is_that_of_a_step_in_curvature():
    """The command jumps by speed times curvature, and the stern planes first push the boat the other way."""
    path = {"segments": [[[0, 0, 60], [2000, 0, 60]], [[2000, 0, 60], [3000, 0, 60], [4000, 500, 60]]]}
    given = check(scenario(path=path, speed_mps=3.0)).premises
    assert given.max_curvature == pytest.approx(1 / 4000, rel=1e-3)
    assert 1 < given.rate_error_radps / (given.max_speed_mps / 4000) < 1.5


@pytest.mark.parametrize(("speed", "reason"), [(1.2, "surfaced"), (1.4, "the paper's mix")])
def test_a_law_that_loses_the_boat_is_blamed_and_the_path_is_not(speed, reason):
    result = check(scenario("depth-change", speed_mps=speed))
    assert result.holds("path") and not check_result_as_json("slow", result)["flyable"]
    assert any(reason in name for name in failures(result, "loop"))


def test_a_trial_is_refused():
    with pytest.raises(InputError, match="nothing to check"):
        check(scenario("zigzag"))


def test_a_delay_in_the_scenario_must_be_inside_the_margin():
    short = {"path": line(60), "speed_mps": 5.0, "duration_s": 1}
    margin_s = check(scenario(**short)).margins.delay_s
    assert check(scenario(**short, plant__delay_s=0.99 * margin_s)).holds("loop")
    assert not check(scenario(**short, plant__delay_s=1.01 * margin_s)).holds("loop")


def test_a_vehicle_too_slow_to_hold_its_depth_fails_on_the_path():
    result = check(scenario(vehicle="remus100", speed_mps=0.8, path=line(10)))
    assert list(failures(result, "path")) == ["plane travel for level flight"]
    json.dumps(check_result_as_json("slow", result), allow_nan=False)


def test_the_command_exits_by_its_verdict(planesman):
    failed = planesman("check", "lane-change", "--json")
    document = json.loads(failed.stdout)
    assert (failed.returncode, document["passed"], document["flyable"]) == (1, False, True)
    assert (document["theorem_1"]["guaranteed"], document["theorem_2"]["guaranteed"]) == (False, True)
    passed = planesman("check", "lane-change", "--set", "controller.preset=extended", "--set", "speed_mps=5")
    assert passed.returncode == 0 and passed.stdout.startswith("PASSED")


@pytest.mark.parametrize(("lift_kg", "safe"), [(0, True), (15, False)])
def test_the_way_from_a_launch_is_allowed_for_but_a_vehicle_that_cannot_dive_fails(lift_kg, safe):
    short = {"path__waypoints": [[0, 0, 10], [30, 0, 10]], "plant__launch__position_m": [90, 40]}
    result = check(scenario("dive", plant__buoyancy_kg=lift_kg, **short))
    assert any(finding.name.startswith("path left") for finding in result.loop) != safe
    assert not any("only its first" in note for note in result.skipped)
