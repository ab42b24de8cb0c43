"""Dubins paths, against lengths worked out by hand, a numerical search, and numerical integration."""

import cmath
import itertools
import math

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import fsolve

from ctrl_core.offline.planning.open_water import approach_length_m
from ctrl_core.paths.bernstein import Path
from ctrl_core.paths.dubins import (
    SIDE_PAIRS,
    TurningCircle,
    arc_line_arc,
    positions_along,
    shortest_path,
    total_length_m,
)
from ctrl_core.paths.manoeuvres import Limits, Pose, connect, turn_to_point

RADIUS_M = 12.0
LIMITS = Limits(7.0, math.radians(10))


def circle(position, heading_rad, side):
    return TurningCircle.from_pose(position, np.exp(1j * heading_rad), heading_rad, side, RADIUS_M)


def shortest_from_origin(end, heading_rad):
    """Return the pieces of the shortest path to a pose, from the origin heading north."""
    return shortest_path(
        [(circle(0, 0.0, first), circle(end, heading_rad, last)) for first, last in SIDE_PAIRS], RADIUS_M
    )


def end_pose(sides, lengths):
    """Return where a path from the origin, heading north, ends. Lengths and the position are in turning radii."""
    position, heading = 0j, 0.0
    for side, length in zip(sides, lengths, strict=True):
        after = heading + side * length
        if side:
            position += side * complex(math.sin(after) - math.sin(heading), math.cos(heading) - math.cos(after))
        else:
            position += cmath.rect(length, heading)
        heading = after
    return position, heading


def length_by_search(end, heading_rad):
    """Return the least length, in turning radii, that a root finder reaches for any three pieces and many guesses."""

    def residual(lengths, sides):
        position, heading = end_pose(sides, lengths)
        return [(position - end).real, (position - end).imag, math.remainder(heading - heading_rad, math.tau)]

    best = math.inf
    for sides in itertools.product((1, 0, -1), repeat=3):
        if sides[0] == sides[1] or sides[1] == sides[2]:
            continue
        for guess in itertools.product((0.5, 2.5, 4.5), repeat=3):
            lengths = fsolve(residual, guess, (sides,), full_output=True, xtol=1e-12, maxfev=100)[0]
            lengths = np.where(sides, lengths % math.tau, lengths)
            if lengths.min() >= 0 and np.abs(residual(lengths, sides)).max() < 1e-9:
                best = min(best, lengths.sum())
    return best


def random_pose(seed):
    """Return a position in turning radii, near enough that three arcs are often shortest, and a heading."""
    random = np.random.default_rng(seed)
    return complex(*random.normal(0, 2, 2)), random.uniform(-math.pi, math.pi)


