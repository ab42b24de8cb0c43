import numpy as np
import pytest
from extended_cases import HEADINGS, JAMS, JONSWAP, TRACKING, hold_depth, jam
from flying import STRAIGHT, fly, fly_logged, hazards_of, scenario

from ctrl_core.onboard.kernel_config.build import build_kernel_config
from hil.definitions.scenario import load_scenario

EXTENDED = {"controller__preset": "extended"}
SENSORS = pytest.mark.parametrize(("sensors", "allowance"), [("perfect", 1), ("realistic", 2)])


def error_m(summary, sensors):
    return summary["tracking"]["max_cross_track_m" if sensors == "perfect" else "max_control_error_m"]


@SENSORS
@pytest.mark.parametrize("case", TRACKING)
def test_tracking(case, sensors, allowance):
    changes, limit_m = TRACKING[case]
    summary = fly(**changes, **EXTENDED, sensors=sensors)
    assert (summary["outcome"], hazards_of(summary)) == ("completed", [])
    assert error_m(summary, sensors) <= allowance * limit_m
    if not changes:
        assert summary["tracking"]["overshoot_m"] <= allowance * 0.05


@SENSORS
@pytest.mark.parametrize(("plane", "angle_deg", "at_s"), JAMS)
def test_a_jammed_plane_is_ridden_out_and_named(plane, angle_deg, at_s, sensors, allowance):
    summary = fly(**jam(plane, angle_deg, at_s), **EXTENDED, sensors=sensors)
    assert error_m(summary, sensors) <= allowance * 0.5
    (report,) = [event for event in summary["events"] if event["kind"] == "hazard"]
    assert (report["hazard"], report["plane"]) == ("plane_jammed", plane)
    assert report["mission_s"] > at_s


# `make bench-long` flies every speed with both sets of sensors.
@pytest.mark.parametrize(
    ("speed_mps", "sensors", "allowance"), [(2.0, "realistic", 2), (3.0, "perfect", 1), (5.0, "realistic", 2)]
)
@pytest.mark.parametrize("heading_deg", HEADINGS)
@pytest.mark.parametrize(
    ("sea", "rate_degps", "depth_m"), [({"state": 5}, 0.7, 0.5), (JONSWAP, 1.5, 1.0)], ids=["regular", "jonswap"]
)
def test_holding_depth_in_waves(sea, rate_degps, depth_m, speed_mps, heading_deg, sensors, allowance):
    summary, averaged_m = hold_depth({**sea, "heading_deg": heading_deg}, speed_mps, **EXTENDED, sensors=sensors)
    assert (summary["outcome"], hazards_of(summary)) == ("duration", [])
    if speed_mps > 2:
        assert summary["fins"]["mean_rate_degps"] <= allowance * rate_degps
        assert averaged_m <= allowance * depth_m


def test_the_papers_law_chasing_waves_has_not_lost_its_steering():
    summaries = [
        hold_depth({"state": 5, "heading_deg": heading}, 3.0, controller__preset="paper")[0] for heading in HEADINGS
    ]
    assert all(summary["fins"]["mean_rate_degps"] > 1 for summary in summaries)
    assert not any("steering_lost" in hazards_of(summary) for summary in summaries)


@pytest.mark.parametrize(("heading_deg", "radps"), [(0, 0.90), (90, 0.66), (180, 0.42)])
def test_the_wave_filter_finds_the_encounter_frequency(heading_deg, radps):
    sea = {"state": 5, "heading_deg": heading_deg}
    _, _, out = fly_logged(path__control_points=STRAIGHT, speed_mps=5.0, sea=sea, duration_s=400, **EXTENDED)
    assert (out["seaway"][-1], out["encounter_radps"][-1]) == (1, pytest.approx(radps, abs=0.015))


def test_the_wave_filter_stays_out_in_calm_water():
    assert not fly_logged(sensors="realistic", **EXTENDED)[2]["seaway"].any()


@pytest.mark.parametrize("speed_mps", [1.0, 2.0, 5.0])
def test_half_a_second_of_delay_changes_little(speed_mps):
    prompt, late = (
        fly("depth-change", speed_mps=speed_mps, plant__delay_s=delay_s, **EXTENDED) for delay_s in (0.0, 0.5)
    )
    assert late["fins"]["travel_deg"] < 1.5 * prompt["fins"]["travel_deg"]


def test_adaptation_is_what_removes_the_steady_error():
    errors = [
        fly(**EXTENDED, controller__adaptation=on, plant__buoyancy_kg=2000)["tracking"]["rms_cross_track_m"]
        for on in (False, True)
    ]
    assert errors[1] < errors[0] / 5


