import itertools

import numpy as np
import paper_reference as paper
import pytest
from flying import CANYON, scenario
from scipy.interpolate import BPoly

from ctrl_core import InputError, Path
from ctrl_core.kernel.binding import Kernel, ffi, lib
from ctrl_core.onboard.kernel_config.build import build_kernel_config


def table_of(**route):
    kernel, target = Kernel(build_kernel_config(scenario(path=route).config.mission)), ffi.new("pm_target *")

    def at(distance_m):
        lib.pm_path_at(ffi.addressof(kernel.c, "path"), distance_m, target)
        frame = np.column_stack([list(target.tangent), list(target.normal), list(target.binormal)])
        return np.array(list(target.position_m)), frame

    return at, kernel.c.path.length_m


def test_the_table_follows_the_integrated_frame():
    curve, (at, length_m) = paper.Curve(CANYON), table_of(control_points=CANYON)
    assert length_m == pytest.approx(curve.distance(1), abs=1e-6)
    for gamma in np.linspace(0, 1, 23):
        position, frame = at(curve.distance(gamma))
        assert position == pytest.approx(curve.at(gamma), abs=1e-6)
        assert frame == pytest.approx(curve.frame(gamma), abs=1e-8)


@pytest.mark.parametrize("degree", [200, 1000])
def test_high_degrees(degree):
    # Evenly spaced abscissae and squared ones give a line and a parabola at every degree.
    j = np.arange(degree + 1)
    points = np.column_stack([3000 * j / degree, 400 * j * (j - 1) / (degree * (degree - 1)), np.full(degree + 1, 50)])
    path = Path([points])
    position = path.sample(np.linspace(0, path.length_m, 50))[0]
    assert position[:, 1] == pytest.approx(400 * (position[:, 0] / 3000) ** 2, abs=1e-7)


def test_a_chain_is_the_curve_that_it_was_cut_from():
    whole = BPoly(np.array(CANYON[:4], dtype=float)[:, None], [0, 1])
    cuts = [0, 0.1, 0.55, 1]
    chain = [
        [whole(a), whole(a) + (b - a) / 3 * whole(a, 1), whole(b) - (b - a) / 3 * whole(b, 1), whole(b)]
        for a, b in itertools.pairwise(cuts)
    ]
    (one, length_m), (many, _) = table_of(control_points=CANYON[:4]), table_of(segments=np.array(chain).tolist())
    for distance_m in np.linspace(0, length_m, 30):
        assert many(distance_m)[0] == pytest.approx(one(distance_m)[0], abs=1e-6)
        assert many(distance_m)[1] == pytest.approx(one(distance_m)[1], abs=1e-7)


@pytest.mark.parametrize(
    "points",
    [
        [[0, 0, 50], [300, 100, 50], [600, -100, 50], [900, 0, 50]],
        [[0, 0, 50], [200, 0, 50], [200, 0, 300], [200, 0, 600]],
    ],
    ids=["through an inflection", "into the vertical"],
)
def test_the_frame_of_a_plane_curve_never_flips(points):
    at, length_m = table_of(control_points=points)
    fixed = 2 if points[-1][2] == 50 else 1
    for distance_m in np.linspace(0, length_m, 60):
        assert at(distance_m)[1][:, fixed] == pytest.approx(np.eye(3)[fixed], abs=1e-9)


def test_looking_beyond_the_ends_stays_on_the_table():
    at, _ = table_of(control_points=CANYON)
    for distance_m, end in ((-5, 0), (np.nan, 0), (1e300, -1), (np.inf, -1)):
        assert at(distance_m)[0] == pytest.approx(CANYON[end])


@pytest.mark.parametrize(
    ("segments", "named"),
    [
        ([[[0, 0, 0]]], "2 to 1001 control points"),
        ([np.arange(3006).reshape(-1, 3)], "2 to 1001 control points"),
        ([[[0, 0, 0], [0, 0, 0], [9, 0, 0]]], "stalls near control point 1"),
        ([[[0, 0, 0], [9, 0, 0], [1, 0, 0]]], "stalls near control point 2"),
        ([[[0, 0, 0], [0, 0, 0]]], "stalls"),
        ([[[0, 0, 0], [np.nan, 0, 0]]], "finite"),
        ([[[0, 0], [1, 1]]], "triples"),
        ([[[0, 0, 0], [9, 0, 0]], [[9, 1, 0], [19, 1, 0]]], "starts 1 m from"),
        ([[[0, 0, 0], [9, 0, 0]], [[9, 0, 0], [19, 0.1, 0]]], "corner of 0.6°"),
    ],
)
def test_refusals(segments, named):
    with pytest.raises(InputError, match=named):
        Path(segments)


def test_a_corner_just_inside_the_limit_is_accepted():
    assert Path([[[0, 0, 0], [9, 0, 0]], [[9, 0, 0], [19, 0.08, 0]]]).length_m == pytest.approx(19, abs=1e-3)
