"""What makes a request impossible before any search: its points, and water that does not connect them."""

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.offline.planning.fairway import UNKNOWN_M, Fairway
from ctrl_core.offline.planning.proof import clearance_tolerance
from ctrl_core.offline.planning.request import Blocked, Request, place
from ctrl_core.paths.bernstein import MAX_COORDINATE_M
from ctrl_core.paths.waypoints import MIN_LEG_M
from ctrl_core.terrain.grid import EVERYWHERE, Grid

MAX_WAYPOINTS = 100
MAX_SURVEY_POINTS = 2000


def check_points(request: Request) -> None:
    """Refuse points that make no sense."""
    if len(request.points) - len(request.headings) > MAX_WAYPOINTS + 2 or len(request.headings) > MAX_SURVEY_POINTS:
        limits = f"{MAX_WAYPOINTS} waypoints, and {MAX_SURVEY_POINTS:,} more in surveys"
        raise InputError(f"plan takes at most {limits}: split the route")
    for index, point in enumerate(request.points):
        name = request.name(index)
        if not np.all(np.abs(point) <= MAX_COORDINATE_M):
            raise InputError(f"{name} must be finite and within {MAX_COORDINATE_M:g} m")
        if index and np.linalg.norm(point - request.points[index - 1]) < MIN_LEG_M:
            raise InputError(f"{name} repeats {request.name(index - 1)}: move it, or put a waypoint between")


def check_room(request: Request) -> None:
    """Each point must itself be within the band, the fences and the water."""
    for index, point in enumerate(request.points):
        name = request.name(index)
        if not request.min_depth_m <= point[2] <= request.max_depth_m:
            edge = np.clip(point[2], request.min_depth_m, request.max_depth_m)
            message = f"{name}, at depth {point[2]:g} m, is outside the depth band, which ends at {edge:g} m"
            raise Blocked("depth", point, message)
    for fence in request.fences:
        rooms = fence.room_m(request.points)
        for index in np.flatnonzero(rooms < request.fence_margin_m + clearance_tolerance(request, 0)).tolist():
            where = f"{rooms[index]:.1f} m from a fence, and the margin is {request.fence_margin_m:g} m"
            if rooms[index] < 0:
                where = "outside the fence" if fence.keeps_in else "in an area to keep out of"
            raise Blocked("fence", request.points[index], f"{request.name(index)} is {where}")
    if request.grid:
        _check_floor(request, request.grid)


def _check_floor(request: Request, grid: Grid) -> None:
    needed = request.clearance_m + clearance_tolerance(request, 0)
    rooms = zip(request.points, grid.clearance(request.points), grid.sure_clearance(request.points), strict=True)
    for index, (point, to_floor, to_anything) in enumerate(rooms):
        name = request.name(index)
        if to_floor < 0:
            floor = grid.floor_at(point[0], point[1])
            raise Blocked("clearance", point, f"{name} is under the sea floor, which is {floor:.1f} m deep there")
        if to_floor < needed:
            message = f"{name} is {to_floor:.2f} m from the sea floor, and proving the clearance needs {needed:g} m"
            raise Blocked("clearance", point, message)
        if to_anything < needed:
            message = f"{name} is in, or within the clearance of, water that the grid has no data for"
            if (chart := grid.chart or grid.extent_m) != EVERYWHERE:
                message += ": it covers north {:.0f} to {:.0f} and east {:.0f} to {:.0f}".format(*chart)
            raise Blocked("coverage", point, message)


def check_sills(request: Request, fairway: Fairway) -> None:
    """Each point must connect with the next. The floor is blamed if it parts them alone, and otherwise the fences."""
    for index in range(1, len(request.points)):
        ends = request.points[index - 1 : index + 1]
        if (gap := fairway.parting(ends)) is None:
            continue
        ways = f"every way from {request.name(index - 1)} to {request.name(index)}{fairway.scope}"
        if (sill := fairway.sill(ends)) is None:
            message = f"a fence, with its margin of {request.fence_margin_m:g} m, blocks {ways}, as at {place(gap)}"
            raise Blocked("fence", gap, message)
        if sill[2] < UNKNOWN_M / 2:
            sill[2] = request.min_depth_m
            raise Blocked("coverage", sill, f"{ways} meets water that the grid has no data for, as at {place(sill)}")
        room = f"rising to a depth of about {sill[2]:.0f} m" if sill[2] > 0 else "leaving the water"
        raise Blocked(
            "clearance",
            sill,
            f"the sea floor blocks {ways}: at the best, near {place(sill)}, {request.clearance_m:g} m of "
            f"clearance means {room}, and the depth band starts at {request.min_depth_m:g} m",
        )