@pytest.mark.parametrize("seed", range(8))
def test_a_healthy_but_different_boat_raises_no_alarm(seed):
    errors = {"coefficient_spread": 0.2, "buoyancy_kg": 2000.0 * (-1) ** seed, "delay_s": 0.2}
    summary = fly(**EXTENDED, plant=errors, sensors="realistic", seed=seed, speed_mps=2.0 + seed % 4)
    assert (summary["outcome"], hazards_of(summary)) == ("completed", [])


@pytest.mark.parametrize(
    ("vehicle", "speed_mps", "length_m", "current_mps", "limit_m"),
    [
        ("bb2", 1.0, 1000, [0, 0], 0.5),
        ("bb2", 2.0, 2000, [-0.3, 0.3], 15),
        ("bb2", 5.0, 3000, [-0.3, 0.3], 5),
        ("bb2-model", 0.7, 100, [0, 0], 0.1),
        ("remus100", 1.3, 200, [0.3, 0.3], 1.5),
    ],
)
def test_a_launch_from_rest(vehicle, speed_mps, length_m, current_mps, limit_m):
    """Until it has steerage way the planes do nothing, which is no jam; and the current carries it off."""
    route = {"path__control_points": [[0, 0, 30], [length_m, 0, 30]], "sea__current_mps": current_mps}
    summary, truth, out = fly_logged(
        vehicle=vehicle, speed_mps=speed_mps, plant__from_rest=True, sensors="realistic", **route, **EXTENDED
    )
    assert truth["motion"][0, 0] < 0.01
    assert (summary["outcome"], hazards_of(summary)) == ("completed", [])
    assert summary["tracking"]["max_control_error_m"] < limit_m
    assert np.abs(out["cross_track_m"][-200:]).max() < 0.1


def test_the_propeller_is_boosted_only_while_slow_and_within_its_limit():
    route = {"path__control_points": STRAIGHT, "plant__from_rest": True, "duration_s": 30}
    for speed_mps, first_rps in [(1.5, 1.5 * 1.5 * 16.17), (2.5, 41)]:
        rps = fly_logged(vehicle="remus100", speed_mps=speed_mps, **route, **EXTENDED)[2]["propeller_rps"]
        assert rps.max() == pytest.approx(first_rps, rel=0.03) and rps[-1] < min(1.15 * speed_mps * 16.17, 41.001)


def test_a_blamed_plane_is_centred_so_that_it_does_no_harm_if_it_moves():
    freed = {"kind": "jam", "plane": 1, "angle_deg": 25, "at_s": 100, "for_s": 300}
    summary, truth, out = fly_logged(path__control_points=STRAIGHT, faults=[freed], duration_s=700, **EXTENDED)
    assert hazards_of(summary) == ["plane_jammed"]
    assert truth["plane_rad"][-1, 0] == 0
    assert np.abs(out["cross_track_m"][-1]).max() < 0.05


def test_a_current_that_is_found_out_in_a_hard_turn_is_not_a_jam():
    hook = [[0, 0, 20], [100, 0, 20], [100, 100, 20], [-100, 100, 20], [-6000, 100, 20]]
    summary = fly(path__control_points=hook, speed_mps=3.0, sea__current_mps=[-0.5, 0], duration_s=300, **EXTENDED)
    assert hazards_of(summary) == []


def test_the_controller_is_told_nothing_of_the_plant():
    world = {
        "plant": {"coefficient_spread": 0.2, "buoyancy_kg": 900},
        "sea": {"state": 5, "current_mps": [0, 1]},
        **jam(1, 15, 0),
    }
    assert build_kernel_config(scenario(**EXTENDED, **world).config.mission) == build_kernel_config(
        scenario(**EXTENDED, speed_mps=3.0).config.mission
    )


def test_it_comes_back_from_far_off_and_facing_away():
    hook = [[0, 0, 60], [20, 0, 60], [20, 20, 60], [-200, 20, 60], [-4000, 20, 60]]
    summary, _, out = fly_logged(path__control_points=hook, speed_mps=3.0, **EXTENDED)
    assert summary["outcome"] == "completed"
    assert summary["tracking"]["max_cross_track_m"] > 100
    assert np.abs(out["cross_track_m"][-2000:]).max() < 0.1
    assert summary["tracking"]["max_depth_m"] - summary["tracking"]["min_depth_m"] < 6


def test_it_is_the_default(tmp_path):
    (tmp_path / "s.toml").write_text('vehicle = "bb2"\nspeed_mps = 2\npath.control_points = [[0, 0, 50], [9, 0, 50]]')
    assert load_scenario(tmp_path / "s.toml").config.mission.controller.preset == "extended"
