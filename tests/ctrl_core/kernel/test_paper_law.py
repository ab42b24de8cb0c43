"""The kernel against a plain statement of the paper."""

import control
import numpy as np
import paper_reference as paper
import pytest
from flying import CANYON, STRAIGHT, scenario
from scipy.spatial.transform import Rotation

from ctrl_core import Controller, InputError, Path
from ctrl_core.kernel.binding import Kernel, ffi, lib
from ctrl_core.onboard.kernel_config.build import build_kernel_config

LEVEL = [1, 0, 0, 0]
# The table is exact for a straight path. On a curve its curvature is linear within each cell.
TABLE_TOLERANCE = 1e-7
COUPLED = {
    "model": {"a": [[-0.2, 0.05, 0.1], [0.02, -0.3, 0], [0.1, 0.1, -0.5]], "b": [[0.2, 0.02], [0.01, 0.3], [0.05, 0]],
              "c": [[1, 0.1, 0.2], [0, 1, 0.1]]},
    "filter": {"a": [[-0.5, 0.1], [0.2, -0.4]], "b": [[0.5, -0.1], [-0.2, 0.4]], "c": [[1, 0], [0, 1]]},
}  # fmt: skip


def kernel_on(points, unlimited=True, **changes):
    kernel = Kernel(build_kernel_config(scenario(path__control_points=points, **changes).config.mission))
    if unlimited:
        kernel.config.allocation.limit_rad = kernel.config.allocation.step_rad = 16 * [np.inf]
    return kernel


def step(kernel, position, rotation, velocity, rates=(0, 0, 0)):
    estimate = ffi.new("pm_estimate *")
    estimate.position_m, estimate.velocity_mps, estimate.rate_radps = list(position), list(velocity), list(rates)
    estimate.attitude = np.roll(rotation.as_quat(), 1).tolist()
    assert lib.pm_tick_law(kernel.c, estimate)
    return kernel.outputs.command


@pytest.mark.parametrize(
    ("points", "tolerance"),
    [([[0, 0, 50], [600, -900, 80], [1200, -1800, 110]], 1e-9), (CANYON, TABLE_TOLERANCE)],
    ids=["straight", "canyon"],
)
def test_guidance_over_random_states(points, tolerance):
    random, curve, kernel = np.random.default_rng(1), paper.Curve(points), kernel_on(points)
    for _ in range(150):
        gamma, rotation = random.uniform(0.02, 0.98), Rotation.random(random_state=random)
        position = curve.at(gamma) + curve.frame(gamma) @ random.normal(0, [2, 40, 40])
        velocity = rotation.apply([random.uniform(0.5, 6), *random.normal(0, 0.5, 2)])
        kernel.c.guidance.progress_m = start_m = curve.distance(gamma)
        command = step(kernel, position, rotation, velocity)
        gamma_rate, rates = paper.guidance(curve, gamma, position, rotation.as_matrix(), velocity)
        assert list(command.signals.rate_command_radps) == pytest.approx(rates, abs=tolerance)
        pace = gamma_rate * np.linalg.norm(curve.at(gamma, 1))
        assert command.progress_m - start_m == pytest.approx(0.05 * pace, abs=tolerance)


def coupled_inner_loop(y0):
    a, b, c = (np.array(COUPLED["model"][key]) for key in "abc")
    low_pass = control.ss(*(COUPLED["filter"][key] for key in "abc"), 0)
    # C·M⁻¹·Cm(sI − Am)⁻¹, realised from the inverse of s·M(s), which has the direct term CmBm.
    inverse = np.linalg.inv(c @ b)
    inverted = control.ss(a - b @ inverse @ c @ a, b @ inverse, -inverse @ c @ a, inverse)
    rate_of_output = control.ss(a, np.eye(3), c @ a, c)
    o = low_pass * inverted * rate_of_output
    return paper.InnerLoop(a, b, c, (o.A, o.B, o.C), y0)


