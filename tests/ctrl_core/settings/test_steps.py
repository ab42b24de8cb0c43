"""Steps as geometry, before anything is flown."""

import math

import numpy as np
import pytest
from flying import scenario
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon
from scipy.spatial import KDTree

from ctrl_core.errors import InputError
from ctrl_core.paths.bernstein import Path
from ctrl_core.paths.manoeuvres import Limits, Pose, connect

LIMITS = Limits(7.0, math.radians(10))
GO = {"do": "goto", "to_m": [0, 0, 5]}
BOX = {"do": "survey", "area_m": [[0, 0], [100, 0], [100, 40], [0, 40]], "spacing_m": 10, "depth_m": 5}
poses = st.builds(
    lambda north, east, depth, heading: Pose(np.array([north, east, depth], float), math.radians(heading)),
    *(st.integers(-60, 60), st.integers(-60, 60), st.integers(2, 30), st.integers(-180, 180)),
)


def sampled(path):
    return path.sample(np.linspace(0, path.length_m, 20_000))


@given(poses, poses)
def test_any_two_poses_are_joined_within_the_limits(start, end):
    if not (segments := connect(start, end, 12.6, LIMITS)):
        assert start.point == pytest.approx(end.point) and start.direction == pytest.approx(end.direction)
        return
    points, tangents, bends = sampled(Path(segments))
    assert points[[0, -1]] == pytest.approx(np.array([start.point, end.point]), abs=1e-6)
    assert tangents[[0, -1], :2] @ [1, 1j] == pytest.approx([start.direction, end.direction], abs=1e-3)
    assert np.linalg.norm(bends, axis=1).max() < 1 / 7 and np.abs(tangents[:, 2]).max() <= math.sin(
        LIMITS.max_pitch_rad
    )


@pytest.mark.parametrize("spacing_m", [3, 15, 40])
@pytest.mark.parametrize(
    "area",
    [
        [[0, 0], [100, 0], [100, 50], [0, 50]],
        [[0, 0], [70, -70], [-20, -90]],
        [[0, 0], [120, 0], [120, 80], [60, 20], [0, 80]],
    ],
    ids=["box", "triangle, turning to port", "notched"],
)
def test_a_survey_covers_its_area_and_turns_only_outside_it(area, spacing_m):
    points, _, bends = sampled(
        scenario("dive", mission=[BOX | {"area_m": area, "spacing_m": spacing_m}]).config.mission.curve
    )
    polygon, anywhere = Polygon(area), np.random.default_rng(0).uniform(-100, 120, (4000, 2))
    straight = np.linalg.norm(bends, axis=1) < 1e-9
    assert straight[
        polygon.contains_points(points[:, :2], radius=-1e-3) & polygon.contains_points(points[:, :2], radius=1e-3)
    ].all()
    gaps_m, _ = KDTree(points[straight, :2]).query(anywhere[polygon.contains_points(anywhere)])
    assert gaps_m.max() < spacing_m / 2 + 0.2


def test_a_path_is_one_follow_step():
    route = {"waypoints": [[0, 0, 10], [100, 0, 15], [100, 80, 15]]}
    as_step, as_path = scenario("dive", mission=[{"do": "follow", **route}]), scenario("dive", path=route)
    assert as_step.config.mission.layout.legs == as_path.config.mission.layout.legs
    assert sampled(as_step.config.mission.curve)[0] == pytest.approx(sampled(as_path.config.mission.curve)[0])


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([], "mission"),
        ([{"to_m": [0, 0]}], "mission.0.*do: missing"),
        ([GO, {"do": "hover"}], "mission.1.*no step called 'hover'"),
        ([{"do": "fix"}], "mission.0: a mission cannot begin with it"),
        ([GO, {"do": "fix", "depth_m": 3}], "takes no depth_m"),
        ([GO, {"do": "loiter", "for_s": 60, "radius_m": 2}], "mission.1.radius_m"),
        ([GO, GO | {"to_m": [90, 0], "speed_mps": 9}], "mission.1.speed_mps"),
        ([GO | {"depth_m": 5}], "depth is given twice"),
        ([BOX | {"spacing_m": 1e-9}], "over 500 lines"),
        ([BOX | {"area_m": [[0, 0], [1, 1], [2, 2]]}], "all in line"),
        ([BOX | {"depth_m": None}], "depth_m or altitude_m"),
        ([BOX | {"altitude_m": 0.01}], "mission.0.altitude_m"),
        ([GO] * 1001, "1000"),
    ],
)
def test_what_cannot_be_flown_is_named(steps, cause):
    with pytest.raises(InputError, match=cause):
        scenario("dive", mission=steps)
