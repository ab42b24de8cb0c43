import numpy as np
import pytest
from flying import STRAIGHT, FedKernel, fly, fly_logged, hazards_of
from scipy.spatial.transform import Rotation

from ctrl_core.kernel.binding import lib

POSE = Rotation.from_euler("ZYX", [120, -25, 35], degrees=True)
MOUNT_DEG, LEVER_M = [20, -10, 45], np.array([3.0, -0.5, 1.5])
MOUNT = Rotation.from_euler("ZYX", MOUNT_DEG[::-1], degrees=True)
RATE, VELOCITY = np.array([0.02, -0.03, 0.05]), np.array([-1.0, 1.7, 0.4])


def quaternion(rotation):
    return np.roll(rotation.as_quat(), 1)


def heading_only(rotation):
    return Rotation.from_euler("Z", rotation.as_euler("ZYX")[0])


@pytest.mark.parametrize("frame", ["body", "levelled", "ned"])
def test_mounts_and_lever_arms_at_a_tilted_pose(frame):
    mount = {"rotation_deg": MOUNT_DEG, "lever_m": LEVER_M.tolist()}
    fed = FedKernel(start=False, navigation={"imu": mount, "dvl": mount, "depth": mount})
    at_sensor = VELOCITY + POSE.apply(np.cross(RATE, LEVER_M))
    axes = {"body": POSE * MOUNT, "levelled": heading_only(POSE * MOUNT), "ned": Rotation.identity()}[frame]
    fed.tick(
        quaternion(POSE * MOUNT),
        MOUNT.inv().apply(RATE),
        axes.inv().apply(at_sensor),
        ["body", "levelled", "ned"].index(frame),
        50 + POSE.apply(LEVER_M)[2],
    )
    estimate = fed.out.estimate
    assert abs(np.dot(list(estimate.attitude), quaternion(POSE))) == pytest.approx(1)
    assert list(estimate.rate_radps) == pytest.approx(RATE)
    assert list(estimate.velocity_mps) == pytest.approx(VELOCITY)
    assert estimate.position_m[2] == pytest.approx(50)


@pytest.mark.parametrize("seed", range(20))
def test_the_adaptive_lane_change_with_realistic_sensors(seed):
    summary = fly(sensors="realistic", seed=seed)
    assert summary["outcome"] == "completed"
    assert not hazards_of(summary)
    assert summary["tracking"]["overshoot_m"] < 0.61
    assert summary["navigation"]["max_horizontal_error_m"] < 0.005 * summary["tracking"]["distance_m"]


@pytest.mark.parametrize("preset", ["paper", "extended"])
@pytest.mark.parametrize("at_s", [500, 800, 1000])
def test_a_minute_without_lock_brings_no_plane_to_its_limit(preset, at_s):
    fault = {"kind": "invalid", "target": "dvl", "at_s": at_s, "for_s": 60}
    summary = fly(sensors="realistic", controller__preset=preset, faults=[fault], seed=3, plant__coefficient_spread=0.1)
    assert [e["kind"] for e in summary["events"] if e.get("hazard") == "dvl_invalid"] == ["hazard", "recovery"]
    assert summary["passed"]
    assert summary["fins"]["max_deg"] < 29


def test_it_coasts_round_a_turn_on_the_model():
    turn = [[0, 0, 50], [500, 0, 50], [900, 0, 50], [900, 500, 50], [900, 900, 50]]
    fault = {"kind": "dropout", "target": "dvl", "at_s": 230, "for_s": 100}
    summary, truth, _ = fly_logged(path__control_points=turn, speed_mps=3.0, faults=[fault], duration_s=330)
    kept_going = truth["position_m"][4600] + 100 * truth["velocity_mps"][4600]
    assert np.linalg.norm(kept_going - truth["position_m"][-1]) > 50
    assert summary["navigation"]["max_horizontal_error_m"] < 3


def test_gyro_bias_and_current_are_estimated():
    fault = {"kind": "bias", "target": "imu", "gyro_degps": 0.05, "at_s": 0}
    sensors = {"based_on": "realistic", "imu": {"gyro_bias_degps": 0}}
    _, _, out = fly_logged(
        path__control_points=STRAIGHT, sensors=sensors, faults=[fault], sea__current_mps=[0.3, -0.4], duration_s=1200
    )
    assert np.degrees(out["gyro_bias_radps"][-1]) == pytest.approx(3 * [0.05], abs=0.005)
    assert out["current_mps"][-1] == pytest.approx([0.3, -0.4], abs=0.03)


def test_a_late_ping_is_matched_with_the_attitude_that_it_was_taken_at():
    circle = [[0, 0, 50], [400, 0, 50], [400, 500, 50], [0, 500, 50]]
    summary = fly(path__control_points=circle, speed_mps=5.0, sensors={"dvl": {"rate_hz": 5, "age_s": 1.0}})
    # Taken as current, each ping would be a second's turn out: some 10 m by the end.
    assert summary["navigation"]["max_horizontal_error_m"] < 0.5


@pytest.mark.parametrize(
    ("fault", "harm"), [({"target": "dvl", "velocity_mps": 3}, 0.02), ({"target": "depth", "depth_m": 8}, 0.01)]
)
def test_a_wild_reading_is_gated(fault, harm):
    common = {"path__control_points": STRAIGHT, "sensors": "realistic", "duration_s": 60}
    _, _, clean = fly_logged(**common)
    _, _, struck = fly_logged(**common, faults=[{"kind": "bias", "at_s": 30, "for_s": 0.4, **fault}])
    assert 0 < np.abs(struck["position_m"] - clean["position_m"]).max() < harm


def test_fixes_bound_the_drift():
    sensors = {"based_on": "realistic", "imu": {"heading_bias_deg": 0.15}}
    adrift = fly(sensors=sensors)["navigation"]["max_horizontal_error_m"]
    fixed = fly(sensors={**sensors, "fix": {"rate_hz": 0.05, "noise_m": 0.5}})["navigation"]["max_horizontal_error_m"]
    assert adrift > 10
    assert fixed < 2


def test_a_wild_fix_is_refused_but_a_steady_one_wins():
    fed = FedKernel().run(5)
    east = []
    for _ in range(40):
        lib.pm_feed_fix(fed.c, fed.time_s, fed.out.estimate.position_m[0], 200, 0.5)
        fed.run(0.1)
        east.append(fed.out.estimate.position_m[1])
    assert abs(east[0]) < 0.01
    assert east[-1] == pytest.approx(200, abs=2)
