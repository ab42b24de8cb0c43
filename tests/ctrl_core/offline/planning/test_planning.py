"""The bounds, the waypoint smoother and the planner, each judged by dense sampling through SciPy."""

import tomllib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.path import Path as Outline
from scipy.interpolate import BPoly
from scipy.spatial import KDTree

from ctrl_core.errors import InputError
from ctrl_core.offline.planning import planner
from ctrl_core.offline.planning.planner import plan
from ctrl_core.offline.planning.proof import min_distance_bound, prove
from ctrl_core.offline.planning.request import Blocked, Request
from ctrl_core.paths import bernstein, bounds
from ctrl_core.paths.fences import Boundary
from ctrl_core.paths.manoeuvres import Limits
from ctrl_core.paths.waypoints import path_along_waypoints
from ctrl_core.terrain.grid import Box, Grid
from ctrl_core.terrain.raster import ChartSource
from ctrl_core.terrain.read import read_grid

LIMITS = Limits(250, np.radians(10))
ARCH = np.array([[100.0, 200, 50], [400, 200, 90], [600, 500, 20], [900, 500, 60]])


def sampled(segments, count=400):
    at = np.linspace(0, 1, count)
    curves = [BPoly(points[:, None], [0, 1]) for points in segments]
    position, first, second = (np.stack([curve(at, order) for curve in curves]) for order in range(3))
    speed = np.linalg.norm(first, axis=2, keepdims=True)
    bend = np.cross(first, second) / speed**3
    return SimpleNamespace(
        position=position.reshape(-1, 3),
        tangent=(first / speed).reshape(-1, 3),
        radius=1 / max(np.linalg.norm(bend, axis=2).max(), 1e-9),
        pitch=np.arcsin(np.abs(first[..., 2:] / speed)).max(),
        curvature_jump=np.abs(bend[1:, 0] - bend[:-1, -1]).max(initial=0),
    )


def assert_flyable(path, limits=LIMITS):
    truth = sampled(path.segments)
    assert truth.radius >= limits.min_radius_m
    assert truth.pitch <= limits.max_pitch_rad
    assert truth.curvature_jump < 0.01 / limits.min_radius_m
    return truth


def floor(shape):
    north, east = np.meshgrid(np.arange(0, 2001, 20.0), np.arange(0, 1201, 20.0), indexing="ij")
    return Grid(0, 0, 20, 20, shape(north, east) + 0 * north, "test")


@pytest.mark.parametrize("degree", [2, 3, 5, 11, 30])
def test_bounds_are_safe_and_tight(degree):
    random = np.random.default_rng(degree)
    points = np.cumsum(random.uniform([30, -60, -15], [90, 60, 15], (degree + 1, 3)), axis=0)
    truth = sampled([points], 20_000)
    assert truth.radius * 0.9998 <= bounds.min_radius_bound([points]).value <= truth.radius * (1 + 1e-12)
    assert -1e-12 <= bounds.max_pitch_bound([points]).value - truth.pitch <= 2e-5
    assert -1e-12 <= truth.position[:, 2].min() - bounds.min_depth_bound([points]).value <= 2e-4
    assert -1e-12 <= bounds.max_depth_bound([points]).value - truth.position[:, 2].max() <= 2e-4


def test_a_parabola_is_tightest_at_its_vertex():
    bound = bounds.min_radius_bound([np.array([[-100.0, 50, 0], [0, -50, 0], [100, 50, 0]])])
    assert bound == pytest.approx((100, 0.5), rel=1e-3)


def test_a_cusp_has_no_radius():
    assert bounds.min_radius_bound([np.array([[0.0, 0, 0], [90, 70, 0], [0, 70, 0], [90, 0, 0]])]).value < 1e-3


def test_a_needle_that_sampling_would_miss_is_found():
    depth = np.full((4001, 101), 100.0)
    depth[1777, 50] = 52
    line = [np.array([[100.0, 50, 50], [3900, 50, 50]])]
    bound = min_distance_bound(line, Grid(0, 0, 1, 1, depth, "needle").conservative_clearance)
    assert 1.95 <= bound.value <= 2
    assert 100 + 3800 * bound.parameter == pytest.approx(1777, abs=0.5)


