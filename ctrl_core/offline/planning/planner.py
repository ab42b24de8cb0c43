"""The planner: propose routes, the simplest first, and accept one only once every limit is proved."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.offline.planning.fairway import Fairway
from ctrl_core.offline.planning.obstacles import check_points, check_room, check_sills
from ctrl_core.offline.planning.open_water import ManoeuvreStyle, OpenWaterRoute
from ctrl_core.offline.planning.proof import Route, clearance_tolerance, prove
from ctrl_core.offline.planning.refine import refine, span_count
from ctrl_core.offline.planning.request import Blocked, Request, place
from ctrl_core.offline.planning.search import DeadEnd, Effort, Search
from ctrl_core.offline.planning.spline import Spline, segments_of
from ctrl_core.paths.turns import Limits
from ctrl_core.terrain.grid import Box, Grid
from ctrl_core.terrain.read import margin_for

# A spline on a route in one of these styles is within the limits as it stands: 1/1.25² + 1/2² is under one.
_DIRECT_STYLES = (ManoeuvreStyle(2, 4, 0.95, True), ManoeuvreStyle(1.25, 2, 0.95, True))
_ROUGH_STYLE = ManoeuvreStyle(1.05, 1, 0.97, False)
# As multiples of the rough route's length: a direct route is taken at once, or rather than a slow refinement.
_DIRECT_DETOUR, _HASTY_DETOUR = 1.05, 1.5
_SLOW_SPANS = 800
_EFFORTS = (Effort(24, 60, 0.85), Effort(40, 150, 0.97), Effort(24, 1500, 0.85))
_WIDENINGS = (1, 5, 25)
_CLEARANCE_MARGIN = 0.02
_MERGING_RADII = 0.005  # How far fewer segments may stray from the spline.
_FREE_PITCH_RAD = math.radians(60)
_FREE_RADIUS = 1 / 16  # of the limit


def plan(request: Request, read_floor: Callable[[Box, float], Grid] | None = None) -> Route:
    """A short path of continuous curvature through the request's points, which starts level.

    Args:
        request: The points and the limits.
        read_floor: In place of the request's grid: gives the floor within a distance of a box.

    Raises:
        InputError: The request makes no sense.
        Blocked: No path was found. In open water there always is one.
    """
    check_points(request)
    box = Box.round(request.points)
    near_m = max(margin_for(request.limits.min_radius_m), math.hypot(*box.size) / 2) + request.clearance_m
    if read_floor:
        request = replace(request, grid=read_floor(box, near_m))
    check_room(request)
    # Only the floor is a reason to leave the depths that were asked for.
    level = replace(request, min_depth_m=request.points[:, 2].min(), max_depth_m=request.points[:, 2].max())
    if request.grid is None and not request.fences:
        return _first_proved(_proposals(level, None, ()), level)
    rough = OpenWaterRoute(level, _ROUGH_STYLE).legs()
    with suppress(Blocked):
        return _first_proved(_direct(level, rough, _DIRECT_DETOUR), level)
    if request.grid is None:
        request = level
    elif _clears_the_floor(np.vstack(rough), request.grid, request.clearance_m):
        with suppress(Blocked):
            return _first_proved(_proposals(level, Fairway(level, near_m), _EFFORTS[:1]), level)
    return _sought_ever_wider(request, near_m, partial(read_floor, box) if read_floor else None)


def _clears_the_floor(points: Array, grid: Grid, clearance_m: float) -> bool:
    return bool(np.all(grid.floor_at(points[:, 0], points[:, 1]) - points[:, 2] > clearance_m))


def _sought_ever_wider(request: Request, near_m: float, read_floor: Callable[[float], Grid] | None) -> Route:
    tried: tuple[Request, Fairway, Blocked] | None = None
    for widening in _WIDENINGS:
        if read_floor and widening > 1:
            try:
                request = replace(request, grid=read_floor(widening * near_m))
            except InputError:  # So wide a window is over the limit.
                break
        fairway = Fairway(request, widening * near_m)
        try:
            check_sills(request, fairway)
        except Blocked as refusal:
            parted = refusal
        else:
            try:
                return _first_proved(_proposals(request, fairway, _EFFORTS[: 1 if tried else None]), request)
            except Blocked as refusal:
                tried = tried or (request, fairway, refusal)
        if not fairway.scope:
            break
    if tried:
        return _with_the_cause(*tried)
    raise parted


def _proposals(request: Request, fairway: Fairway | None, efforts: Iterable[Effort]) -> Iterator[Spline | Blocked]:
    rough = OpenWaterRoute(request, _ROUGH_STYLE).legs()
    if fairway is None:
        yield from _direct(request, rough, _DIRECT_DETOUR)
    if span_count(rough, request) > _SLOW_SPANS:
        yield from _direct(request, rough, _HASTY_DETOUR)
    if fairway is None or all(fairway.is_clear(leg[:-1], leg[1:]).all() for leg in rough):
        yield refine(rough, request, _margin_m(request, Spline.along(rough)))
        yield from _direct(request, rough, math.inf)
    if fairway is None:
        return
    for effort in efforts:
        legs = Search(request, fairway, effort).run()
        if isinstance(legs, DeadEnd):
            reached = f"it got as far as {place(legs.position)}, depth {legs.position[2]:.0f}"
            yield Blocked("clearance", legs.position, f"on the way to {request.name(legs.target)}, {reached}")
        else:
            yield refine(legs, request, _margin_m(request, Spline.along(legs)), effort.steps_per_leg)


def _direct(request: Request, rough: list[Array], detour: float) -> Iterator[Spline]:
    """Straight legs and steady turns, where they are no longer than `detour` times the rough route."""
    longest_m = detour * Spline.along(rough).length_m
    splines = [Spline.along(OpenWaterRoute(request, style).legs()) for style in _DIRECT_STYLES]
    if detour > _DIRECT_DETOUR:
        splines.sort(key=lambda spline: spline.length_m)
    return (spline for spline in splines if spline.length_m <= longest_m)


def _margin_m(request: Request, spline: Spline) -> float:
    """The room to seek beyond what is asked, so that it can be proved."""
    return max(_CLEARANCE_MARGIN * request.clearance_m, 4 * clearance_tolerance(request, spline.length_m))


def _first_proved(proposals: Iterable[Spline | Blocked], request: Request) -> Route:
    refusal = Blocked("radius", request.points[0], "no route was found")
    for proposal in proposals:
        if isinstance(proposal, Blocked):
            refusal = proposal
            continue
        stray_m = _MERGING_RADII * request.limits.min_radius_m
        if request.grid or request.fences:
            stray_m = min(stray_m, _margin_m(request, proposal) / 3)
        # Fewer segments may spoil a bound that the spline itself meets.
        for tolerance_m in (stray_m, 0):
            try:
                segments = _rounded(segments_of(proposal, request, tolerance_m), request)
                return prove(segments, request, clearance_tolerance(request, proposal.length_m))
            except Blocked as blocked:
                refusal = blocked
            except InputError as error:  # It is no path: it stalls, or has too many segments.
                refusal = Blocked("radius", request.points[0], str(error))
    raise refusal


def _rounded(segments: list[Array], request: Request) -> list[Array]:
    """Rounded before the proof, so that what is proved is what is written down."""
    shortest_m = min(float(np.linalg.norm(points[1] - points[0])) for points in segments)
    decimals = max(5 - math.floor(math.log10(max(shortest_m, 1e-4)) * 2), 3)
    segments = [np.round(points, decimals) + 0.0 for points in segments]
    for before, after in pairwise(segments):
        after[0] = before[-1]
    for points in segments:
        points[:, 2] = np.clip(points[:, 2], request.min_depth_m, request.max_depth_m)
    return segments


def _with_the_cause(request: Request, fairway: Fairway, refusal: Blocked) -> Route:
    """The water connects, and no route was found. A limit is named only if lifting it opens a way."""
    radius_m, pitch_rad = request.limits
    turning, diving = f"turn at a radius of {radius_m:g} m", f"change depth at a pitch of {math.degrees(pitch_rad):g}°"
    steep_rad, tight_m = max(pitch_rad, _FREE_PITCH_RAD), _FREE_RADIUS * radius_m
    for limit, need, lifted in (
        ("pitch", diving, Limits(radius_m, steep_rad)),
        ("radius", turning, Limits(tight_m, pitch_rad)),
        ("radius", f"{turning} and to {diving}", Limits(tight_m, steep_rad)),
    ):
        nimble = replace(request, limits=lifted)
        try:
            found = _first_proved(_proposals(nimble, fairway, _EFFORTS[1:2]), nimble)
        except Blocked:
            continue
        with suppress(Blocked):  # The search is not exhaustive, and this one may have been luckier.
            return prove(list(found.path.segments), request, clearance_tolerance(request, found.path.length_m))
        raise Blocked(limit, refusal.position, f"the search found no room to {need}: {refusal}")
    limit, what = (
        ("clearance", "the clearance")
        if fairway.is_floor_nearest(refusal.position)
        else ("fence", "the fences' margin")
    )
    raise Blocked(
        limit, refusal.position, f"the search found no way that keeps {what}, however the vehicle turns: {refusal}"
    )
