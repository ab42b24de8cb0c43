"""The route planner. It proposes routes, the simplest first, and returns the first whose limits are all proved.

A direct route is made of straight legs and steady turns, and needs no smoothing. A rough route turns at almost the
limits, and is then refined into a smooth one.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.offline.planning.feasibility import check_connectivity, check_point_clearances, check_points
from ctrl_core.offline.planning.free_space import FreeSpaceMap
from ctrl_core.offline.planning.open_water import ManoeuvreStyle, OpenWaterRoute
from ctrl_core.offline.planning.proof import Route, clearance_tolerance, prove
from ctrl_core.offline.planning.refine import refine, span_count
from ctrl_core.offline.planning.request import Blocked, Request, format_position
from ctrl_core.offline.planning.search import DeadEnd, Search, SearchResolution
from ctrl_core.offline.planning.spline import Spline, bezier_segments
from ctrl_core.paths.manoeuvres import Limits
from ctrl_core.terrain.grid import Box, Grid
from ctrl_core.terrain.read import chart_margin_m

# A spline on a route in one of these styles is within the limits unrefined: 1/1.25² + 1/2² is under one.
_DIRECT_STYLES = (ManoeuvreStyle(2, 4, 0.95, True), ManoeuvreStyle(1.25, 2, 0.95, True))
_ROUGH_STYLE = ManoeuvreStyle(1.05, 1, 0.97, False)
_MAX_DETOUR = 1.05  # A direct route is used at once if it is within this multiple of the rough route's length.
_MAX_DETOUR_IF_SLOW = 1.5  # The same multiple, where refinement would be slow.
_SLOW_SPANS = 800  # Refinement counts as slow for a spline of more spans than this.
_RESOLUTIONS = (SearchResolution(24, 60, 0.85), SearchResolution(40, 150, 0.97), SearchResolution(24, 1500, 0.85))
_RANGE_FACTORS = (1, 5, 25)  # Multiples of the first search range, tried in turn.
_CLEARANCE_MARGIN = 0.02  # The fraction of the clearance that is added during refinement.
_MERGE_TOLERANCE_RADII = 0.005  # How far merged segments may be from the spline, in turning radii.
# The relaxed limits that are tried, to learn which limit blocks a route.
_RELAXED_PITCH_RAD = math.radians(60)
_RELAXED_RADIUS_FRACTION = 1 / 16


def plan(request: Request, read_floor: Callable[[Box, float], Grid] | None = None) -> Route:
    """Return a short route of continuous curvature through the request's points, which starts level.

    Args:
        request: The points and the limits.
        read_floor: A function that returns the floor within a distance of a box. It replaces the request's grid.

    Raises:
        InputError: The request makes no sense.
        Blocked: No path was found. In open water there always is one.
    """
    check_points(request)
    box = Box.around(request.points)
    range_m = max(chart_margin_m(request.limits.min_radius_m), math.hypot(*box.size) / 2) + request.clearance_m
    if read_floor:
        request = replace(request, grid=read_floor(box, range_m))
    check_point_clearances(request)
    # Only the floor is a reason to leave the depths that were asked for.
    within_depths = replace(request, min_depth_m=request.points[:, 2].min(), max_depth_m=request.points[:, 2].max())
    if request.grid is None and not request.fences:
        return _first_proved_route(_propose_splines(within_depths, None, ()), within_depths)
    rough = OpenWaterRoute(within_depths, _ROUGH_STYLE).legs()
    with suppress(Blocked):
        return _first_proved_route(_direct_splines(within_depths, rough, _MAX_DETOUR), within_depths)
    if request.grid is None:
        request = within_depths
    elif _clears_the_floor(np.vstack(rough), request.grid, request.clearance_m):
        with suppress(Blocked):
            return _first_proved_route(
                _propose_splines(within_depths, FreeSpaceMap(within_depths, range_m), _RESOLUTIONS[:1]), within_depths
            )
    return _search_widening_areas(request, range_m, partial(read_floor, box) if read_floor else None)


def _clears_the_floor(points: Array, grid: Grid, clearance_m: float) -> bool:
    """Return whether the floor is more than `clearance_m` directly below every point."""
    return bool(np.all(grid.floor_at(points[:, 0], points[:, 1]) - points[:, 2] > clearance_m))


def _search_widening_areas(request: Request, range_m: float, read_floor: Callable[[float], Grid] | None) -> Route:
    """Return a route round the obstacles, searching a wider area after each failure, or raise Blocked."""
    first_failure: tuple[Request, FreeSpaceMap, Blocked] | None = None
    for factor in _RANGE_FACTORS:
        if read_floor and factor > 1:
            try:
                request = replace(request, grid=read_floor(factor * range_m))
            except InputError:  # So wide a window is over the limit.
                break
        free_space = FreeSpaceMap(request, factor * range_m)
        try:
            check_connectivity(request, free_space)
        except Blocked as blocked:
            disconnected = blocked
        else:
            try:
                return _first_proved_route(
                    _propose_splines(request, free_space, _RESOLUTIONS[: 1 if first_failure else None]), request
                )
            except Blocked as blocked:
                first_failure = first_failure or (request, free_space, blocked)
        if not free_space.range_text:
            break
    if first_failure:
        return _diagnose_failure(*first_failure)
    raise disconnected


def _propose_splines(
    request: Request, free_space: FreeSpaceMap | None, resolutions: Iterable[SearchResolution]
) -> Iterator[Spline | Blocked]:
    """Yield candidate splines, the quickest to compute first. A search that fails yields its Blocked error.

    Without a map of the free space, obstacles are ignored.
    """
    rough = OpenWaterRoute(request, _ROUGH_STYLE).legs()
    if free_space is None:
        yield from _direct_splines(request, rough, _MAX_DETOUR)
    if span_count(rough, request) > _SLOW_SPANS:
        yield from _direct_splines(request, rough, _MAX_DETOUR_IF_SLOW)
    if free_space is None or all(free_space.is_clear(leg[:-1], leg[1:]).all() for leg in rough):
        yield refine(rough, request, _extra_clearance_m(request, Spline.from_legs(rough)))
        yield from _direct_splines(request, rough, math.inf)
    if free_space is None:
        return
    for resolution in resolutions:
        legs = Search(request, free_space, resolution).run()
        if isinstance(legs, DeadEnd):
            reached = f"it got as far as {format_position(legs.position)}, depth {legs.position[2]:.0f}"
            yield Blocked("clearance", legs.position, f"on the way to {request.point_name(legs.target)}, {reached}")
        else:
            yield refine(legs, request, _extra_clearance_m(request, Spline.from_legs(legs)), resolution.steps_per_leg)


def _direct_splines(request: Request, rough: list[Array], detour: float) -> Iterator[Spline]:
    """Return the direct routes (straight legs and steady turns) within `detour` times the rough route's length."""
    longest_m = detour * Spline.from_legs(rough).length_m
    splines = [Spline.from_legs(OpenWaterRoute(request, style).legs()) for style in _DIRECT_STYLES]
    if detour > _MAX_DETOUR:
        splines.sort(key=lambda spline: spline.length_m)
    return (spline for spline in splines if spline.length_m <= longest_m)


