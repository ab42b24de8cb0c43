"""The distance from points to a bilinear surface, by branch and bound.

A pyramid of bounding boxes narrows the search to a few cells. Each cell is then approximated by a parallelogram. The
error of that is at most a quarter of the cell's twist, so the cell is split in four until the error is small enough.
"""

import numpy as np
from numpy.typing import NDArray

from ctrl_core.arrays import Array

TOLERANCE_M = 1e-3
_POINTS_AT_ONCE = 1024
_QUADRANTS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])

Indices = NDArray[np.intp]


class BilinearSurface:
    """A bilinear surface through depths on a regular grid whose first node is at north = east = 0.

    Args:
        depth: Depths by north and east index, NaN for no data.
        step: The spacing to the north and to the east.
        gaps_are_walls: Whether a cell that lacks data is solid at every depth, or absent.
    """

    def __init__(self, depth: Array, step: tuple[float, float], *, gaps_are_walls: bool) -> None:
        self._depth = depth
        self._step = np.array(step)
        corners = (depth[:-1, :-1], depth[:-1, 1:], depth[1:, :-1], depth[1:, 1:])
        top = np.minimum(np.minimum(corners[0], corners[1]), np.minimum(corners[2], corners[3]))
        bottom = np.maximum(np.maximum(corners[0], corners[1]), np.maximum(corners[2], corners[3]))
        gaps = np.isnan(top)
        top[gaps], bottom[gaps] = (-np.inf, np.inf) if gaps_are_walls else (np.inf, -np.inf)
        self._levels = [(top, bottom)]
        while top.size > 1:
            top, bottom = _block_minimum(top), -_block_minimum(-bottom)
            self._levels.append((top, bottom))

    def distance(self, points: Array) -> Array:
        """Return each point's distance to the surface: never above the true value, and at most TOLERANCE_M below."""
        result = np.empty(len(points))
        for first in range(0, len(points), _POINTS_AT_ONCE):
            batch = points[first : first + _POINTS_AT_ONCE]
            result[first : first + len(batch)] = self._distance_to_cells(batch, *self._candidate_cells(batch))
        return result

    def _candidate_cells(self, points: Array) -> tuple[Indices, Indices]:
        """Return pairs of a point's index and a cell that may be the nearest to that point, as two arrays."""
        point_index, cell = np.arange(len(points)), np.zeros((len(points), 2), dtype=np.intp)
        upper = np.full(len(points), np.inf)
        for level in reversed(range(len(self._levels) - 1)):
            tops, bottoms = self._levels[level]
            point_index, cell = np.repeat(point_index, 4), (2 * cell[:, None] + _QUADRANTS).reshape(-1, 2)
            exists = (cell[:, 0] < tops.shape[0]) & (cell[:, 1] < tops.shape[1])
            point_index, cell = point_index[exists], cell[exists]
            top, bottom = tops[cell[:, 0], cell[:, 1]], bottoms[cell[:, 0], cell[:, 1]]
            size, depth = self._step * 2**level, points[point_index, 2]
            offset = points[point_index, :2] - cell * size
            horizontal = np.sum((offset - np.clip(offset, 0, size)) ** 2, axis=1)
            lower = horizontal + np.maximum(np.maximum(top - depth, depth - bottom), 0) ** 2
            # The box's first cell holds a real point of the surface, unless it is a gap.
            node = cell << level
            first_top = self._levels[0][0][node[:, 0], node[:, 1]]
            rise = np.where(np.isfinite(first_top), self._depth[node[:, 0], node[:, 1]] - depth, np.inf)
            np.minimum.at(upper, point_index, np.sum(offset**2, axis=1) + np.where(first_top == -np.inf, 0, rise**2))
            keep = (lower <= upper[point_index] * (1 + 1e-9) + 1e-9) & (top <= bottom)
            point_index, cell = point_index[keep], cell[keep]
        return point_index, cell

    def _distance_to_cells(self, points: Array, point_index: Indices, cell: Indices) -> Array:
        """Return a lower bound, within TOLERANCE_M, on each point's distance to the cells that are paired with it."""
        half = self._step / 2
        offset = points[point_index] - np.column_stack([cell * self._step + half, np.zeros(len(cell))])
        sw, se, nw, ne = (self._depth[cell[:, 0] + i, cell[:, 1] + j] for i, j in _QUADRANTS)
        # Over u and v in [-1, 1], a cell's depth is mean + u·north + v·east + u·v·twist.
        patch = np.column_stack([sw + se + nw + ne, nw + ne - sw - se, se + ne - sw - nw, sw + ne - se - nw]) / 4
        wall = np.isnan(patch[:, 0])
        lower = np.full(len(points), np.inf)
        np.minimum.at(lower, point_index[wall], np.hypot(*np.maximum(np.abs(offset[wall, :2]) - half, 0).T))
        upper = lower.copy()
        point_index, offset, patch = point_index[~wall], offset[~wall], patch[~wall]
        while len(point_index):
            flat, error = _distance_to_parallelogram(offset, patch, half), np.abs(patch[:, 3])
            np.minimum.at(upper, point_index, flat + error)
            is_done = flat - error >= upper[point_index] - TOLERANCE_M
            np.minimum.at(lower, point_index[is_done], (flat - error)[is_done])
            half = half / 2
            point_index = np.tile(point_index[~is_done], 4)
            offset, patch = _split_in_four(offset[~is_done], patch[~is_done], half)
        return np.asarray(np.maximum(lower, 0))


def _block_minimum(values: Array) -> Array:
    """Return the minimum of each block of two by two values."""
    for axis in (0, 1):
        values = np.minimum.reduceat(values, np.arange(0, values.shape[axis], 2), axis=axis)
    return values


def _distance_to_parallelogram(offset: Array, patch: Array, half: Array) -> Array:
    """Return the distance from each point, given as an offset from a cell's centre, to that cell without its twist.

    This is least squares in u and v, each within ±1. With two unknowns, clipping them in turn is exact.
    """
    north, east, height = offset[:, 0], offset[:, 1], offset[:, 2] - patch[:, 0]
    along_u, along_v = patch[:, 1], patch[:, 2]
    uu, uv, vv = half[0] ** 2 + along_u**2, along_u * along_v, half[1] ** 2 + along_v**2
    right_u, right_v = half[0] * north + along_u * height, half[1] * east + along_v * height
    u = np.clip((right_u * vv - right_v * uv) / (uu * vv - uv**2), -1, 1)
    v = np.clip((right_v - uv * u) / vv, -1, 1)
    u = np.clip((right_u - uv * v) / uu, -1, 1)
    squares = (north - half[0] * u) ** 2 + (east - half[1] * v) ** 2 + (height - along_u * u - along_v * v) ** 2
    return np.asarray(np.sqrt(squares))


def _split_in_four(offset: Array, patch: Array, quarter: Array) -> tuple[Array, Array]:
    """Split each cell in four, and return the point's offset from each part and each part's bilinear coefficients."""
    mean, north, east, twist = patch.T
    offsets, patches = [], []
    for u, v in _QUADRANTS - 0.5:
        offsets.append(offset - [2 * u * quarter[0], 2 * v * quarter[1], 0])
        centre = mean + u * north + v * east + u * v * twist
        patches.append(np.column_stack([centre, (north + v * twist) / 2, (east + u * twist) / 2, twist / 4]))
    return np.concatenate(offsets), np.concatenate(patches)
