import math

import numpy as np
import pytest

from ctrl_core.errors import InputError
from ctrl_core.paths.bernstein import Path
from ctrl_core.paths.manoeuvres import Limits
from ctrl_core.paths.weave import weave_segments
from hil.definitions.scenario import load_scenario


@pytest.mark.parametrize(
    ("radius_m", "length_m", "room_m"), [(7, 200, 1.0), (250, 7000, 30), (21, 300, 0.2), (7, 5, 1)]
)
def test_it_keeps_its_limits_and_its_band_and_ends_on_the_line(radius_m, length_m, room_m):
    start, heading = np.array([10.0, 20.0, 5.0]), 2.0
    path = Path(weave_segments(start, heading, length_m, Limits(radius_m, math.radians(10)), room_m))
    position, tangent, bend = path.sample(np.linspace(0, path.length_m, 5000))
    ahead, moved = np.array([math.cos(heading), math.sin(heading), 0]), position[-1] - start
    assert np.linalg.norm(bend, axis=1).max() < 0.6 / radius_m
    assert np.abs(tangent[:, 2]).max() < math.sin(math.radians(10))
    assert 5 - 1e-6 <= position[:, 2].min() <= position[:, 2].max() <= 5 + room_m + 1e-6
    assert tangent[[0, -1]] == pytest.approx(np.array([ahead, ahead]), abs=1e-6)
    assert moved == pytest.approx(moved @ ahead * ahead, abs=1e-4 * length_m)
    assert np.ptp(position[:, 2]) > 0.5 * room_m or length_m < radius_m


def test_the_identification_dive_goes_out_and_back_inside_its_depths():
    path = load_scenario("identification-dive").config.mission.curve
    position, tangent, bend = path.sample(np.linspace(0, path.length_m, 5000))
    assert position[:, 2].min() > 4 - 1e-6 and 5 < position[:, 2].max() < 6
    assert np.linalg.norm(bend, axis=1).max() < 0.6 / 7
    assert tangent[-1] == pytest.approx([-1, 0, 0], abs=1e-6)
    assert np.abs(position[-1, :2]) == pytest.approx([0, 2 * 1.8 * 7], abs=0.1)


def test_a_weave_too_short_to_swing_is_refused():
    with pytest.raises(InputError, match="length_m: give 49 to"):
        load_scenario("identification-dive", ["mission.0.length_m=20"])
