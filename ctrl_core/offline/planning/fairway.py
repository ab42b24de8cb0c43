"""A map of where, and how deep, the vehicle may go. It guides the search, and proves nothing."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from ctrl_core.arrays import Array
from ctrl_core.offline.planning.request import Request
from ctrl_core.paths.fences import room_m
from ctrl_core.terrain.distance import Indices
from ctrl_core.terrain.grid import Box, Grid
from ctrl_core.terrain.read import margin_for

# The depth given to unknown water: far above any surface.
UNKNOWN_M = -1e5

_MAX_CELLS = 1_000_000
_FEWER_CELLS, _FEW_CORNERS = 250_000, 32  # Each cell is measured against each side of each fence.
_DISTANCE_CELLS = 70_000
# With the knight's moves, a way over the cells is at most 3 % longer than a straight line.
_MOVES, _REACH = ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1)), 2
_CELLS_PER_CLEARANCE = 5
_SILL_TOLERANCE_M = 0.05

Mask = NDArray[np.bool_]
_Sill = tuple[float, tuple[Mask, Mask]]  # Its depth, and the water on each side of it.


class Fairway:
    """The greatest depth that keeps the clearance, and the room that the fences leave, within reach of the route."""

    def __init__(self, request: Request, reach_m: float) -> None:
        self._request, grid, points = request, request.grid, request.points
        near, everything = Box.round(points).widened(reach_m), _all_that_matters(request)
        box = near.within(everything) or near
        # For messages: how far a way was sought, unless there is nothing more to find beyond.
        self.scope = "" if box == everything else f" within {reach_m:,.0f} m of the route"
        box = box.within(grid.extent_m) or box if grid else box
        cells = (
            _MAX_CELLS
            if grid and sum(len(fence.corners_m) for fence in request.fences) < _FEW_CORNERS
            else _FEWER_CELLS
        )
        self._corner = np.array([box.south, box.west])
        self.step_m: float = max(
            request.clearance_m / _CELLS_PER_CLEARANCE * bool(grid), math.sqrt(math.prod(box.size) / cells)
        )
        norths, easts = (self._corner[k] + np.arange(0, box.size[k], self.step_m) for k in (0, 1))
        self._deepest = np.full((len(norths), len(easts)), -UNKNOWN_M)
        if grid:
            floor = _shoalest(grid, self.step_m).floor_at(norths[:, None], easts[None, :])
            self._deepest = _eroded(np.nan_to_num(floor, nan=UNKNOWN_M), request.clearance_m, self.step_m)
        nodes = np.stack(np.meshgrid(norths, easts, indexing="ij"), axis=-1).reshape(-1, 2)
        self._room = (room_m(request.fences, nodes) - request.fence_margin_m).reshape(self._deepest.shape)
        # The route's own points were checked exactly, so the map's roughness must not shut them in.
        for (i, j), depth in zip(self._cells(points), points[:, 2], strict=True):
            for values, least in ((self._deepest, depth), (self._room, 0)):
                around = values[i : i + 2, j : j + 2]
                np.maximum(around, least + _SILL_TOLERANCE_M, out=around)
        self._is_open = (self._deepest >= request.min_depth_m) & (self._room >= 0)
        self._waters = _labelled(self._is_open)
        self._distances: dict[int, Array] = {}
        self._sills: dict[int, _Sill | None] = {}

    def is_clear(self, start: Array, end: Array) -> Mask:
        """Whether each straight line from a row of `start` to a row of `end` keeps the clearance and the margin."""
        longest = np.linalg.norm(end - start, axis=1).max(initial=self.step_m)
        shares = np.linspace(0, 1, math.ceil(longest / self.step_m) + 1)[1:, None, None]
        along = start + shares * (end - start)
        index = np.moveaxis((along[..., :2] - self._corner) / self.step_m, -1, 0)
        is_clear = along[..., 2] <= ndimage.map_coordinates(self._deepest, index, order=1, cval=UNKNOWN_M)
        if self._request.fences:
            is_clear &= ndimage.map_coordinates(self._room, index, order=1) >= 0
        return np.asarray(is_clear.all(axis=0))

    def distance_round(self, places: Array, target: int) -> Array:
        """About the least run from each place to one of the request's points, going round what is in the way."""
        size = math.ceil(math.sqrt(self._is_open.size / _DISTANCE_CELLS))
        if target not in self._distances:
            is_open = self._is_open
            for axis in (0, 1):
                is_open = np.logical_or.reduceat(is_open, np.arange(0, is_open.shape[axis], size), axis=axis)
            goal = self._cells(self._request.points[target : target + 1])[0] // size
            self._distances[target] = size * self.step_m * _steps_to(goal, is_open)
        index = ((places[:, :2] - self._corner) / self.step_m - (size - 1) / 2).T / size
        return np.asarray(ndimage.map_coordinates(self._distances[target], index, order=1, mode="nearest"))

    def is_floor_nearest(self, position: Array) -> bool:
        """Whether the floor leaves less room at a place than the fences do."""
        cell = tuple(self._cells(position[None])[0])
        return bool(self._deepest[cell] - position[2] < self._room[cell])

    def parting(self, ends: Array) -> Array | None:
        """If no water within the band and the fences joins two points, where their waters come nearest."""
        first, second = self._waters[tuple(self._cells(ends).T)]
        if first == second:
            return None
        gap = _gap(self._waters == first, self._waters == second)
        return self._place(np.where(self._room < 0, gap, gap + gap.max()).argmin(), ends[0, 2])

    def sill(self, ends: Array) -> Array | None:
        """If the floor alone parts two points: the shoalest spot on the deepest way between them.

        The spot's depth is the greatest that keeps the clearance there. It is near UNKNOWN_M if every
        way crosses unknown water.
        """
        if (found := self._sill(ends, 2 * UNKNOWN_M, self._request.min_depth_m)) is None:
            return None
        depth_m, basins = found
        return self._place(np.where(self._deepest >= depth_m, _gap(*basins), np.inf).argmin(), depth_m)

    def rise_and_fall(self, places: Array, target: int) -> Array:
        """The least change of depth, up and down, from each place to one of the request's points, over any sill."""
        ends = self._request.points[target - 1 : target + 1]
        if target not in self._sills:
            self._sills[target] = self._sill(ends, self._request.min_depth_m, ends[:, 2].min())
        top_m = places[:, 2]
        if found := self._sills[target]:
            sill_m, (_, beyond) = found
            top_m = np.where(beyond[tuple(self._cells(places).T)], top_m, np.minimum(top_m, sill_m))
        return np.asarray(places[:, 2] - top_m + np.abs(ends[1, 2] - top_m))

    def _sill(self, ends: Array, joined_m: float, parted_m: float) -> _Sill | None:
        """Between two depths, the greatest at which two points are joined. None if they are at both."""
        cells = self._cells(ends)
        if (basins := self._basins(cells, parted_m)) is None:
            return None
        while parted_m - joined_m > _SILL_TOLERANCE_M:
            middle_m = (joined_m + parted_m) / 2
            if apart := self._basins(cells, middle_m):
                parted_m, basins = middle_m, apart
            else:
                joined_m = middle_m
        return joined_m, basins

    def _basins(self, cells: Indices, depth_m: float) -> tuple[Mask, Mask] | None:
        """The water that each cell can reach at a depth, or None if they reach each other."""
        labels = _labelled(self._deepest >= depth_m)
        first, second = labels[tuple(cells.T)]
        return None if first == second else (labels == first, labels == second)

    def _cells(self, points: Array) -> Indices:
        cells = ((points[:, :2] - self._corner) / self.step_m).astype(int)
        return np.asarray(np.clip(cells, 0, np.array(self._deepest.shape) - 1))

    def _place(self, flat_index: np.intp, depth_m: float) -> Array:
        cell = np.array(np.unravel_index(flat_index, self._deepest.shape))
        return np.append(self._corner + cell * self.step_m, depth_m)


