"""Resampling a grid of depths. The new floor is nowhere deeper than the old, so no shoal is lost."""

from collections.abc import Callable

import numpy as np

from ctrl_core.arrays import Array

_CELLS_AT_ONCE = 100_000
_ROUNDING_M = 1e-9


def min_depth_in_blocks(depth: Array, block: tuple[int, int]) -> Array:
    """Return the least depth in each block of cells, including its edges. The blocks must fit the grid exactly."""
    for size in block:
        starts = np.arange(0, len(depth) - 1, size)
        depth = np.minimum(np.minimum.reduceat(depth[:-1], starts), depth[size::size]).T
    return depth


def min_depth_at_nodes(cells: Array) -> Array:
    """Return a depth for each node between the cells: the least depth of the cells that touch it."""
    return _minimum_at_nodes([cells] * 4)


def warp_depths(depth: Array, index: Callable[[slice], Array], shape: tuple[int, int]) -> Array:
    """Return the depths resampled on a new grid, whose cells are no larger than the old. A plane stays the same.

    Args:
        depth: The old grid, bilinear between its nodes.
        index: A function that returns, for some rows of new nodes, their rows and columns in `depth`, stacked.
        shape: The shape of the new grid.
    """
    nodes = np.full(shape, np.inf)
    height = max(1, _CELLS_AT_ONCE // shape[1])
    for first in range(0, shape[0] - 1, height):
        rows = slice(first, min(first + height + 1, shape[0]))
        nodes[rows] = np.minimum(nodes[rows], _minimum_at_nodes(_safe_corners(depth, index(rows))))
    return nodes


def _safe_corners(depth: Array, index: Array) -> list[Array]:
    """Return, for each new cell, the depths at the four corners of a plane that is nowhere under the old floor.

    Over a box no larger than an old cell, the old floor minus a plane is bilinear in at most four parts. So its minimum
    is at one of their nine corners.
    """
    corners = np.stack(_cell_corners(index), axis=1)  # [row or column, corner, cell's row, cell's column]
    low, high = corners.min(axis=1), corners.max(axis=1)
    rows, columns = np.stack([low, np.maximum(np.floor(high), low), high], axis=1)
    floor = _interpolate(depth, rows[:, None], columns[None, :])
    by_row = (floor[2] - floor[0]).mean(axis=0) / (rows[2] - rows[0])
    by_column = (floor[:, 2] - floor[:, 0]).mean(axis=0) / (columns[2] - columns[0])
    offset = (floor - by_row * (rows[:, None] - low[0]) - by_column * (columns[None, :] - low[1])).min(axis=(0, 1))
    tilted = offset + by_row * (corners[0] - low[0]) + by_column * (corners[1] - low[1])
    # At the edge of a cliff the tilted plane would stand above the cliff's top. A level one does not.
    last_row, last_column = np.array(depth.shape) - 1
    near_rows = np.clip([np.floor(low[0]), np.rint(rows[1]), np.ceil(high[0])], 0, last_row).astype(int)
    near_columns = np.clip([np.floor(low[1]), np.rint(columns[1]), np.ceil(high[1])], 0, last_column).astype(int)
    top = depth[near_rows[:, None], near_columns[None, :]].min(axis=(0, 1))
    return list(np.where(tilted.min(axis=0) >= top - _ROUNDING_M, tilted, floor.min(axis=(0, 1))))


def _interpolate(depth: Array, row: Array, column: Array) -> Array:
    """Return the depth at fractional rows and columns by bilinear interpolation. It is NaN off the grid."""
    last_row, last_column = np.array(depth.shape) - 1
    i, j = np.clip(row, 0, last_row - 1).astype(int), np.clip(column, 0, last_column - 1).astype(int)
    u = np.where((row >= 0) & (row <= last_row), row - i, np.nan)
    v = np.where((column >= 0) & (column <= last_column), column - j, np.nan)
    flat, at = depth.ravel(), i * depth.shape[1] + j
    near, far = (flat[start] + v * (flat[start + 1] - flat[start]) for start in (at, at + depth.shape[1]))
    return np.asarray(near + u * (far - near))


def _cell_corners(nodes: Array) -> list[Array]:
    """Return four views of the nodes, one for each corner of every cell."""
    return [nodes[..., :-1, :-1], nodes[..., :-1, 1:], nodes[..., 1:, :-1], nodes[..., 1:, 1:]]


def _minimum_at_nodes(corners: list[Array]) -> Array:
    """Return, at each node, the least of the values that the cells round it give for that corner."""
    nodes = np.full(np.add(corners[0].shape, 1), np.inf)
    for view, values in zip(_cell_corners(nodes), corners, strict=True):
        np.minimum(view, values, out=view)
    return nodes