@pytest.mark.parametrize("mirror", [1, -1], ids=["starboard", "port"])
@pytest.mark.parametrize(
    ("north", "east", "heading_rad", "length"),
    [
        pytest.param(0, 0, 0, 0, id="same pose"),
        pytest.param(5, 0, 0, 5, id="straight ahead"),
        pytest.param(1, 1, math.pi / 2, math.pi / 2, id="quarter circle"),
        pytest.param(0, 2, math.pi, math.pi, id="half circle"),
        pytest.param(0, 7, math.pi, math.pi + 5, id="wide U-turn"),
        pytest.param(2, 2, 0, math.pi, id="S of two touching circles"),
        pytest.param(2, 6, 0, math.pi + 4, id="S with a line"),
        pytest.param(-5, 0, 0, math.tau + 5, id="straight astern"),
        pytest.param(0, 0, math.pi, 7 * math.pi / 3, id="about turn in three arcs"),
    ],
)
def test_known_lengths(north, east, heading_rad, length, mirror):
    pieces = shortest_from_origin(RADIUS_M * complex(north, mirror * east), mirror * heading_rad)
    assert total_length_m(pieces) == pytest.approx(RADIUS_M * length, abs=1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_a_numerical_search_finds_the_same_least_length(seed):
    end, heading_rad = random_pose(seed)
    pieces = shortest_from_origin(RADIUS_M * end, heading_rad)
    assert total_length_m(pieces) == pytest.approx(RADIUS_M * length_by_search(end, heading_rad))


def test_all_six_kinds_of_path_occur_and_end_at_the_pose():
    kinds = set()
    for end, heading_rad in map(random_pose, range(500)):
        sides, lengths_m = zip(*shortest_from_origin(RADIUS_M * end, heading_rad), strict=True)
        position, heading = end_pose(sides, np.array(lengths_m) / RADIUS_M)
        assert min(lengths_m) >= 0
        assert (position, cmath.rect(1, heading)) == pytest.approx((end, cmath.rect(1, heading_rad)))
        kinds.add(sides)
    assert kinds == {(1, 0, 1), (-1, 0, -1), (1, 0, -1), (-1, 0, 1), (1, -1, 1), (-1, 1, -1)}


@pytest.mark.parametrize(("first", "last"), SIDE_PAIRS)
def test_an_array_of_paths_ends_at_its_poses(first, last):
    ends, headings = map(np.array, zip(*map(random_pose, range(100)), strict=True))
    paths = arc_line_arc(circle(0, 0.0, first), circle(RADIUS_M * ends, headings, last), RADIUS_M, 1e-9)
    overlaps = np.abs(ends + last * 1j * np.exp(1j * headings) - first * 1j) < 2
    assert np.array_equal(np.isnan(paths.line_m), overlaps & (first != last))
    for index in np.flatnonzero(np.isfinite(paths.line_m)):
        lengths = paths.first_turn_rad[index], paths.line_m[index] / RADIUS_M, paths.last_turn_rad[index]
        position, heading = end_pose((first, 0, last), lengths)
        assert (position, cmath.rect(1, heading)) == pytest.approx((ends[index], cmath.rect(1, headings[index])))


@pytest.mark.parametrize(("error_rad", "turn_rad"), [(0.5e-9, 0), (2e-9, math.tau)])
def test_a_heading_error_costs_a_full_circle_only_beyond_the_tolerance(error_rad, turn_rad):
    path = arc_line_arc(TurningCircle.from_point(0j), circle(50, -error_rad, 1), RADIUS_M, 1e-9)
    assert path.last_turn_rad == pytest.approx(turn_rad, abs=1e-8)


def test_positions_along_arcs_match_the_integral_of_the_heading():
    at_m = np.linspace(0, 100, 100_001)
    headings = 0.7 + np.interp(at_m, [0, 20, 50, 100], [0, 2, 2, -7])
    expected = 3 - 4j + cumulative_trapezoid(np.exp(1j * headings), at_m, initial=0)
    positions = positions_along(3 - 4j, 0.7, [(20, 2), (0, 0), (30, 0), (50, -9)], at_m)
    np.testing.assert_allclose(positions, expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_the_segments_of_a_mission_have_the_length_the_ends_and_the_curvature(seed):
    end, heading_rad = random_pose(seed)
    point = np.array([RADIUS_M * end.real, RADIUS_M * end.imag, 5])
    path = Path(connect(Pose(np.array([0.0, 0, 5]), 0.0), Pose(point, heading_rad), RADIUS_M, LIMITS))
    positions, tangents, curvatures = path.sample(np.linspace(0, path.length_m, 2000))
    assert path.length_m == pytest.approx(total_length_m(shortest_from_origin(RADIUS_M * end, heading_rad)), rel=1e-5)
    assert positions[[0, -1]] == pytest.approx(np.array([[0, 0, 5], point]))
    assert tangents[[0, -1], :2] @ [1, 1j] == pytest.approx([1, cmath.rect(1, heading_rad)])
    assert np.linalg.norm(curvatures, axis=1).max() == pytest.approx(1 / RADIUS_M, rel=2e-3)


@pytest.mark.parametrize(
    ("north", "east", "length"),
    [
        pytest.param(5, 0, 5, id="ahead"),
        pytest.param(1, -4, math.pi / 2 + 3, id="to port"),
        pytest.param(-3, 2, math.pi + 3, id="astern"),
        pytest.param(0, 1, 5 * math.pi / 3 + math.sqrt(3), id="inside the turning circle"),
    ],
)
def test_a_turn_to_a_point_and_its_reverse_have_the_known_length(north, east, length):
    point = RADIUS_M * np.array([north, east, 0.0])
    path = Path(turn_to_point(Pose(np.zeros(3), 0.0), point, RADIUS_M, LIMITS))
    assert path.length_m == pytest.approx(RADIUS_M * length, rel=1e-5)
    assert approach_length_m(-point[None], np.array([math.pi]), RADIUS_M) == pytest.approx([RADIUS_M * length])
