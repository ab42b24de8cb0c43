"""Getting the vehicle back, judged by the plant's truth."""

import math
from pathlib import Path

import numpy as np
import pytest
from flying import FedKernel, fly, fly_logged, hazards_of, scenario
from scipy.spatial import KDTree

from ctrl_core.errors import InputError
from ctrl_core.kernel.binding import MODES
from ctrl_core.settings.limits import OPTIONAL_LIMITS

CASES = Path(__file__).parents[2] / "cases/failsafes"
HOME = {"state": "afloat", "under_power": False}


def case(name, **changes):
    return fly_logged(str(CASES / f"{name}.toml"), **changes)


def dive(**changes):
    """The built-in dive, at a slower tick."""
    return fly_logged("dive", controller__period_s=0.02, **changes)


def modes_of(summary):
    return [(event["mode"], event["reason"]) for event in summary["events"] if event["kind"] == "mode"]


def came_home(summary, aborted=False):
    return summary["recovery"].items() >= (HOME | {"aborted": aborted}).items()


def test_a_jam_stops_the_propeller_and_it_floats_up():
    summary, truth, outputs = case("jam-drives-to-seabed")
    jam_s = scenario(str(CASES / "jam-drives-to-seabed.toml")).world.faults[0].at_s
    assert outputs["mission_s"][outputs["propeller_rps"] > 0].max() < jam_s + 4
    assert came_home(summary) and truth["position_m"][:, 2].max() < 6.2


def test_a_hold_stays_near_where_it_began_and_the_mission_resumes():
    summary, truth, outputs = case("hold-runs-aground", faults__0__for_s=200)
    held = truth["position_m"][outputs["mode"] == MODES.index("hold"), :2]
    assert len(held) > 10_000 and np.linalg.norm(held - held[0], axis=1).max() < 35
    assert summary["outcome"] == "completed" and came_home(summary)


def test_a_hold_keeps_its_spot_through_a_step_of_heading():
    faults = [
        {"kind": "dropout", "target": "dvl", "at_s": 50},
        {"kind": "bias", "target": "imu", "heading_deg": 170, "at_s": 80},
    ]
    _, truth, outputs = dive(faults=faults, failsafes={"max_coast_s": 10, "max_hold_s": 100, "max_uncertainty_m": 999})
    held = truth["position_m"][outputs["mode"] == MODES.index("hold"), :2]
    assert len(held) > 4900 and np.linalg.norm(held - held[0], axis=1).max() < 22


def test_a_hold_lasts_a_limited_time():
    summary, *_ = dive(
        faults=[{"kind": "dropout", "target": "dvl", "at_s": 50}], failsafes={"max_coast_s": 10, "max_hold_s": 30}
    )
    held, expired = [event for event in summary["events"] if event.get("reason") in ("coasting", "hold_expired")]
    assert expired["mission_s"] - held["mission_s"] == pytest.approx(30, abs=0.1) and came_home(summary)


def test_what_goes_wrong_after_the_end_of_the_path_is_still_answered():
    summary, *_ = case("passes-while-sinking")
    assert came_home(summary) and summary["recovery"]["max_depth_m"] < 25 and not summary["passed"]


def test_a_glitch_gives_steering_back_and_a_heavy_boat_blows_its_ballast_only_when_it_must():
    summary, truth, _ = case("glitch-stops-for-good")
    assert modes_of(summary)[1:4] == [("stop", "imu_stale"), ("follow", "recovered"), ("surface", "leak")]
    before = truth[: truth["aborted"].argmax()]
    assert before["position_m"][:, 2].min() < 12 and before["velocity_mps"][-1, 2] > 0
    assert came_home(summary, aborted=True)


def test_a_step_of_heading_is_taken_in_and_widens_the_uncertainty():
    summary, truth, outputs = case("yaw-reset", duration_s=60)
    error_m = math.dist(truth["position_m"][-1, :2], outputs["position_m"][-1, :2])
    assert summary["mode"] == "follow" and not hazards_of(summary) and 15 < error_m < outputs["stated_m"][-1]


def test_it_escapes_a_slope():
    summary, truth, _ = case("altitude-escape-hits-slope")
    assert came_home(summary) and truth["altitude_m"].min() > 1


def test_the_surface_is_claimed_only_on_evidence():
    summary, *_ = case("surfaced-at-depth")
    assert ("stop", "surfaced") not in modes_of(summary) and came_home(summary, aborted=True)


def test_a_quiet_depth_sensor_is_not_frozen():
    summary, *_ = case("false-depth-frozen", duration_s=200)
    assert summary["passed"] and not hazards_of(summary)


def test_a_head_current_costs_no_depth():
    summary, truth, _ = case("head-current")
    assert summary["passed"] and truth["position_m"][:, 2] == pytest.approx(10, abs=0.5)
    summary, *_ = case("head-current", duration_s=1000, sea__current_mps=[-1.7, 0])
    assert ("surface", "no_headway") in modes_of(summary) and came_home(summary)