def _all_that_matters(request: Request) -> Box:
    """A box outside which no way is allowed, or none is needed."""
    boxes = [Box.round(fence.corners_m).widened(fence.radius_m) for fence in request.fences]
    if request.grid:
        whole = request.grid.chart or request.grid.extent_m
    else:
        corners = np.vstack([request.points[:, :2], *(np.reshape(box, (2, 2)).T for box in boxes)])
        whole = Box.round(corners).widened(request.fence_margin_m + margin_for(request.limits.min_radius_m))
    for fence, box in zip(request.fences, boxes, strict=True):
        # Widened, because the map's own edge counts as rock.
        whole = whole.within(box.widened(request.clearance_m)) or whole if fence.keeps_in else whole
    return whole


def _labelled(is_water: Mask) -> Indices:
    return np.asarray(ndimage.label(is_water, structure=np.ones((3, 3)))[0])


def _gap(first: Mask, second: Mask) -> Array:
    return np.asarray(ndimage.distance_transform_edt(~first) ** 2 + ndimage.distance_transform_edt(~second) ** 2)


def _steps_to(goal: Indices, is_open: Mask) -> Array:
    """The length of the shortest way over open cells. A cell that has none takes the nearest that has."""
    number = np.arange(is_open.size).reshape(is_open.shape)
    padded = np.pad(np.where(is_open, number, -1), _REACH, constant_values=-1)

    def shifted(i: int, j: int) -> Indices:
        return np.asarray(np.roll(padded, (-i, -j), axis=(0, 1))[_REACH:-_REACH, _REACH:-_REACH])

    starts, ends, lengths = [], [], []
    for i, j in _MOVES:
        joined = is_open & (shifted(i, j) >= 0) & (shifted(int(i / 2), int(j / 2)) >= 0)
        starts.append(number[joined])
        ends.append(shifted(i, j)[joined])
        lengths.append(np.full(joined.sum(), math.hypot(i, j)))
    graph = sparse.csr_matrix(
        (np.concatenate(lengths), (np.concatenate(starts), np.concatenate(ends))), (is_open.size,) * 2
    )
    steps = csgraph.dijkstra(graph, directed=False, indices=number[tuple(goal)]).reshape(is_open.shape)
    away, nearest = ndimage.distance_transform_edt(np.isinf(steps), return_indices=True)
    return np.asarray(steps[tuple(nearest)] + away)


def _shoalest(grid: Grid, step_m: float) -> Grid:
    """The grid with every peak widened to the map's step, so that resampling cannot miss one."""
    window = [2 * math.floor(step_m / step / 2 + 0.49) + 1 for step in (grid.north_step_m, grid.east_step_m)]
    depth = ndimage.minimum_filter(np.nan_to_num(grid.depth_m, nan=UNKNOWN_M), window)
    return replace(grid, depth_m=np.where(depth == UNKNOWN_M, np.nan, depth))


def _eroded(floor: Array, radius_m: float, step_m: float) -> Array:
    """The depth of the centre of a ball that rests on the floor."""
    offsets = step_m * np.arange(-(radius_m // step_m), radius_m // step_m + 1)
    height_squared = radius_m**2 - offsets[:, None] ** 2 - offsets[None, :] ** 2
    ball = np.sqrt(np.maximum(height_squared, 0))
    return np.asarray(
        ndimage.grey_erosion(floor, footprint=height_squared >= 0, structure=ball, mode="constant", cval=UNKNOWN_M)
    )
