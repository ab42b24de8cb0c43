"""A map of how deep the vehicle may go. It guides the search, and proves nothing."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ctrl_core.arrays import Array
from ctrl_core.desk.planning.request import Request
from ctrl_core.desk.terrain.distance import Indices
from ctrl_core.desk.terrain.grid import Grid

# The depth given to unknown water: far above any surface.
UNKNOWN_M = -1e5

_MAX_CELLS = 1_000_000
_CELLS_PER_CLEARANCE = 5
_SILL_TOLERANCE_M = 0.05

Mask = NDArray[np.bool_]


class Chart:
    """The greatest depth that keeps the clearance, over the part of the grid near the route."""

    def __init__(self, request: Request, grid: Grid) -> None:
        points, clearance = request.points, request.clearance_m
        reach = 2 * float(np.linalg.norm(np.ptp(points, axis=0))) + 8 * request.limits.min_radius_m
        south, north, west, east = grid.extent_m
        self._corner = np.maximum(points[:, :2].min(axis=0) - reach, [south, west])
        size = np.minimum(points[:, :2].max(axis=0) + reach, [north, east]) - self._corner
        self.step_m: float = max(clearance / _CELLS_PER_CLEARANCE, math.sqrt(size.prod() / _MAX_CELLS))
        norths, easts = (self._corner[k] + np.arange(0, size[k], self.step_m) for k in (0, 1))
        floor = _shoalest(grid, self.step_m).floor_at(norths[:, None], easts[None, :])
        self._deepest = _eroded(np.nan_to_num(floor, nan=UNKNOWN_M), clearance, self.step_m)
        # The route's own points were checked exactly, so the chart's roughness must not shut them in.
        for (i, j), depth in zip(self._cells(points), points[:, 2], strict=True):
            around = self._deepest[i : i + 2, j : j + 2]
            np.maximum(around, depth + _SILL_TOLERANCE_M, out=around)

    def is_clear(self, start: Array, end: Array) -> Mask:
        """Whether each straight line from a row of `start` to a row of `end` keeps the clearance."""
        longest = np.linalg.norm(end - start, axis=1).max(initial=self.step_m)
        shares = np.linspace(0, 1, math.ceil(longest / self.step_m) + 1)[1:, None, None]
        along = start + shares * (end - start)
        index = np.moveaxis((along[..., :2] - self._corner) / self.step_m, -1, 0)
        allowed = ndimage.map_coordinates(self._deepest, index, order=1, cval=UNKNOWN_M)
        return np.asarray((along[..., 2] <= allowed).all(axis=0))

    def sill(self, ends: Array, depth_m: float) -> Array | None:
        """What parts two points at a depth: the shoalest spot on the deepest way between them, if any.

        The spot's depth is the greatest that keeps the clearance there. It is near UNKNOWN_M if every
        way crosses unknown water.
        """
        cells = self._cells(ends)
        if self._basins(cells, depth_m) is None:
            return None
        joined, parted = 2 * UNKNOWN_M, depth_m
        while parted - joined > _SILL_TOLERANCE_M:
            middle = (joined + parted) / 2
            joined, parted = (middle, parted) if self._basins(cells, middle) is None else (joined, middle)
        basins = self._basins(cells, parted)
        assert basins is not None
        gap = sum(ndimage.distance_transform_edt(~basin) ** 2 for basin in basins)
        gap = np.where(self._deepest >= joined, gap, np.inf)
        cell = np.array(np.unravel_index(gap.argmin(), gap.shape))
        return np.append(self._corner + cell * self.step_m, joined)

    def _basins(self, cells: Indices, depth_m: float) -> tuple[Mask, Mask] | None:
        """The water that each cell can reach at a depth, or None if they reach each other."""
        labels, _ = ndimage.label(self._deepest >= depth_m, structure=np.ones((3, 3)))
        first, second = labels[tuple(cells.T)]
        return None if first == second else (labels == first, labels == second)

    def _cells(self, points: Array) -> Indices:
        cells = ((points[:, :2] - self._corner) / self.step_m).astype(int)
        return np.asarray(np.minimum(cells, np.array(self._deepest.shape) - 1))


def _shoalest(grid: Grid, step_m: float) -> Grid:
    """The grid with every peak widened to the chart's step, so that resampling cannot miss one."""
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
