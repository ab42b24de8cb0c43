"""Fixes, what they teach, and the radius that is stated without them."""

import numpy as np
import pytest
from flying import FedKernel, fly_logged
from navigating import CASES, errors_m, field_dive, fly_remus, honesty

from ctrl_core.kernel.binding import lib

CIRCUIT = {
    "vehicle": "bb2",
    "speed_mps": 4.0,
    "controller__preset": "extended",
    "path": {"waypoints": [[0, 0, 50], [2500, 0, 50], [2500, 2500, 50], [0, 2500, 50], [0, 500, 50]]},
    "navigation__compass": "magnetic",
    "navigation__dvl_error_percent": 1.0,
}


def fix(fed, north_m=0.0, east_m=0.0, age_s=0.0):
    """Displaced from where the vehicle was, at 2 m/s."""
    lib.pm_feed_fix(fed.c, fed.time_s - age_s, 2 * (fed.time_s - age_s) + north_m, east_m, 0.5)
    return fed.run(1)


@pytest.mark.parametrize(("age_s", "accepted"), [(0.7, 1), (30, 1), (40, 0)])
def test_a_late_fix_is_matched_with_the_place_of_its_own_time(age_s, accepted):
    estimate = fix(FedKernel().run(60), age_s=age_s).out.estimate
    assert estimate.fixes == accepted
    assert list(estimate.fix_miss_m) == pytest.approx([0, 0], abs=0.05)


def test_late_fixes_hold_round_a_turn():
    sensors = {"fix": {"rate_hz": 0.2, "age_s": 8.0, "noise_m": 0.01}}
    _, truth, out = fly_remus(sensors=sensors, path__control_points=[[0, 0, 9], [40, 0, 9], [40, 40, 9], [0, 40, 9]])
    assert out["fixes"][-1] > 5
    assert errors_m(truth, out).max() < 0.1


def test_a_burst_of_wild_fixes_is_refused_even_if_they_agree():
    fed = FedKernel().run(5)
    for east_m in 5 * [0] + 8 * [40] + 2 * [0]:
        assert abs(fix(fed, east_m=east_m).out.estimate.position_m[1]) < 0.01
    assert fed.out.estimate.fixes == 7


def test_wild_fixes_that_disagree_never_win():
    fed = FedKernel().run(5)
    for east_m in 10 * [40, -40]:
        fix(fed, east_m=east_m)
    assert fed.out.estimate.fixes == 0


@pytest.mark.parametrize("east_m", [30, 3000])
def test_a_doubtful_start_is_stated_and_gives_way_to_the_first_fix(east_m):
    fed = FedKernel(navigation__start_error_m=20.0).run(5)
    assert fed.out.estimate.uncertainty_m == pytest.approx(20, abs=0.1)
    assert fix(fed, east_m=east_m).c.navigation.position[1].value == pytest.approx(east_m, abs=0.2)
    assert fix(fed, east_m=-east_m).out.estimate.fixes == 1


def test_a_receiver_that_repeats_itself_is_not_heard():
    fed = FedKernel().run(5)
    for _ in range(20):
        lib.pm_feed_fix(fed.c, fed.time_s, 10, 0, 0.5)
        fed.run(1)
    assert (fed.out.estimate.fixes, fed.out.estimate.position_m[0]) == (1, pytest.approx(50, abs=0.3))


def test_the_planes_do_not_jump_at_a_fix():
    sensors = {"fix": {"rate_hz": 0.005}}
    fault = {"kind": "bias", "target": "imu", "heading_deg": 3, "at_s": 0}
    _, truth, out = fly_remus(sensors=sensors, faults=[fault], navigation__compass="magnetic", duration_s=250)
    at = np.flatnonzero(np.diff(out["fixes"]))[-1]
    assert np.linalg.norm(out["fix_miss_m"][at + 1]) > 10
    assert np.degrees(np.ptp(out["plane_rad"][at : at + 20], axis=0)).max() < 1
    assert np.degrees(np.abs(np.diff(out["plane_rad"][at:], axis=0))).max() < 0.5 * 60 * 0.005  # half their rate
    assert errors_m(truth, out)[-1] < 1
    assert (errors_m(truth, out) <= out["stated_m"])[at:].all()


def test_the_compass_and_the_dvl_are_learnt_and_can_be_carried_to_the_next_dive():
    sensors = {"imu": {"deviation_deg": [2.5, 2.5], "heading_bias_deg": 1.0}, "dvl": {"scale_error_percent": 1.0}}
    _, _, out = fly_logged(**CIRCUIT, sensors=sensors | {"fix": {"rate_hz": 0.02, "noise_m": 0.5}})
    _, scale, *heading = out["learnt"][-1]
    assert np.degrees(np.hypot(*heading[1:])) == pytest.approx(2.5, abs=0.2)

    names = ("heading_bias_deg", "heading_sine_deg", "heading_cosine_deg")
    learnt = dict(zip(names, np.degrees(heading).tolist(), strict=True)) | {"dvl_scale_percent": 100 * float(scale)}
    afresh, carried = (
        errors_m(*fly_logged(**CIRCUIT, sensors=sensors, navigation__learnt=table)[1:]).max() for table in ({}, learnt)
    )
    assert afresh > 100
    assert carried < afresh / 10


def test_with_no_dvl_it_learns_its_speed_and_the_current_from_fixes():
    sensors = {"based_on": "realistic", "fix": {"rate_hz": 0.1, "noise_m": 0.5}}
    summary, truth, out = fly_logged(
        **CIRCUIT,
        sensors=sensors,
        navigation__has_dvl=False,
        failsafes={"arm_without_dvl": True, "max_coast_s": 1e6},
        sea__current_mps=[0.3, -0.2],
        plant__hull_scale={"x": {"u|u|": 1.2}},
    )
    assert summary["outcome"] == "completed"
    assert out["current_mps"][-1] == pytest.approx([0.3, -0.2], abs=0.05)
    assert out["learnt"][-1, 0] < -0.02
    assert np.sqrt(np.mean(errors_m(truth, out) ** 2)) < 2


@pytest.mark.parametrize(("compass", "covered"), [("gyro", False), ("magnetic", True)])
def test_a_magnetic_compass_gives_a_radius_that_covers_three_degrees(compass, covered):
    changes = {"failsafes": {"max_uncertainty_m": 1000, "max_cross_track_m": 1000}, "duration_s": 100}
    # Wrong from the start, so that there is no step to give it away.
    changes |= {"faults": [], "sensors": {"based_on": "realistic", "imu": {"declination_deg": -3.0}}}
    _, truth, out = fly_logged(
        str(CASES / "navigation/compass-error-passes.toml"), navigation__compass=compass, **changes
    )
    assert (errors_m(truth, out)[-1] < out["stated_m"][-1]) == covered


@pytest.mark.parametrize(
    "changes", [{}, {"sea__floor_m": 500, "failsafes__arm_without_dvl": True}], ids=["in range", "out of range"]
)
def test_the_stated_radius_is_honest_with_field_sensors(changes):
    inside, ratio = honesty(field_dive(seed, **changes) for seed in range(5))
    assert inside >= 0.9
    assert ratio <= 4