@pytest.mark.parametrize("l1", [{}, COUPLED], ids=["the paper's", "coupled, three states"])
def test_the_inner_loop_over_random_states(l1):
    random, kernel, reference = np.random.default_rng(2), kernel_on(STRAIGHT, controller__l1=l1), None
    for _ in range(300):
        rates = random.normal(0, 0.005, 3)
        position, rotation = random.normal([0, 0, 50], 3), Rotation.from_rotvec(random.normal(0, 0.05, 3))
        command = step(kernel, position, rotation, rotation.apply([2, 0.05, -0.03]), rates)
        reference = reference or (coupled_inner_loop(rates[1:]) if l1 else paper.papers_inner_loop(rates[1:]))
        u, planes = reference.step(np.array(list(command.signals.rate_command_radps)), rates[1:])
        assert list(command.signals.rate_reference_radps) == pytest.approx(u, abs=1e-9)
        assert list(command.plane_rad[0:5]) == pytest.approx(planes, abs=1e-9)


@pytest.mark.parametrize("preset", ["paper", "extended"])
@pytest.mark.parametrize(
    ("offset", "signs"),
    [([0, 0, 2], [-1, -1, 1, 1, 1]), ([0, 2, 0], [1, -1, -1, 1])],
    ids=["too deep: rise", "to starboard: turn to port"],
)
def test_signs(preset, offset, signs):
    controller = Controller(Path([STRAIGHT]), 3.0, settings={"preset": preset})
    command = controller.step(np.add(STRAIGHT[0], offset), LEVEL, [3, 0, 0], [0, 0, 0])
    assert np.sign(command.planes_rad[: len(signs)]).tolist() == signs
    assert command.cross_track_m == pytest.approx(offset[1:])


@pytest.mark.parametrize("adaptation", [False, True])
def test_a_limited_plane_winds_nothing_up(adaptation):
    kernel = kernel_on(STRAIGHT, unlimited=False, controller__adaptation=adaptation)
    held = []
    for _ in range(2):
        for _ in range(6000):
            command = step(kernel, [0, 0, 150], Rotation.identity(), [2, 0, 0])
        held.append([*kernel.c.control.paper.integral_rad, *command.signals.l1_estimate])
        assert command.plane_rad[4] == pytest.approx(np.radians(30))
    assert held[1] == pytest.approx(held[0], abs=1e-6)
    assert abs(held[1][0]) < np.radians(30)


def test_planes_move_no_faster_than_they_can():
    command = step(kernel_on(STRAIGHT, unlimited=False), [0, 0, 150], Rotation.identity(), [2, 0, 0])
    assert np.degrees(command.plane_rad[4]) == pytest.approx(7.11 * 0.05)


def test_at_rest_the_nose_stands_in_for_the_velocity():
    tilted = Rotation.from_euler("ZYX", [0.4, 0.2, 0.3])
    _, rates = paper.guidance(
        paper.Curve([[0, 0, 50], [1, 0, 50], [2, 0, 50]]),
        0,
        np.array([0, 0, 50]),
        tilted.as_matrix(),
        tilted.apply([1e-12, 0, 0]),
    )
    assert list(step(kernel_on(STRAIGHT), [0, 0, 50], tilted, [0, 0, 0]).signals.rate_command_radps) == pytest.approx(
        rates
    )


def test_the_target_never_runs_back_or_off_the_end():
    kernel = kernel_on(STRAIGHT)
    kernel.c.guidance.progress_m = 100
    assert step(kernel, [0, 0, 50], Rotation.identity(), [2, 0, 0]).progress_m == 100
    assert step(kernel, [1e6, 0, 50], Rotation.identity(), [2, 0, 0]).progress_m == pytest.approx(5000)


@pytest.mark.parametrize("preset", ["paper", "extended"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_a_non_finite_input_changes_nothing(preset, bad):
    upset, clean = (Controller(Path([STRAIGHT]), 2.0, settings={"preset": preset}) for _ in range(2))
    good = [1, 1, 51], LEVEL, [2, 0, 0], [0, 0.001, 0]
    assert upset.step(*good) == clean.step(*good)
    with pytest.raises(InputError, match="not finite"):
        upset.step([1, 1, 51], LEVEL, [2, 0, 0], [0, bad, 0])
    assert upset.step(*good) == clean.step(*good)
