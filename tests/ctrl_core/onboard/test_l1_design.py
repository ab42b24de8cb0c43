import numpy as np
import pytest

from ctrl_core import InputError
from ctrl_core.onboard.kernel_config.l1 import design_adaptation, design_l1
from ctrl_core.settings.controller import L1, System

EYE = [[1, 0], [0, 1]]


def diagonal(numerator, denominator):
    return System(numerators=2 * [numerator], denominators=2 * [denominator])


def test_the_authors_first_order_check_values():
    found = design_adaptation(np.array([[-0.1]]), np.array([[0.4]]), np.eye(1), 0.05)
    assert found.transform.item() == pytest.approx(0.4)
    assert found.inverse_phi.item() == pytest.approx(50.1251, abs=5e-5)


def test_the_authors_second_order_check_values():
    found = design_adaptation(np.array([[-0.16, -0.1024], [0.0625, 0]]), np.array([[0, 0.4096]]), np.eye(2), 0.05)
    sign = np.diag([1, np.sign(found.transform[1, 0])])  # free
    assert found.lyapunov == pytest.approx(np.array([[5.03234863, 4.8828125], [4.8828125, 20.745]]), abs=1e-8)
    assert sign @ found.transform == pytest.approx(np.array([[0, 0.4096], [2.24328969, 2.17663038]]), abs=1e-8)
    expected = np.array([[-47.44172994, 8.95117563], [48.90218547, -0.01394901]])
    assert found.inverse_phi @ sign == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"model": diagonal([0.1], [1, -0.1])}, "Am is not Hurwitz"),
        ({"model": diagonal([0.1], [1, 0])}, "Am is not Hurwitz"),
        ({"model": diagonal([1], [1, 2, 1])}, "CmBm is singular"),
        ({"model": System(a=[[-1, 0], [0, -1]], b=[[1, 1], [1, 1]], c=EYE)}, "CmBm is singular"),
        ({"model": diagonal([1, -0.01], [1, 2, 1])}, "non-minimum phase"),
        ({"filter": diagonal([0.99], [1, 1])}, r"C\(0\) ≠ I"),
        ({"filter": diagonal([0.5, 1], [1, 1])}, "C·M⁻¹ is improper"),
        ({"filter": diagonal([1, 1, 1], [1, 1])}, "C·M⁻¹ improper"),
        ({"filter": diagonal([-1], [1, -1])}, r"C\(s\) is not Hurwitz"),
        ({"model": System(a=EYE, b=[[1, 0]], c=EYE)}, r"model\.b: give a 2 × 2"),
        ({"q": [[1, 0], [0, -1]]}, "positive-definite"),
    ],
)
def test_a_design_that_breaks_a_requirement_is_refused_by_name(settings, named):
    with pytest.raises(InputError, match=named):
        design_l1(L1(**settings), 0.05)


def test_a_zero_just_inside_the_left_half_plane_is_accepted():
    design = design_l1(L1(model=diagonal([1, 0.01], [1, 2, 1]), filter=diagonal([1], [1, 1])), 0.05)
    assert design.feedforward == pytest.approx(100 * np.eye(2))
