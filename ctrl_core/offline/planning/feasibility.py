"""Checks that find a request impossible before any search: bad points, and points that no free water connects."""

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.offline.planning.free_space import UNKNOWN_DEPTH_M, FreeSpaceMap
from ctrl_core.offline.planning.proof import clearance_tolerance
from ctrl_core.offline.planning.request import Blocked, Request, format_position
from ctrl_core.paths.bernstein import MAX_COORDINATE_M
from ctrl_core.paths.waypoints import MIN_LEG_M
from ctrl_core.terrain.grid import EVERYWHERE, Grid

MAX_WAYPOINTS = 100
MAX_SURVEY_POINTS = 2000  # points with a required heading, which do not count as waypoints


def check_points(request: Request) -> None:
    """Raise InputError if there are too many points, or one is not finite, is too far away or repeats the last."""
    if len(request.points) - len(request.headings) > MAX_WAYPOINTS + 2 or len(request.headings) > MAX_SURVEY_POINTS:
        limits = f"{MAX_WAYPOINTS} waypoints, and {MAX_SURVEY_POINTS:,} more in surveys"
        raise InputError(f"plan takes at most {limits}: split the route")
    for index, point in enumerate(request.points):
        name = request.point_name(index)
        if not np.all(np.abs(point) <= MAX_COORDINATE_M):
            raise InputError(f"{name} must be finite and within {MAX_COORDINATE_M:g} m")
        if index and np.linalg.norm(point - request.points[index - 1]) < MIN_LEG_M:
            raise InputError(f"{name} repeats {request.point_name(index - 1)}: move it, or put a waypoint between")


def check_point_clearances(request: Request) -> None:
    """Raise Blocked if a point is outside the depth band, or too near a fence, the floor or a gap in the chart."""
    for index, point in enumerate(request.points):
        name = request.point_name(index)
        if not request.min_depth_m <= point[2] <= request.max_depth_m:
            edge = np.clip(point[2], request.min_depth_m, request.max_depth_m)
            message = f"{name}, at depth {point[2]:g} m, is outside the depth band, which ends at {edge:g} m"
            raise Blocked("depth", point, message)
    for fence in request.fences:
        distances_m = fence.signed_distance_m(request.points)
        if too_near := np.flatnonzero(distances_m < request.fence_margin_m + clearance_tolerance(request, 0)).tolist():
            index = too_near[0]
            where = f"{distances_m[index]:.1f} m from a fence, and the margin is {request.fence_margin_m:g} m"
            if distances_m[index] < 0:
                where = "outside the fence" if fence.keeps_in else "in an area to keep out of"
            raise Blocked("fence", request.points[index], f"{request.point_name(index)} is {where}")
    if request.grid:
        _check_floor(request, request.grid)


def _check_floor(request: Request, grid: Grid) -> None:
    """Raise Blocked if a point is under the floor, or within the clearance of the floor or of water with no data."""
    needed = request.clearance_m + clearance_tolerance(request, 0)
    clearances = zip(
        request.points, grid.clearance(request.points), grid.conservative_clearance(request.points), strict=True
    )
    for index, (point, to_floor, to_floor_or_gap) in enumerate(clearances):
        name = request.point_name(index)
        if to_floor < 0:
            floor = grid.floor_at(point[0], point[1])
            raise Blocked("clearance", point, f"{name} is under the sea floor, which is {floor:.1f} m deep there")
        if to_floor < needed:
            message = f"{name} is {to_floor:.2f} m from the sea floor, and proving the clearance needs {needed:g} m"
            raise Blocked("clearance", point, message)
        if to_floor_or_gap < needed:
            message = f"{name} is in, or within the clearance of, water that the grid has no data for"
            if (chart := grid.chart_extent_m or grid.extent_m) != EVERYWHERE:
                message += ": it covers north {:.0f} to {:.0f} and east {:.0f} to {:.0f}".format(*chart)
            raise Blocked("coverage", point, message)


def check_connectivity(request: Request, free_space: FreeSpaceMap) -> None:
    """Raise Blocked if no free water connects a point with the next.

    The message names the floor if the floor alone separates them, and otherwise the fences.
    """
    for index in range(1, len(request.points)):
        ends = request.points[index - 1 : index + 1]
        if (gap := free_space.find_separation(ends)) is None:
            continue
        routes = f"every way from {request.point_name(index - 1)} to {request.point_name(index)}{free_space.range_text}"
        if (sill := free_space.find_sill(ends)) is None:
            fence = f"a fence, with its margin of {request.fence_margin_m:g} m"
            raise Blocked("fence", gap, f"{fence}, blocks {routes}, as at {format_position(gap)}")
        if sill[2] < UNKNOWN_DEPTH_M / 2:
            sill[2] = request.min_depth_m
            raise Blocked(
                "coverage", sill, f"{routes} meets water that the grid has no data for, as at {format_position(sill)}"
            )
        consequence = f"rising to a depth of about {sill[2]:.0f} m" if sill[2] > 0 else "leaving the water"
        raise Blocked(
            "clearance",
            sill,
            f"the sea floor blocks {routes}: at the best, near {format_position(sill)}, {request.clearance_m:g} m of "
            f"clearance means {consequence}, and the depth band starts at {request.min_depth_m:g} m",
        )
