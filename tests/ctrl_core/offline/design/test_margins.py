import dataclasses

import control
import numpy as np
import pytest

from ctrl_core.offline.design.loops import extended_loop, linearised_loops, paper_loop
from ctrl_core.offline.design.margins import margins
from ctrl_core.offline.design.trim import STATES
from ctrl_core.offline.design.tuning import margin_findings, tune_controller
from ctrl_core.onboard.kernel_config import schedule


def opened(loop):
    plant, law = (control.ss(*each, loop.period_s) for each in (loop.plant, loop.law))
    return -law[:, :STATES] * plant


def stable_with_delay(loop, delay_s):
    """By python-control alone: the loop closed through a Padé delay on every plane."""
    in_ticks = control.c2d(control.ss(control.tf(*control.pade(delay_s / loop.period_s, 6))), 1, "bilinear")
    one = control.ss(*control.ssdata(in_ticks), loop.period_s)
    delays = control.append(*[one] * loop.plant.b.shape[1])
    return np.abs(control.feedback(opened(loop) * delays, np.eye(delays.ninputs)).poles()).max() < 1


@pytest.mark.parametrize(
    ("vehicle", "speed", "preset", "which"),
    [
        ("bb2", 2.0, "paper", 0),
        ("bb2", 5.0, "paper", 0),
        ("bb2", 3.0, "extended", 0),
        ("bb2", 3.0, "extended", 1),
        ("remus100", 2.0, "extended", 0),
    ],
)
def test_a_delay_just_past_the_margin_destabilises_and_just_short_does_not(trimmed, vehicle, speed, preset, which):
    loop = linearised_loops(*trimmed(vehicle, speed, preset=preset))[which]
    delay_s = margins(loop).delay_s
    assert stable_with_delay(loop, 0.99 * delay_s)
    assert not stable_with_delay(loop, 1.01 * delay_s)


def test_margins_match_python_control_on_one_axis(trimmed):
    """With no propeller torque there is no heel, so pitch and yaw are separate single loops."""
    mission, level = trimmed({"based_on": "remus100", "propeller": {"torque": [0, 0, 0]}}, 2.0)
    loop = extended_loop(mission, level)
    radps = np.geomspace(0.02, 100, 1500)
    response = opened(loop).frequency_response(radps).complex
    np.testing.assert_allclose(loop.open_loop_response(radps), np.moveaxis(response, 2, 0), rtol=1e-5, atol=1e-5)
    axes = [control.stability_margins(control.frd(response[i, i], radps, smooth=True), True) for i in (0, 1)]
    gains, phases, _, _, crossovers, _ = (np.concatenate(each) for each in zip(*axes, strict=True))
    found = margins(loop)
    assert found.phase_deg == pytest.approx(np.abs(phases).min(), rel=0.01)
    assert found.delay_s == pytest.approx((np.radians(phases % 360) / crossovers).min(), rel=0.01)
    assert found.gain_up == pytest.approx(gains[gains > 1].min(), rel=0.01)
    assert found.gain_down == pytest.approx(gains[gains < 1].max(), rel=0.01)


@pytest.mark.parametrize("speed", [1.0, 2.0, 3.0, 4.0, 5.0])
def test_extended_keeps_half_a_second_and_30_degrees_in_calm_and_in_waves(trimmed, speed):
    loops = linearised_loops(*trimmed(speed_mps=speed, depth_m=20.0))
    assert len(loops) > 1
    found = [margins(loop) for loop in loops]
    assert min(each.delay_s for each in found) >= 0.5
    assert min(each.phase_deg for each in found) >= 30


def test_the_seaway_loop_is_deaf_at_the_encounter_frequency(trimmed):
    mission, level = trimmed()
    size = np.abs(extended_loop(mission, level, 0.6).open_loop_response(np.array([0.3, 0.6, 1.2]))).max(axis=(1, 2))
    assert size[1] < 1e-6 * min(size[0], size[2])


def test_the_papers_law_is_unstable_below_the_speed_at_which_the_planes_reverse(trimmed):
    slow = margins(paper_loop(*trimmed(speed_mps=1.2, preset="paper")))
    assert (slow.stable, slow.delay_s) == (False, 0)
    assert margins(paper_loop(*trimmed(speed_mps=1.8, preset="paper"))).stable


def test_a_law_of_the_wrong_sign_has_no_margins(trimmed):
    loop = extended_loop(*trimmed())
    assert not margins(dataclasses.replace(loop, plant=loop.plant._replace(b=-loop.plant.b))).stable


def test_extended_is_slowed_where_the_defaults_lack_margin(trimmed):
    mission, level = trimmed("remus100", 2.4)
    noisy = mission.navigation.model_copy(update={"gyro_noise_degps": 1.0})  # so the gyro is smoothed more
    mission = mission.model_copy(update={"navigation": noisy})

    def sound(flown):
        found = [margins(loop) for loop in linearised_loops(flown, level)]
        return all(each.holds for each in margin_findings(found, flown.vehicle))

    proposed = tune_controller(mission, level)
    default, _ = schedule.bandwidths(mission.controller.extended, mission.vehicle)
    assert not sound(mission)
    assert sound(mission.model_copy(update={"controller": proposed}))
    assert proposed.extended.tracking_radps < 0.9 * default.tracking_radps