@pytest.mark.parametrize("limit", ["radius", "pitch", "shallow", "deep", "clearance"])
def test_each_limit_is_proved_from_both_sides(limit):
    grid = floor(lambda north, east: 100 + 15 * np.sin(north / 70) * np.cos(east / 90))
    truth = sampled([ARCH], 3000)
    loose = Request(ARCH[[0, -1]], Limits(1, 1), grid=grid, clearance_m=1)

    def demanding(more):
        changes = {
            "radius": {"limits": Limits(truth.radius * (1 + more), 1)},
            "pitch": {"limits": Limits(1, truth.pitch * (1 - more))},
            "shallow": {"min_depth_m": truth.position[:, 2].min() * (1 + more)},
            "deep": {"max_depth_m": truth.position[:, 2].max() * (1 - more)},
            "clearance": {"clearance_m": grid.clearance(truth.position).min() * (1 + more)},
        }
        return replace(loose, **changes[limit])

    assert prove([ARCH], demanding(-3e-3)).path.length_m > 850
    with pytest.raises(Blocked) as refusal:
        prove([ARCH], demanding(1e-6))
    assert refusal.value.limit == {"shallow": "depth", "deep": "depth"}.get(limit, limit)


def smooth_waypoints(points, limits):
    return bernstein.Path(path_along_waypoints(points, limits).segments)


