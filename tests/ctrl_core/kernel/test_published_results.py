"""The paper's manoeuvres, with the figures that are expected on this plant."""

import numpy as np
import pytest
from flying import CANYON, fly, fly_logged, scenario


def near(expected):
    return pytest.approx(expected, rel=0.05, abs=0.01)


@pytest.mark.parametrize(
    ("name", "speed_mps", "adaptation", "overshoot_m", "cross_track_m"),
    [
        ("depth-change", 2.0, False, 0.336, 0.469),
        ("depth-change", 2.0, True, 0.013, 0.219),
        ("depth-change", 5.0, False, 0.043, 0.307),
        ("depth-change", 5.0, True, 0, 0.351),
        ("lane-change", 2.0, False, 2.935, 3.182),
        ("lane-change", 2.0, True, 0.197, 1.197),
    ],
)
def test_the_six_manoeuvres(name, speed_mps, adaptation, overshoot_m, cross_track_m):
    summary = fly(name, speed_mps=speed_mps, controller__adaptation=adaptation)
    assert (summary["outcome"], summary["passed"]) == ("completed", True)
    assert summary["tracking"]["overshoot_m"] == near(overshoot_m)
    assert summary["tracking"]["max_cross_track_m"] == near(cross_track_m)


def test_without_the_integral_gain():
    assert fly(controller__autopilot__ki_deg_per_rad=[0, 0])["tracking"]["overshoot_m"] == near(0.78)


def test_the_canyon_path():
    tracking = fly(path__control_points=CANYON, speed_mps=3.0)["tracking"]
    assert [tracking["max_cross_track_m"], tracking["rms_cross_track_m"]] == near([2.08, 1.13])


@pytest.mark.parametrize("preset", ["paper", "extended"])
@pytest.mark.parametrize("heading_deg", [37, 90, 179.5, 180, 270])
def test_any_heading_gives_the_same_result(preset, heading_deg):
    c, s = np.cos(np.radians(heading_deg)), np.sin(np.radians(heading_deg))
    turned = np.array(scenario().config.mission.path.control_points) @ [[c, s, 0], [-s, c, 0], [0, 0, 1]]
    north = fly(controller__preset=preset)["tracking"]
    assert fly(controller__preset=preset, path__control_points=turned.tolist())["tracking"] == pytest.approx(
        north, abs=1e-6
    )


def test_the_papers_law_loses_the_boat_at_low_speed():
    summary = fly("depth-change", speed_mps=1.4)
    assert (summary["outcome"], summary["passed"]) == ("surfaced", False)


def test_a_shorter_period_gains_far_less_than_the_paper_says():
    def worst(period_s):
        _, truth, out = fly_logged("depth-change", controller__period_s=period_s, duration_s=1200)
        return np.abs(out["rate_desired_radps"][:, 0] - truth["motion"][:, 4]).max()

    assert 0 < 1 - worst(0.005) / worst(0.05) < 0.03


def test_the_score_against_a_search_of_the_path():
    summary, truth, _ = fly_logged(controller__adaptation=False)
    curve = scenario().config.mission.curve
    points = curve.sample(np.arange(0, curve.length_m, 0.05))[0]
    distances = [np.linalg.norm(points - position, axis=1).min() for position in truth["position_m"][::100]]
    assert summary["tracking"]["max_cross_track_m"] == pytest.approx(max(distances), abs=0.005)
    assert summary["fins"]["travel_deg"] == pytest.approx(np.degrees(np.abs(np.diff(truth["plane_rad"], axis=0)).sum()))
