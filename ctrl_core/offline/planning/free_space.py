"""A grid map of the free space: where, and how deep, the vehicle may go. It guides the search, and proves nothing.

A sill is the shallowest place on the deepest route between two points, such as the lowest part of a ridge.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from ctrl_core.arrays import Array
from ctrl_core.offline.planning.request import Request
from ctrl_core.paths.fences import distance_to_fences_m
from ctrl_core.terrain.distance import Indices
from ctrl_core.terrain.grid import Box, Grid
from ctrl_core.terrain.read import chart_margin_m

# The depth given to unknown water: far above any surface.
UNKNOWN_DEPTH_M = -1e5

_MAX_CELLS = 1_000_000
# Each cell is measured against each side of each fence. So the map is smaller if the fences have many corners, and
# also if there is no floor.
_MANY_CORNERS = 32
_REDUCED_CELLS = 250_000
_DISTANCE_CELLS = 70_000  # in the coarser map of distances round obstacles
# With the knight's moves, a route over the cells is at most 3 % longer than a straight line.
_MOVES = ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1))
_LONGEST_MOVE = 2  # in cells, along one axis
_CELLS_PER_CLEARANCE = 5  # the finest resolution: this many cells in the distance of the clearance
_SILL_TOLERANCE_M = 0.05

Mask = NDArray[np.bool_]
_Sill = tuple[float, tuple[Mask, Mask]]  # Its depth, and the water on each side of it.


class FreeSpaceMap:
    """A map, within `range_m` of the request's points, of the greatest safe depth and the distance to the fences."""

    def __init__(self, request: Request, range_m: float) -> None:
        self._request, grid, points = request, request.grid, request.points
        near, whole = Box.around(points).with_margin(range_m), _search_bounds(request)
        box = near.intersection(whole) or near
        # For messages: how far the map extends. It is empty if a wider map would show nothing more.
        self.range_text = "" if box == whole else f" within {range_m:,.0f} m of the route"
        box = box.intersection(grid.extent_m) or box if grid else box
        cells = (
            _MAX_CELLS
            if grid and sum(len(fence.corners_m) for fence in request.fences) < _MANY_CORNERS
            else _REDUCED_CELLS
        )
        self._corner = np.array([box.south, box.west])
        self.step_m: float = max(
            request.clearance_m / _CELLS_PER_CLEARANCE * bool(grid), math.sqrt(math.prod(box.size) / cells)
        )
        norths, easts = (self._corner[k] + np.arange(0, box.size[k], self.step_m) for k in (0, 1))
        self._max_depth_m = np.full((len(norths), len(easts)), -UNKNOWN_DEPTH_M)
        if grid:
            floor = _widen_peaks(grid, self.step_m).floor_at(norths[:, None], easts[None, :])
            self._max_depth_m = _max_safe_depth(
                np.nan_to_num(floor, nan=UNKNOWN_DEPTH_M), request.clearance_m, self.step_m
            )
        nodes = np.stack(np.meshgrid(norths, easts, indexing="ij"), axis=-1).reshape(-1, 2)
        self._beyond_margin_m = (distance_to_fences_m(request.fences, nodes) - request.fence_margin_m).reshape(
            self._max_depth_m.shape
        )
        # The route's own points were checked exactly, so the map's coarse cells must not block them.
        for (i, j), depth in zip(self._cell_indices(points), points[:, 2], strict=True):
            for values, needed in ((self._max_depth_m, depth), (self._beyond_margin_m, 0)):
                around = values[i : i + 2, j : j + 2]
                np.maximum(around, needed + _SILL_TOLERANCE_M, out=around)
        self._is_open = (self._max_depth_m >= request.min_depth_m) & (self._beyond_margin_m >= 0)
        self._regions = _label_regions(self._is_open)
        self._distances: dict[int, Array] = {}
        self._sills: dict[int, _Sill | None] = {}

    def is_clear(self, start: Array, end: Array) -> Mask:
        """Return whether each line from a row of `start` to a row of `end` keeps the clearance and the fence margin."""
        longest = np.linalg.norm(end - start, axis=1).max(initial=self.step_m)
        fractions = np.linspace(0, 1, math.ceil(longest / self.step_m) + 1)[1:, None, None]
        along = start + fractions * (end - start)
        index = np.moveaxis((along[..., :2] - self._corner) / self.step_m, -1, 0)
        is_clear = along[..., 2] <= ndimage.map_coordinates(self._max_depth_m, index, order=1, cval=UNKNOWN_DEPTH_M)
        if self._request.fences:
            is_clear &= ndimage.map_coordinates(self._beyond_margin_m, index, order=1) >= 0
        return np.asarray(is_clear.all(axis=0))

    def distance_around_obstacles(self, positions: Array, target: int) -> Array:
        """Return the approximate horizontal distance, round obstacles, from each position to point number `target`."""
        block = math.ceil(math.sqrt(self._is_open.size / _DISTANCE_CELLS))
        if target not in self._distances:
            is_open = self._is_open
            for axis in (0, 1):
                is_open = np.logical_or.reduceat(is_open, np.arange(0, is_open.shape[axis], block), axis=axis)
            goal = self._cell_indices(self._request.points[target : target + 1])[0] // block
            self._distances[target] = block * self.step_m * _distances_to_cell(goal, is_open)
        index = ((positions[:, :2] - self._corner) / self.step_m - (block - 1) / 2).T / block
        return np.asarray(ndimage.map_coordinates(self._distances[target], index, order=1, mode="nearest"))

    def is_floor_nearest(self, position: Array) -> bool:
        """Return whether a position is nearer to breaking the floor's clearance than to breaking the fences' margin."""
        cell = tuple(self._cell_indices(position[None])[0])
        return bool(self._max_depth_m[cell] - position[2] < self._beyond_margin_m[cell])

    def find_separation(self, ends: Array) -> Array | None:
        """Return where the free regions round two points come nearest to each other, or None if they are connected.

        Free water is within the depth band and the fences. A place that a fence blocks is preferred.
        """
        first, second = self._regions[tuple(self._cell_indices(ends).T)]
        if first == second:
            return None
        gap = _squared_gap(self._regions == first, self._regions == second)
        return self._cell_position(np.where(self._beyond_margin_m < 0, gap, gap + gap.max()).argmin(), ends[0, 2])

    def find_sill(self, ends: Array) -> Array | None:
        """Return the position of the sill between two points, or None if the floor alone does not separate them.

        Its depth is the greatest that keeps the clearance there. That is near UNKNOWN_DEPTH_M if every route crosses
        water that has no data.
        """
        if (found := self._bisect_sill(ends, 2 * UNKNOWN_DEPTH_M, self._request.min_depth_m)) is None:
            return None
        depth_m, regions = found
        return self._cell_position(
            np.where(self._max_depth_m >= depth_m, _squared_gap(*regions), np.inf).argmin(), depth_m
        )

    def vertical_distance(self, positions: Array, target: int) -> Array:
        """Return the least climb plus descent from each position to point number `target`, passing over any sill."""
        ends = self._request.points[target - 1 : target + 1]
        if target not in self._sills:
            self._sills[target] = self._bisect_sill(ends, self._request.min_depth_m, ends[:, 2].min())
        top_m = positions[:, 2]
        if found := self._sills[target]:
            sill_m, (_, beyond) = found
            top_m = np.where(beyond[tuple(self._cell_indices(positions).T)], top_m, np.minimum(top_m, sill_m))
        return np.asarray(positions[:, 2] - top_m + np.abs(ends[1, 2] - top_m))

    def _bisect_sill(self, ends: Array, connected_m: float, separated_m: float) -> _Sill | None:
        """Return the sill between two points: the greatest depth at which free water joins them.

        It comes with the two separate regions of free water that the points are in just below that depth.
        The depth is found by bisection between `connected_m` and the deeper `separated_m`. The result is None if the
        points are connected even at `separated_m`.
        """
        cells = self._cell_indices(ends)
        if (regions := self._separate_regions(cells, separated_m)) is None:
            return None
        while separated_m - connected_m > _SILL_TOLERANCE_M:
            middle_m = (connected_m + separated_m) / 2
            if apart := self._separate_regions(cells, middle_m):
                separated_m, regions = middle_m, apart
            else:
                connected_m = middle_m
        return connected_m, regions

    def _separate_regions(self, cells: Indices, depth_m: float) -> tuple[Mask, Mask] | None:
        """Return the region that each of two cells can reach at a depth, or None if they can reach each other."""
        labels = _label_regions(self._max_depth_m >= depth_m)
        first, second = labels[tuple(cells.T)]
        return None if first == second else (labels == first, labels == second)

    def _cell_indices(self, points: Array) -> Indices:
        """Return the row and column of the map's cell for each point, or of the nearest cell if it is off the map."""
        cells = ((points[:, :2] - self._corner) / self.step_m).astype(int)
        return np.asarray(np.clip(cells, 0, np.array(self._max_depth_m.shape) - 1))

    def _cell_position(self, flat_index: np.intp, depth_m: float) -> Array:
        """Return the north and east of the cell with a flat index, followed by the given depth."""
        cell = np.array(np.unravel_index(flat_index, self._max_depth_m.shape))
        return np.append(self._corner + cell * self.step_m, depth_m)