def test_a_survey_keeps_to_its_legs_and_cuts_its_corners():
    points = np.array([[2000 * ((k + 1) // 2 % 2), 700 * (k // 2), 50 + 5 * (k % 3)] for k in range(12)], float)
    truth = assert_flyable(smooth_waypoints(points, LIMITS))
    assert truth.position[[0, -1]] == pytest.approx(points[[0, -1]])
    assert np.linalg.norm(truth.position[:, None] - points, axis=2).min(axis=0).max() < 0.5 * 250
    assert np.linalg.norm(truth.position - points[2:4].mean(axis=0), axis=1).min() < 3


def test_a_traced_circle_is_followed_if_it_is_wide_enough():
    angles = np.radians(np.arange(0, 300, 10))
    circle = np.column_stack([np.cos(angles), np.sin(angles), angles / 50])
    truth = assert_flyable(smooth_waypoints(260 * circle, LIMITS))
    assert np.hypot(*truth.position[:, :2].T) == pytest.approx(260, abs=0.1)
    with pytest.raises(InputError, match="radius of 250 m"):
        smooth_waypoints(245 * circle, LIMITS)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([[0, 0, 50], [1000, 0, 227]], "leg to waypoint 2 slopes at 10.0°"),
        ([[0, 0, 50], [900, 0, 50], [900, 0, 50]], "waypoint 3 repeats"),
        ([[0, 0, 50], [200, 0, 50], [200, 200, 50]], "leg to waypoint 2 is 200.0 m long"),
        ([[0, 0, 50], [900, 0, 195], [900, 900, 340]], "turn at waypoint 2 slopes"),
        ([[0, 0, 50], [np.nan, 0, 50]], "waypoint 2 must be finite"),
        ([[0, 0, 50]], "give 2 to"),
    ],
)
def test_waypoints_that_cannot_be_flown_are_named(points, cause):
    with pytest.raises(InputError, match=cause):
        smooth_waypoints(points, LIMITS)


def test_a_leg_just_inside_the_pitch_limit_is_accepted():
    assert smooth_waypoints([[0, 0, 50], [1000, 0, 226]], LIMITS).length_m == pytest.approx(np.hypot(1000, 176))


def planned(request):
    found = plan(request)
    truth = assert_flyable(found.path, request.limits)
    assert truth.tangent[0, 2] == pytest.approx(0, abs=1e-12)
    assert request.min_depth_m - 1e-9 <= truth.position[:, 2].min()
    assert truth.position[:, 2].max() <= request.max_depth_m + 1e-9
    assert np.linalg.norm(truth.position[:, None] - request.points, axis=2).min(axis=0).max() < 0.05
    if request.grid:
        assert request.clearance_m <= found.min_clearance_m <= request.grid.clearance(truth.position[::5]).min()
    return found


def test_monterey_is_no_longer_than_the_route_placed_by_eye(reference):
    grid = read_grid(ChartSource(str(reference("bathymetry/monterey_canyon_head_10m.asc"))))
    ends = np.array([[290.0, 850, 85], [-950, -820, 120]])
    assert planned(Request(ends, LIMITS, 80, grid=grid, clearance_m=30)).path.length_m < 2214


def test_a_dive_on_the_spot_spirals():
    found = planned(Request(np.array([[0.0, 0, 20], [0, 0, 220]]), LIMITS))
    assert found.path.length_m < 1.1 * 2 * np.pi * 250


def test_a_hairpin_loops_through_its_waypoints_at_one_depth():
    points = np.array([[0.0, 0, 20], [1000, 0, 20], [1000, 100, 20], [0, 100, 20]])
    assert planned(Request(points, LIMITS, 20, 20)).path.length_m < 2500


ENDS = np.array([[200.0, 600, 60], [1800, 600, 60]])


def test_a_gap_in_the_data_is_gone_round():
    grid = floor(lambda north, east: np.where(np.hypot(north - 1000, east - 600) < 150, np.nan, 100))
    found = planned(Request(ENDS, LIMITS, 50, grid=grid, clearance_m=20))
    assert np.hypot(*(sampled(found.path.segments).position[:, :2] - [1000, 600]).T).min() > 170


def test_a_sill_is_crossed_if_the_band_allows_and_named_if_not():
    def ridge(north, east):
        return 100 - (50 + np.abs(east - 800) / 20) * np.exp(-(((north - 1000) / 150) ** 2))

    request = Request(ENDS, LIMITS, 27, grid=floor(ridge), clearance_m=20)
    assert planned(request).min_depth_m < 30
    with pytest.raises(Blocked, match="depth of about 30 m") as refusal:
        plan(replace(request, min_depth_m=32))
    assert refusal.value.position[:2] == pytest.approx([1000, 800], abs=25)


def dogleg(north, east):
    first, second = (np.abs(east - 600) < 60) & (north < 1060), (np.abs(north - 1000) < 60) & (east > 540)
    return np.where(first | second, 100, 0)


@pytest.mark.parametrize(
    ("shape", "goal", "limit", "cause"),
    [
        (lambda n, e: 100, [1800, 600, 40], "depth", "goal, at depth 40 m"),
        (lambda n, e: 100, [1800, 600, 81], "clearance", "goal is 19.00 m from"),
        (lambda n, e: 100, [1800, 600, 101], "clearance", "under the sea floor"),
        (lambda n, e: 100, [2100, 600, 60], "coverage", "north 0 to 2000"),
        (lambda n, e: np.where(n == 1000, np.nan, 100), [1800, 600, 60], "coverage", "no data"),
        (dogleg, [1000, 1100, 60], "radius", "radius of 250 m"),
        (lambda n, e: 4 * dogleg(n, e), [900, 600, 300], "pitch", "pitch of 10°"),
    ],
)
def test_what_blocks_a_route_is_named(shape, goal, limit, cause):
    with pytest.raises(Blocked, match=cause) as refusal:
        plan(Request(np.array([ENDS[0], goal]), LIMITS, 50, grid=floor(shape), clearance_m=20))
    assert refusal.value.limit == limit


def test_the_built_in_canyon_keeps_its_stated_clearance():
    scenario = tomllib.loads(
        (Path(__file__).parents[4] / "firmware_host/configuration/scenarios/canyon.toml").read_text()
    )
    segments = [np.array(points) for points in scenario["path"]["segments"]]
    grid = read_grid(ChartSource(scenario["terrain"]["grid"]))
    ends = np.array([segments[0][0], segments[-1][-1]])
    assert prove(segments, Request(ends, LIMITS, 90, grid=grid, clearance_m=30)).min_clearance_m < 31


REMUS = Limits(7, np.radians(10))
ZIGZAG = np.loadtxt(Path(__file__).parents[3] / "cases/routes/zigzag.csv", delimiter=",", skiprows=1)


@pytest.mark.parametrize("seed", range(40))
def test_in_open_water_there_is_always_a_path(seed, monkeypatch):
    """Legs of 0.003 to 300 radii, at any angle. Refinement only shortens the path, and is slow, so it fails here."""
    monkeypatch.setattr(planner, "refine", lambda *_: Blocked("radius", np.zeros(3), "not tried"))
    random = np.random.default_rng(seed)
    radius, count = random.choice([1.0, 7, 250]), random.integers(1, 6)
    turns = np.where(random.random(count) < 0.3, random.choice([0, 90, 180], count), random.uniform(-180, 180, count))
    legs = radius * 10 ** random.uniform(-2.5, 2.5, count) * np.exp(1j * np.radians(turns.cumsum()))
    places = np.append(0, legs.cumsum()) + random.choice([0, 4e6])
    depths = 10 + (random.random() < 0.6) * radius * 10 ** random.uniform(-3, 0.5) * random.random(count + 1)
    limits = Limits(radius, np.radians(random.choice([3, 10, 30, 60])))
    planned(Request(np.column_stack([places.real, places.imag, depths]), limits, depths.min(), depths.max()))


def test_a_straight_leg_is_one_segment():
    ends = np.array([[200.0, 100, 60], [1800, 900, 60]])
    for grid in (None, floor(lambda north, east: 100)):
        (segment,) = planned(Request(ends, REMUS, grid=grid, clearance_m=5)).path.segments
        assert segment.tolist() == ends.tolist()
    path = planned(Request(ZIGZAG, REMUS)).path
    assert sum(len(points) == 2 and np.ptp(points[:, 0]) > 170 for points in path.segments) == 5
    assert len(path.segments) < 30 and path.length_m < 1.06 * 5 * np.hypot(200, 20)


def circle(north, east, radius, keeps_in=False):
    return Boundary(keeps_in, np.array([[north, east]], float), radius)


def outline(corners, keeps_in=False):
    return Boundary(keeps_in, np.array(corners, float))


CUP = [[100, -80], [220, -80], [220, 80], [100, 80], [100, 70], [210, 70], [210, -70], [100, -70]]
ELL = [[-40, -40], [340, -40], [340, 340], [260, 340], [260, 40], [-40, 40]]


@pytest.mark.parametrize(("fence", "goal"), [(outline(CUP), [300, 0, 10]), (outline(ELL, True), [300, 300, 10])])
def test_a_polygon_is_gone_round_with_its_margin(fence, goal):
    found = planned(Request(np.array([[0.0, 0, 10], goal]), REMUS, 10, 10, fences=(fence,), fence_margin_m=8))
    places, ring = sampled(found.path.segments).position[:, :2], np.vstack([fence.corners_m, fence.corners_m[0]])
    assert np.all(Outline(ring).contains_points(places) == fence.keeps_in)
    nearest_m = KDTree(np.linspace(ring[:-1], ring[1:], 2000).reshape(-1, 2)).query(places)[0].min()
    assert 8 <= found.min_fence_distance_m <= nearest_m < 9
    assert any(len(points) == 2 for points in found.path.segments) and len(found.path.segments) < 20


def test_a_zigzag_is_searched_round_a_circle_and_keeps_its_lines():
    request = Request(ZIGZAG[:5], REMUS, 5, fences=(circle(100, 10, 5),), fence_margin_m=3, survey_lines=frozenset([2]))
    found = planned(request)
    assert np.hypot(*(sampled(found.path.segments).position[:, :2] - [100, 10]).T).min() >= 8
    assert (found.min_depth_m, found.max_depth_m) == (10, 10)
    line = sampled(found.path.segments[found.waypoint_joints[2] : found.waypoint_joints[3]]).position
    assert line[:, 1] == pytest.approx(40 + line[:, 0] / 10, abs=0.01)


@pytest.mark.parametrize(
    ("fences", "cause"),
    [
        ([circle(1800, 600, 50)], "goal is in an area to keep out of"),
        ([circle(0, 600, 1000, True)], "goal is outside the fence"),
        ([circle(1800, 700, 95)], "goal is 5.0 m from a fence"),
        ([outline([[900, -50], [950, -50], [950, 1300], [900, 1300]])], "a fence.*blocks every way"),
    ],
)
def test_a_fence_that_blocks_a_route_is_named(fences, cause):
    grid = floor(lambda north, east: 100)
    with pytest.raises(Blocked, match=cause) as refusal:
        plan(Request(ENDS, LIMITS, 50, grid=grid, clearance_m=20, fences=tuple(fences), fence_margin_m=10))
    assert refusal.value.limit == "fence"


def test_a_way_round_that_lies_far_from_a_short_route_is_found():
    wall = floor(lambda north, east: np.where((np.abs(north - 1000) < 30) & (east < 1000), 0, 100))
    ends, asked = np.array([[900.0, 100, 50], [1100, 100, 50]]), []
    found = plan(Request(ends, REMUS, 40, 60, clearance_m=15), lambda *window: asked.append(window) or wall)
    assert 1800 < found.path.length_m < 2000
    assert asked == [(Box(900, 1100, 100, 100), 515), (Box(900, 1100, 100, 100), 2575)]


def test_pitch_is_not_blamed_where_there_is_room_to_circle_up_over_a_wall():
    wall = floor(lambda north, east: np.where(north == 1000, 20, 100))
    ends = np.array([[940.0, 600, 50], [1060, 600, 50]])
    assert planned(Request(ends, Limits(20, np.radians(10)), 2, grid=wall, clearance_m=10)).min_depth_m < 10
