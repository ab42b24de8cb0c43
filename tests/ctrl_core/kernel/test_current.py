"""The split between the vehicle's own speed and the current, which the control law steers by."""

import numpy as np
import pytest
from flying import FedKernel, fly, fly_logged, hazards_of
from navigating import CASES, fly_remus, plane_rate_degps


def current_error(out, current_mps, after_s):
    return np.linalg.norm(out["current_mps"][out["mission_s"] > after_s] - current_mps, axis=1).max()


def test_against_a_strong_current_it_keeps_its_depth():
    _, truth, out = fly_logged(str(CASES / "failsafes/head-current.toml"), duration_s=30)
    assert np.abs(truth["position_m"][:, 2] - 10).max() < 0.2
    assert current_error(out, [-1.3, 0], 0) < 0.1


@pytest.mark.parametrize(
    ("from_rest", "current_mps"),
    [(False, [0.4, 0.3]), (False, [-1.5, 0]), (True, [0, 0]), (True, [0.9, 0]), (True, [-0.3, 0.4])],
)
def test_under_water_it_finds_whether_it_began_at_rest(from_rest, current_mps):
    out = fly_remus(plant__from_rest=from_rest, sea__current_mps=current_mps, duration_s=25)[2]
    assert current_error(out, current_mps, 12) < 0.15


@pytest.mark.parametrize("heading_deg", [0, 110, 230])
def test_adrift_at_the_surface_all_its_motion_is_current(heading_deg):
    launch = {"position_m": [-20, 10], "heading_deg": heading_deg}
    out = fly_remus(plant__launch=launch, navigation__start_m=[-20, 10], sea__current_mps=[0.4, -0.3], duration_s=40)[2]
    assert out["position_m"][0, :2] == pytest.approx([-20, 10])
    assert current_error(out, [0.4, -0.3], 0) < 0.15
    assert current_error(out, [0.4, -0.3], 35) < 0.05


@pytest.mark.parametrize(
    ("changes", "limit_mps"),
    [
        ({"faults": [{"kind": "foul", "at_s": 20}], "path__control_points": [[0, 0, 90], [2000, 0, 90]]}, 0.15),
        ({"faults": [{"kind": "jam", "plane": 2, "angle_deg": 20, "at_s": 20}]}, 0.2),
        ({"sea__hs_m": 2.0, "sea__tp_s": 6.0, "path__control_points": [[0, 0, 5], [2000, 0, 5]]}, 0.35),
    ],
    ids=["fouled", "jammed", "waves"],
)
def test_trouble_is_not_taken_for_current_or_for_a_bad_dvl(changes, limit_mps):
    summary, _, out = fly_remus(sea__current_mps=[0.4, 0.3], duration_s=180, **changes)
    assert out["mission_s"][-1] > 60
    assert current_error(out, [0.4, 0.3], 0) < limit_mps
    assert not [hazard for hazard in hazards_of(summary) if hazard.startswith("dvl")]


def test_a_change_of_current_is_followed():
    fed = FedKernel().run(100)
    fed.kernel.config.allocation.limit_rad = 16 * [
        0
    ]  # this vehicle does not answer its planes, so neither may the model
    assert fed.run(300, velocity=(2, 0.3, 0)).out.estimate.current_mps[1] == pytest.approx(0.3, abs=0.03)


def test_a_hull_with_quadratic_sway_damping_flies_quietly():
    assert fly(str(CASES / "vehicles/cross-flow-lane.toml"))["fins"]["mean_rate_degps"] < 1.5


def test_a_dvl_noisier_than_it_was_said_to_be_leaves_the_planes_quiet():
    assert plane_rate_degps(fly_remus(format=2, sensors="field", duration_s=80)[1][4000:]) < 1
