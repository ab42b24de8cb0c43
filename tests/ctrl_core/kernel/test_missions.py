"""Missions, flown and judged by the plant's truth."""

from pathlib import Path

import numpy as np
import pytest
from flying import fly_logged, hazards_of, scenario
from scipy.spatial import KDTree

from ctrl_core.offline.design.check import check
from ctrl_core.offline.design.reporting import check_result_as_lines
from hil.runners.verification_flights import check_environment_of

AREA = [[0, 0], [120, 0], [120, 45], [0, 45]]
SURVEY = {"do": "survey", "area_m": AREA, "spacing_m": 15}
LINES_M = np.array([7.5, 22.5, 37.5])


def mission(*steps, **changes):
    return fly_logged("dive", mission=list(steps), **{"controller__period_s": 0.01} | changes)


def over_the_area(places):
    return (places[:, 0] > 0) & (places[:, 0] < 120) & (places[:, 1] > 0) & (places[:, 1] < 45)


def off_the_lines_m(places):
    return np.abs(places[:, 1, None] - LINES_M).min(axis=1)


@pytest.mark.parametrize("current", [[0, 0.5], [0, -0.5]])
def test_a_survey_keeps_to_its_lines_in_a_cross_current(current):
    summary, truth, outputs = mission(SURVEY | {"depth_m": 8}, sea__current_mps=current)
    on_lines = over_the_area(truth["position_m"]) & (outputs["on_path"] > 0)
    control_m = np.hypot(off_the_lines_m(outputs["position_m"]), truth["position_m"][:, 2] - 8)[on_lines]
    assert summary["passed"] and control_m.max() < 0.3
    wanted = [[north, east] for north in range(0, 121, 5) for east in LINES_M]
    assert KDTree(truth["position_m"][:, :2]).query(wanted)[0].max() < 1


def test_waypoints_closer_than_the_turning_circle_keep_their_legs():
    summary, truth, _ = fly_logged(str(Path(__file__).parents[2] / "cases/routes/survey.toml"))
    north, east, _ = truth["position_m"].T
    assert np.abs(east[(north > 10) & (north < 290), None] - [0, 15, 30, 45]).min(axis=1).max() < 0.3
    assert summary["passed"] and east.min() > -15 and east.max() < 60 and "outside" in summary["notes"][0]


@pytest.mark.parametrize("slope", [[0.0875, 0], [-0.06, 0.063]])
def test_altitude_is_held_over_five_degrees(slope):
    summary, truth, outputs = mission(SURVEY | {"altitude_m": 5}, sea__floor_m=22, sea__floor_slope=slope)
    error_m = truth["altitude_m"][over_the_area(truth["position_m"]) & (outputs["kept_altitude_m"] > 0)] - 5
    assert summary["passed"] and len(error_m) > 20_000 and np.sqrt(np.mean(error_m**2)) < 0.5


def test_with_no_range_it_climbs_to_the_safe_depth():
    line = {"do": "follow", "waypoints": [[0, 0, 4], [300, 0, 4]], "depth_m": 4, "altitude_m": 5}
    summary, truth, _ = mission(
        line, sea__floor_m=15, faults=[{"kind": "invalid", "target": "dvl", "at_s": 160, "for_s": 80}]
    )
    depth_m = np.interp([159, 239, 290], truth["time_s"], truth["position_m"][:, 2])
    assert depth_m == pytest.approx([10, 4, 10], abs=0.5) and "altitude_unknown" in hazards_of(summary)


def test_a_wall_too_steep_to_climb_is_seen_on_the_chart(tmp_path):
    east = np.arange(-200, 610, 10)
    rows = [" ".join(f"{-depth:g}" for depth in np.interp(east, [300, 340], [45, 15]))] * 41
    header = f"ncols {len(east)}\nnrows 41\nxllcenter -200\nyllcenter -200\ncellsize 10\n"
    (tmp_path / "wall.asc").write_text(header + "\n".join(rows))
    line = {"do": "follow", "waypoints": [[0, 0, 4], [0, 450, 4]], "altitude_m": 5}
    summary, truth, _ = mission(line, terrain__grid=str(tmp_path / "wall.asc"))
    east_m = truth["position_m"][:, 1]
    assert summary["passed"] and truth["altitude_m"].min() > 2.5
    assert truth["altitude_m"][(np.abs(east_m - 60) < 5) | (np.abs(east_m - 440) < 5)].min() == pytest.approx(
        5, abs=0.5
    )