def _search_bounds(request: Request) -> Box:
    """Return the bounding box outside which a route is either not allowed or never needed."""
    boxes = [Box.around(fence.corners_m).with_margin(fence.radius_m) for fence in request.fences]
    if request.grid:
        whole = request.grid.chart_extent_m or request.grid.extent_m
    else:
        corners = np.vstack([request.points[:, :2], *(np.reshape(box, (2, 2)).T for box in boxes)])
        whole = Box.around(corners).with_margin(request.fence_margin_m + chart_margin_m(request.limits.min_radius_m))
    for fence, box in zip(request.fences, boxes, strict=True):
        # Widened, because the map's own edge counts as rock.
        whole = whole.intersection(box.with_margin(request.clearance_m)) or whole if fence.keeps_in else whole
    return whole


def _label_regions(is_water: Mask) -> Indices:
    """Return a label for each cell, which is the same within each connected region of water, and 0 elsewhere."""
    return np.asarray(ndimage.label(is_water, structure=np.ones((3, 3)))[0])


def _squared_gap(first: Mask, second: Mask) -> Array:
    """Return each cell's sum of squared distances to two regions. It is least midway across their narrowest gap."""
    return np.asarray(ndimage.distance_transform_edt(~first) ** 2 + ndimage.distance_transform_edt(~second) ** 2)


