import math

import numpy as np
import pytest

from ctrl_core.paths.bernstein import Path
from ctrl_core.paths.waypoints import Limits
from ctrl_core.paths.weave import weave


@pytest.mark.parametrize(
    ("radius_m", "length_m", "room_m"), [(7, 200, 1.0), (250, 7000, 30), (21, 300, 0.2), (7, 5, 1)]
)
def test_it_keeps_its_limits_and_its_band_and_ends_on_the_line(radius_m, length_m, room_m):
    start, heading = np.array([10.0, 20.0, 5.0]), 2.0
    path = Path(weave(start, heading, length_m, Limits(radius_m, math.radians(10)), room_m))
    position, tangent, bend = path.sample(np.linspace(0, path.length_m, 5000))
    ahead, moved = np.array([math.cos(heading), math.sin(heading), 0]), position[-1] - start
    assert np.linalg.norm(bend, axis=1).max() < 0.6 / radius_m
    assert np.abs(tangent[:, 2]).max() < math.sin(math.radians(10))
    assert 5 - 1e-6 <= position[:, 2].min() <= position[:, 2].max() <= 5 + room_m + 1e-6
    assert tangent[[0, -1]] == pytest.approx(np.array([ahead, ahead]), abs=1e-6)
    assert moved == pytest.approx(moved @ ahead * ahead, abs=1e-4 * length_m)
    assert np.ptp(position[:, 2]) > 0.5 * room_m or length_m < radius_m
