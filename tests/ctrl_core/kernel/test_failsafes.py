import numpy as np
import pytest
from flying import STRAIGHT, FedKernel, fly, fly_logged, hazards_of, scenario
from scipy.spatial.transform import Rotation

from ctrl_core.kernel.binding import MODES, ffi, lib
from hil.runners.simulation import Simulation

PRESETS = ["paper", "extended"]


def test_it_wakes_disarmed_and_stays_so():
    fed = FedKernel(start=False).run(2, depth=60)
    assert (fed.mode, fed.hazards, fed.out.command.propeller_rps) == ("disarmed", [], 0)
    assert not fed.planes.any()
    assert fed.request("follow") == ["impossible"]
    assert not fed.request("ready")
    assert not fed.request("follow")
    assert fed.run(1, depth=60).out.command.propeller_rps == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("silent", "hazard"), [("attitude", "imu_stale"), ("velocity", "dvl_stale"), ("depth", "depth_stale")]
)
def test_arming_needs_every_sensor(silent, hazard):
    fed = FedKernel().run(1, **{silent: None})
    assert fed.mode == "disarmed"
    assert fed.request("ready") == [hazard]


def test_arming_needs_the_actuators_but_can_be_told_to_do_without_the_dvl():
    fed = FedKernel(failsafes__arm_without_dvl=True)
    fed.kernel.equipment.actuators_ready = False
    assert fed.run(1, velocity=None).mode == "disarmed"
    fed.kernel.equipment.actuators_ready = True
    assert fed.run(1, velocity=None).mode == "follow"


def test_a_disarmed_vehicle_never_starts_itself_again():
    fed = FedKernel().run(1)
    fed.request("disarmed")
    assert fed.run(5).mode == "disarmed"


@pytest.mark.parametrize(("silent", "timeout_s", "mode"), [("attitude", 1, "stop"), ("depth", 3, "surface")])
def test_time_outs_from_both_sides(silent, timeout_s, mode):
    fed = FedKernel().run(1)
    assert fed.run(timeout_s - 0.1, **{silent: None}).mode == "follow"
    assert fed.run(0.2, **{silent: None}).mode == mode


def test_a_mode_is_latched_and_only_an_operator_goes_back():
    fed = FedKernel().run(1).run(3.5, depth=None)
    assert fed.request("follow") == ["depth_stale"]
    assert (fed.run(2).mode, fed.reason, fed.hazards) == ("surface", "depth_stale", [])
    assert not fed.request("follow")
    assert (fed.mode, fed.reason) == ("follow", "operator")


def test_a_milder_hazard_does_not_undo_a_graver_one():
    fed = FedKernel().run(1).run(1.5, attitude=None)
    fed.kernel.equipment.leak = True
    assert (fed.run(1).mode, fed.reason) == ("stop", "imu_stale")


@pytest.mark.parametrize(
    "reading", [{"attitude": (np.nan, 0, 0, 0)}, {"attitude": (0, 0, 0, 0)}, {"rate": (0, np.inf, 0)}]
)
def test_nonsense_from_the_imu_is_invalid_and_never_reaches_the_planes(reading):
    fed = FedKernel().run(1).run(1.5, **reading)
    assert (fed.mode, fed.reason) == ("stop", "imu_invalid")
    assert np.isfinite(fed.planes).all()


def test_a_quiet_sensor_is_not_frozen_until_the_vehicle_moves():
    fed = FedKernel(failsafes__frozen_s=2).run(30)
    assert fed.hazards == []
    fed.kernel.config.allocation.step_rad = 16 * [0]  # planes that moved would convict the IMU first
    assert "depth_frozen" in fed.run(8, velocity=(2, 0, 0.2)).hazards


@pytest.mark.parametrize(("every", "counts"), [(10, False), (2, True)])
def test_only_repeated_overruns_count(every, counts):
    fed = FedKernel()
    for tick in range(400):
        fed.tick(missed=tick % every == 0)
    assert ("overruns" in fed.hazards) == counts