def _distances_to_cell(goal: Indices, is_open: Mask) -> Array:
    """Return each cell's shortest distance to the goal over open cells, in cells, by Dijkstra's algorithm.

    A cell with no route to the goal takes the value of the nearest cell that has one, plus the distance to it.
    """
    number = np.arange(is_open.size).reshape(is_open.shape)
    padded = np.pad(np.where(is_open, number, -1), _LONGEST_MOVE, constant_values=-1)

    def neighbours(i: int, j: int) -> Indices:
        """Return the number of the cell that is `i` rows and `j` columns from each cell, or -1 if it is not open."""
        return np.asarray(
            np.roll(padded, (-i, -j), axis=(0, 1))[_LONGEST_MOVE:-_LONGEST_MOVE, _LONGEST_MOVE:-_LONGEST_MOVE]
        )

    starts, ends, lengths = [], [], []
    for i, j in _MOVES:
        joined = is_open & (neighbours(i, j) >= 0) & (neighbours(int(i / 2), int(j / 2)) >= 0)
        starts.append(number[joined])
        ends.append(neighbours(i, j)[joined])
        lengths.append(np.full(joined.sum(), math.hypot(i, j)))
    graph = sparse.csr_matrix(
        (np.concatenate(lengths), (np.concatenate(starts), np.concatenate(ends))), (is_open.size,) * 2
    )
    steps = csgraph.dijkstra(graph, directed=False, indices=number[tuple(goal)]).reshape(is_open.shape)
    away, nearest = ndimage.distance_transform_edt(np.isinf(steps), return_indices=True)
    return np.asarray(steps[tuple(nearest)] + away)


def _widen_peaks(grid: Grid, step_m: float) -> Grid:
    """Return the grid with every peak widened to the map's step, so that resampling cannot miss one."""
    window = [2 * math.floor(step_m / step / 2 + 0.49) + 1 for step in (grid.north_step_m, grid.east_step_m)]
    depth = ndimage.minimum_filter(np.nan_to_num(grid.depth_m, nan=UNKNOWN_DEPTH_M), window)
    return replace(grid, depth_m=np.where(depth == UNKNOWN_DEPTH_M, np.nan, depth))


def _max_safe_depth(floor: Array, radius_m: float, step_m: float) -> Array:
    """Return the greatest depth that is `radius_m` from the floor: that of the centre of a ball which rests on it."""
    offsets = step_m * np.arange(-(radius_m // step_m), radius_m // step_m + 1)
    height_squared = radius_m**2 - offsets[:, None] ** 2 - offsets[None, :] ** 2
    ball = np.sqrt(np.maximum(height_squared, 0))
    return np.asarray(
        ndimage.grey_erosion(
            floor, footprint=height_squared >= 0, structure=ball, mode="constant", cval=UNKNOWN_DEPTH_M
        )
    )