def test_cross_track_error_on_a_path_that_doubles_back_is_the_distance_to_it():
    summary, truth, _ = case("out-and-back")
    path = scenario(str(CASES / "out-and-back.toml")).config.mission.curve
    nearest_m, _ = KDTree(path.sample(np.linspace(0, path.length_m, 20_000))[0]).query(truth["position_m"][::20])
    assert summary["tracking"]["max_cross_track_m"] == pytest.approx(nearest_m.max(), abs=0.5)


def test_a_blocked_port_is_found_out_within_metres():
    summary, truth, _ = dive(faults=[{"kind": "blocked", "target": "depth", "at_s": 15}])
    assert "depth_blocked" in hazards_of(summary) and truth["position_m"][:, 2].max() < 10
    assert summary["recovery"]["state"] == "afloat"


@pytest.mark.parametrize("plane", [1, 2])
def test_a_plane_that_works_backwards(plane):
    summary, *_ = dive(faults=[{"kind": "reverse", "plane": plane, "at_s": 80}])
    assert ("stop", "steering_lost") in modes_of(summary) and came_home(summary)


def test_the_papers_law_chasing_waves_has_not_lost_its_steering():
    level = {"path__control_points": [[0, 0, 20], [9000, 0, 20]], "speed_mps": 3.0, "duration_s": 300}
    assert not hazards_of(fly(**level, sea={"state": 5, "heading_deg": 90}))
    reversed_planes = [{"kind": "reverse", "plane": plane, "at_s": 0} for plane in (1, 2, 3, 4)]
    assert "steering_lost" in hazards_of(fly(faults=reversed_planes, duration_s=600))


def test_sinking_again_is_noticed():
    summary, *_ = dive(faults=[{"kind": "leak", "at_s": 100, "for_s": 200, "flood_kgps": 0.006}])
    reasons = [reason for _, reason in modes_of(summary)]
    assert reasons.index("surfaced") < reasons.index("sinking") and came_home(summary, aborted=True)


@pytest.mark.parametrize("position_m", [[-40, 25], [100, 150], [60, -5]], ids=["before", "beyond the end", "beside"])
@pytest.mark.parametrize("heading_deg", [0, 120, 240])
def test_from_any_launch_the_whole_path_is_flown(position_m, heading_deg):
    summary, truth, _ = dive(plant__launch={"position_m": position_m, "heading_deg": heading_deg})
    path = scenario("dive").config.mission.curve
    missed_m, _ = KDTree(truth["position_m"]).query(path.sample(np.linspace(0, path.length_m, 50))[0])
    assert summary["passed"] and not hazards_of(summary) and came_home(summary)
    assert missed_m.max() < 2 and summary["recovery"]["distance_m"] < 100


def test_it_does_not_set_off_with_a_hazard_raised():
    outside = {"centre_m": [5000, 0], "radius_m": 1000}
    fed = FedKernel(failsafes__fence=outside).run(5)
    assert fed.hazards == ["fence"] and fed.out.command.propeller_rps == 0


def test_the_mission_clock_runs_only_under_way():
    fed = FedKernel(start=False, failsafes__max_mission_s=10).run(20)
    assert not fed.request("ready") and not fed.run(20).hazards
    assert not fed.request("follow") and not fed.run(9).hazards
    assert fed.run(2).hazards == ["mission_time"]


def test_an_altitude_that_cannot_be_watched_refuses_arming():
    summary = fly("dive", sensors__dvl__range_m=5, sea__floor_m=60)
    assert summary["outcome"] == "never_armed" and "arm_without_dvl" in summary["message"]


@pytest.mark.parametrize(
    "fences",
    [
        {"fence": {"polygon_m": [[-60, -60], [150, -60], [150, 60], [-60, 60]]}},
        {"keep_out": [{"polygon_m": [[150, -60], [250, -60], [250, 60], [150, 60]]}]},
        {"keep_out": [{"centre_m": [200, 0], "radius_m": 50}]},
    ],
)
def test_a_fence_of_any_shape_is_not_crossed(fences):
    launch = {"position_m": [-10, 0]}
    summary, truth, _ = dive(path__waypoints=[[0, 0, 5], [400, 0, 5]], plant__launch=launch, failsafes=fences)
    assert 100 < truth["position_m"][:, 0].max() < 150 and "fence" in hazards_of(summary) and came_home(summary)


def test_format_2_watches_every_limit_and_format_1_only_those_that_it_states():
    assert (
        not scenario("dive").config.mission.unmonitored_limits
        and scenario("dive").config.mission.limits.at_end == "surface"
    )
    old = scenario("dive", format=1, failsafes__max_depth_m=30)
    assert {"max_depth_m", *old.config.mission.unmonitored_limits} == set(
        OPTIONAL_LIMITS
    ) and old.config.mission.limits.at_end == "stop"


def test_format_2_refuses_a_mission_below_the_rated_depth():
    with pytest.raises(InputError, match="rated_depth_m"):
        scenario("dive", path__waypoints=[[0, 0, 95], [100, 0, 95]])