@pytest.mark.parametrize(
    ("limits", "inside", "outside", "hazard"),
    [
        ({"max_depth_m": 60}, {"depth": 59.9}, {"depth": 60.1}, "too_deep"),
        ({"max_depth_m": 60}, {"velocity": (2, 0, 0.3)}, {"velocity": (2, 0, 0.36)}, "too_deep"),
        ({"min_depth_m": 40}, {"velocity": (2, 0, -0.3)}, {"velocity": (2, 0, -0.36)}, "too_shallow"),
        ({"max_pitch_deg": 20}, {"pitch": 19.5}, {"pitch": -20.5}, "pitch"),
        ({"max_cross_track_m": 5}, {"depth": 54.9}, {"depth": 55.1}, "cross_track"),
        ({"min_speed_mps": 1}, {"velocity": (1.01, 0, 0)}, {"velocity": (0.99, 0, 0)}, "too_slow"),
    ],
)
def test_limits_from_both_sides(limits, inside, outside, hazard):
    for given, expected in ((inside, False), (outside, True)):
        readings = dict(given)
        pitch = Rotation.from_euler("Y", readings.pop("pitch", 0), degrees=True)
        fed = FedKernel(failsafes={**limits, "frozen_s": 1000}, navigation__filter=False)
        fed.run(0.1, attitude=np.roll(pitch.as_quat(), 1), frame=2) if hazard == "cross_track" else None
        fed.run(61 if hazard == "too_slow" else 2.5, attitude=np.roll(pitch.as_quat(), 1), frame=2, **readings)
        assert (hazard in fed.hazards) == expected


def test_a_vehicle_launched_at_the_surface_may_dive():
    assert FedKernel(failsafes__min_depth_m=20).run(3, depth=12).mode == "follow"


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(("at_end", "mode"), [("stop", "stop"), ("hold", "hold"), ("surface", "stop")])
def test_the_end_of_the_path(preset, at_end, mode):
    summary, truth, _ = fly_logged(
        path__control_points=[[0, 0, 50], [300, 300, 50]],
        speed_mps=3.0,
        controller__preset=preset,
        failsafes__at_end=at_end,
        duration_s=900,
    )
    assert (summary["outcome"], summary["mode"]) == ("completed", mode)
    assert truth["position_m"][-1, 2] == pytest.approx(11 if at_end == "surface" else 50, abs=0.3)
    assert np.linalg.norm(truth["position_m"][-1, :2] - 300) < (750 if at_end == "hold" else np.inf)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_fence_turns_the_vehicle_back_and_keeps_it_in(preset):
    fence = {"centre_m": [0, 0], "radius_m": 1200}
    summary, truth, _ = fly_logged(
        path__control_points=STRAIGHT, speed_mps=3.0, controller__preset=preset, failsafes__fence=fence, duration_s=3000
    )
    assert hazards_of(summary).count("fence") >= 1
    assert np.linalg.norm(truth["position_m"][truth["propeller_rps"] > 0.1, :2], axis=1).max() < 1200
    assert np.abs(truth["position_m"][truth["time_s"] < 1300, 2] - 50).max() < 5


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("mode", ["hold", "surface"])
def test_a_change_of_mode_makes_no_bump(preset, mode):
    simulation = Simulation(scenario(controller__preset=preset, duration_s=850))
    simulation.run()
    kernel, command = simulation.kernel.c, simulation.kernel.outputs.command
    before = np.degrees(list(command.plane_rad))
    kernel.config.allocation.step_rad = 16 * [np.inf]  # so that the rate limit cannot hide one
    assert np.abs(before).max() > 10
    assert lib.pm_request(kernel, MODES.index(mode)).granted
    for _ in range(2):
        assert lib.pm_tick_law(kernel, ffi.addressof(kernel.outputs, "estimate"))
    assert np.abs(np.degrees(list(command.plane_rad)) - before).max() < 0.8


def test_an_action_can_be_chosen():
    summary = fly(faults=[{"kind": "leak", "at_s": 5}], failsafes__actions={"leak": "report"}, duration_s=20)
    assert (hazards_of(summary), summary["mode"], summary["passed"]) == (["leak"], "follow", True)