def test_a_fix_shrinks_the_error_and_leaves_no_gap_in_the_lines():
    summary, truth, outputs = fly_logged("survey", controller__period_s=0.01)
    assert summary["passed"] and [step["completed"] for step in summary["steps"]] == [True] * 6
    fix = summary["steps"][3]
    before, after = np.searchsorted(truth["time_s"], [fix["start_s"], fix["end_s"]])
    assert truth["afloat"][before:after].any() and outputs["stated_m"][after] < outputs["stated_m"][before]
    low = np.abs(truth["altitude_m"] - 5) < 0.5
    wanted = [[north, east] for north in range(0, 201, 2) for east in np.arange(7.5, 120, 15)]
    assert KDTree(outputs["position_m"][low, :2]).query(wanted)[0].max() < 0.3
    assert KDTree(truth["position_m"][low, :2]).query(wanted)[0].max() < 7.5
    assert summary["navigation"]["within_stated_percent"] > 90


def test_each_step_has_its_own_speed_depth_and_time():
    steps = [
        {"do": "goto", "to_m": [0, 0, 5]},
        {"do": "goto", "to_m": [150, 0], "depth_m": 9, "speed_mps": 2},
        {"do": "loiter", "at_m": [200, 0], "radius_m": 15, "for_s": 125},
        {"do": "surface", "for_s": 20},
        {"do": "goto", "to_m": [200, 80, 3]},
    ]
    summary, truth, outputs = mission(*steps)
    assert summary["passed"] and [step["do"] for step in summary["steps"]] == [step["do"] for step in steps]
    fast = truth[outputs["step"] == 1][-1]
    assert fast["position_m"] == pytest.approx([150, 0, 9], abs=1) and fast["motion"][0] == pytest.approx(2, rel=0.05)
    circling = truth[outputs["step"] == 2][-12_000:]["position_m"]
    assert np.hypot(circling[:, 0] - 200, circling[:, 1]) == pytest.approx(15, abs=1.5)
    assert np.ptp(truth["time_s"][(outputs["step"] == 3) & (truth["position_m"][:, 2] < 0.5)]) > 19


def test_check_gives_the_length_and_duration_that_are_flown():
    steps = [SURVEY | {"depth_m": 8, "speed_mps": 1.8}, {"do": "loiter", "for_s": 120}]
    planned = scenario("dive", mission=steps, controller__period_s=0.02)
    result = check(planned.config.mission, check_environment_of(planned))
    _, truth, outputs = mission(*steps)
    flown = truth[outputs["on_path"] > 0]
    assert result.passed and f"{result.length_m:.0f} m long" in list(check_result_as_lines("x", result))[1]
    assert result.length_m == pytest.approx(
        np.linalg.norm(np.diff(flown["position_m"], axis=0), axis=1).sum(), rel=0.03
    )
    assert result.duration_s == pytest.approx(np.ptp(flown["time_s"]), rel=0.05)


def test_check_judges_each_step_at_its_own_speed_and_depth():
    slow = scenario(
        "dive",
        mission=[SURVEY | {"altitude_m": 5, "speed_mps": 1.1}],
        sea={"current_mps": [0, 1.2], "floor_m": 99},
        duration_s=1,
    )
    failed = [
        finding.name for finding in check(slow.config.mission, check_environment_of(slow)).path if not finding.holds
    ]
    assert {"current across and against the path", "greatest depth"} <= set(failed)


def test_over_the_monterey_canyon_it_gives_up_its_altitude_in_time(reference):
    line = {"do": "follow", "waypoints": [[700, 575, 4], [-400, 575, 4]], "altitude_m": 5}
    grid = str(reference("bathymetry/monterey_canyon_head_10m.asc"))
    summary, truth, outputs = mission(line, terrain__grid=grid, plant__launch={"position_m": [720, 575]})
    altitude_m = truth["altitude_m"][outputs["kept_altitude_m"] > 0]
    assert summary["passed"] and truth["altitude_m"].min() > 3
    assert altitude_m.max() > 15 and np.mean(np.abs(altitude_m - 5) < 0.5) > 0.2


@pytest.mark.parametrize(("at_end", "warnings"), [("surface", 1), ("stop", 0)])
def test_check_warns_of_a_climb_into_the_charted_floor(at_end, warnings):
    canyon = scenario("canyon", failsafes__at_end=at_end, duration_s=1)
    assert (
        sum("could strike" in note for note in check(canyon.config.mission, check_environment_of(canyon)).notes)
        == warnings
    )
