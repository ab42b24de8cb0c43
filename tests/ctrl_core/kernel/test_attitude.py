import numpy as np
import pytest
from flying import FedKernel, fly, hazards_of
from navigating import CASES, errors_m, fly_remus
from scipy.spatial.transform import Rotation

from ctrl_core.kernel.binding import lib


def pose(*angles_deg):
    return np.roll(Rotation.from_euler("ZYX", angles_deg, degrees=True).as_quat(), 1)


def angles_deg(fed):
    return Rotation.from_quat(np.roll(list(fed.out.estimate.attitude), -1)).as_euler("ZYX", degrees=True)


def test_a_reset_of_yaw_does_not_stop_the_vehicle():
    summary = fly(str(CASES / "failsafes/yaw-reset.toml"))
    assert (hazards_of(summary), summary["mode"]) == ([], "follow")


@pytest.mark.parametrize("step_deg", [1, -15, 90, 180])
def test_a_step_of_heading_is_taken_and_its_cost_is_stated(step_deg):
    fault = {"kind": "bias", "target": "imu", "heading_deg": step_deg, "at_s": 5}
    summary, truth, out = fly_remus(faults=[fault], duration_s=60, sea__current_mps=[0.2, 0.1])
    assert hazards_of(summary) == []
    assert 1 < out["stated_m"][-1] / errors_m(truth, out)[-1] < 4
    turned = Rotation.from_euler("Z", step_deg, degrees=True).apply([0.2, 0.1, 0])[:2]
    assert out["current_mps"][-1] == pytest.approx(turned, abs=0.1)


def test_a_fix_says_which_heading_was_right():
    fault = {"kind": "bias", "target": "imu", "heading_deg": 40, "at_s": 5}
    sensors = {"based_on": "realistic", "fix": {"rate_hz": 0.1, "noise_m": 0.5}}
    _, truth, out = fly_remus(faults=[fault], sensors=sensors, duration_s=120)
    assert np.degrees(2 * np.arccos(abs(out["attitude"][-1] @ truth["attitude"][-1]))) < 1.5
    assert errors_m(truth, out)[-1] < 1.5


def test_a_spike_of_heading_costs_nothing():
    clean, struck = FedKernel().run(20), FedKernel().run(5).run(0.1, attitude=pose(30, 0, 0)).run(14.9)
    assert angles_deg(struck) == pytest.approx([0, 0, 0], abs=1e-9)
    assert struck.out.estimate.stated_m == pytest.approx(clean.out.estimate.stated_m)


def test_a_step_of_tilt_is_not_believed():
    fed = FedKernel().run(5).run(0.5, attitude=pose(0, 30, 0))
    assert angles_deg(fed) == pytest.approx([0, 0, 0], abs=1e-9)


@pytest.mark.parametrize("seconds", [0.5, 30])
@pytest.mark.parametrize("spell", ["silent", "invalid", "frozen"])
def test_an_imu_that_comes_back_is_taken_up_wherever_it_points(spell, seconds):
    fed, noise = FedKernel(failsafes__frozen_s=2), np.random.default_rng(0)
    for _ in range(200):
        fed.tick(rate=(rate := noise.normal(0, 1e-4, 3)), velocity=noise.normal([2, 0, 0], 1e-3))
    during = {"silent": {"attitude": None}, "invalid": {"attitude": (0, 0, 0, 0)}, "frozen": {"rate": rate}}[spell]
    for tick in range(round(seconds / 0.05) + 3):
        readings = (
            during if tick < seconds / 0.05 else {"attitude": pose(130, -35, 20), "rate": noise.normal(0, 1e-4, 3)}
        )
        fed.tick(velocity=noise.normal([2, 0, 0], 1e-3), **readings)
        assert not [hazard for hazard in fed.hazards if hazard.startswith("dvl")]
    assert angles_deg(fed) == pytest.approx([130, -35, 20], abs=0.01)
    assert list(fed.out.estimate.current_mps) == pytest.approx([0, 0], abs=0.05)
    assert (fed.out.estimate.stated_m > 5) == (seconds == 30)


@pytest.mark.parametrize("frame", [lib.PM_FRAME_BODY, lib.PM_FRAME_NED])
def test_declination_turns_heading_and_track_to_the_east(frame):
    fed = FedKernel(navigation__declination_deg=12.0)
    fed.kernel.config.allocation.limit_rad = 16 * [
        0
    ]  # this vehicle does not answer its planes, so neither may the model
    fed.run(10, frame=frame)
    north, east, _ = fed.out.estimate.position_m
    assert [angles_deg(fed)[0], np.degrees(np.arctan2(east, north))] == pytest.approx([12, 12], abs=0.01)