def _extra_clearance_m(request: Request, spline: Spline) -> float:
    """Return how much more clearance to aim for than was asked, so that the requested clearance can be proved."""
    return max(_CLEARANCE_MARGIN * request.clearance_m, 4 * clearance_tolerance(request, spline.length_m))


def _first_proved_route(proposals: Iterable[Spline | Blocked], request: Request) -> Route:
    """Return the route of the first proposal whose limits can be proved, or raise the last one's Blocked error."""
    last_error = Blocked("radius", request.points[0], "no route was found")
    for proposal in proposals:
        if isinstance(proposal, Blocked):
            last_error = proposal
            continue
        max_offset_m = _MERGE_TOLERANCE_RADII * request.limits.min_radius_m
        if request.grid or request.fences:
            max_offset_m = min(max_offset_m, _extra_clearance_m(request, proposal) / 3)
        # Fewer segments may spoil a bound that the spline itself meets.
        for tolerance_m in (max_offset_m, 0):
            try:
                segments = _round_segments(bezier_segments(proposal, request, tolerance_m), request)
                return prove(segments, request, clearance_tolerance(request, proposal.length_m))
            except Blocked as blocked:
                last_error = blocked
            except InputError as error:  # It is no path: it stalls, or has too many segments.
                last_error = Blocked("radius", request.points[0], str(error))
    raise last_error


def _round_segments(segments: list[Array], request: Request) -> list[Array]:
    """Return the segments with their coordinates rounded as the scenario file will hold them.

    Each still begins exactly where the last one ends, and keeps within the request's depth limits. This is done before
    the path is proved to meet its limits, so that the path that is proved is the path that is written.
    """
    shortest_m = min(float(np.linalg.norm(points[1] - points[0])) for points in segments)
    decimals = max(5 - math.floor(math.log10(max(shortest_m, 1e-4)) * 2), 3)
    segments = [np.round(points, decimals) + 0.0 for points in segments]
    for before, after in pairwise(segments):
        after[0] = before[-1]
    for points in segments:
        points[:, 2] = np.clip(points[:, 2], request.min_depth_m, request.max_depth_m)
    return segments


def _diagnose_failure(request: Request, free_space: FreeSpaceMap, failure: Blocked) -> Route:
    """Search again with relaxed limits, and raise a Blocked error that names the limit which blocks the route.

    This is for points that free water connects, but for which the search failed. A limit is named only if relaxing it
    gives a route. If that route happens to meet the original limits too, it is returned.
    """
    radius_m, pitch_rad = request.limits
    turning, diving = f"turn at a radius of {radius_m:g} m", f"change depth at a pitch of {math.degrees(pitch_rad):g}°"
    steep_rad, tight_m = max(pitch_rad, _RELAXED_PITCH_RAD), _RELAXED_RADIUS_FRACTION * radius_m
    for limit, need, limits in (
        ("pitch", diving, Limits(radius_m, steep_rad)),
        ("radius", turning, Limits(tight_m, pitch_rad)),
        ("radius", f"{turning} and to {diving}", Limits(tight_m, steep_rad)),
    ):
        relaxed = replace(request, limits=limits)
        try:
            found = _first_proved_route(_propose_splines(relaxed, free_space, _RESOLUTIONS[1:2]), relaxed)
        except Blocked:
            continue
        with suppress(Blocked):  # The search is not exhaustive, and this one may have been luckier.
            return prove(list(found.path.segments), request, clearance_tolerance(request, found.path.length_m))
        raise Blocked(limit, failure.position, f"the search found no room to {need}: {failure}")
    limit, what = (
        ("clearance", "the clearance")
        if free_space.is_floor_nearest(failure.position)
        else ("fence", "the fences' margin")
    )
    raise Blocked(
        limit, failure.position, f"the search found no way that keeps {what}, however the vehicle turns: {failure}"
    )
