"""One lattice of depths from another. The new floor is nowhere deeper than the old, so no shoal is lost."""

from collections.abc import Callable

import numpy as np

from ctrl_core.arrays import Array

_CELLS_AT_ONCE = 100_000
_ROUNDING_M = 1e-9


def shoalest_in_blocks(depth: Array, block: tuple[int, int]) -> Array:
    """The least depth in each block of cells, its edges included. The blocks must fit exactly."""
    for size in block:
        starts = np.arange(0, len(depth) - 1, size)
        depth = np.minimum(np.minimum.reduceat(depth[:-1], starts), depth[size::size]).T
    return depth


def nodes_above(cells: Array) -> Array:
    """Nodes that are no deeper than any cell that they touch."""
    return _least_at_nodes([cells] * 4)


def warped(depth: Array, index: Callable[[slice], Array], shape: tuple[int, int]) -> Array:
    """Depths on a new lattice, whose cells are no larger than the old. A plane stays exactly as it was.

    Args:
        depth: The old lattice, bilinear between its nodes.
        index: For some rows of new nodes, their rows and columns in `depth`, stacked.
        shape: Of the new lattice.
    """
    nodes = np.full(shape, np.inf)
    height = max(1, _CELLS_AT_ONCE // shape[1])
    for first in range(0, shape[0] - 1, height):
        rows = slice(first, min(first + height + 1, shape[0]))
        nodes[rows] = np.minimum(nodes[rows], _least_at_nodes(_safe_corners(depth, index(rows))))
    return nodes


def _safe_corners(depth: Array, index: Array) -> list[Array]:
    """For each new cell, the corners of a plane that is nowhere under the old floor.

    Over a box no larger than an old cell, the old floor less a plane is bilinear in at most four parts. So it is
    least at one of their nine corners.
    """
    corners = np.stack(_corners_of(index), axis=1)  # [row or column, corner, cell's row, cell's column]
    low, high = corners.min(axis=1), corners.max(axis=1)
    rows, columns = np.stack([low, np.maximum(np.floor(high), low), high], axis=1)
    floor = _interpolated(depth, rows[:, None], columns[None, :])
    by_row = (floor[2] - floor[0]).mean(axis=0) / (rows[2] - rows[0])
    by_column = (floor[:, 2] - floor[:, 0]).mean(axis=0) / (columns[2] - columns[0])
    lift = (floor - by_row * (rows[:, None] - low[0]) - by_column * (columns[None, :] - low[1])).min(axis=(0, 1))
    tilted = lift + by_row * (corners[0] - low[0]) + by_column * (corners[1] - low[1])
    # At the brink of a cliff the tilted plane would stand above the cliff's top. A level one does not.
    last_row, last_column = np.array(depth.shape) - 1
    near_rows = np.clip([np.floor(low[0]), np.rint(rows[1]), np.ceil(high[0])], 0, last_row).astype(int)
    near_columns = np.clip([np.floor(low[1]), np.rint(columns[1]), np.ceil(high[1])], 0, last_column).astype(int)
    top = depth[near_rows[:, None], near_columns[None, :]].min(axis=(0, 1))
    return list(np.where(tilted.min(axis=0) >= top - _ROUNDING_M, tilted, floor.min(axis=(0, 1))))


def _interpolated(depth: Array, row: Array, column: Array) -> Array:
    """Bilinear, and NaN off the lattice."""
    last_row, last_column = np.array(depth.shape) - 1
    i, j = np.clip(row, 0, last_row - 1).astype(int), np.clip(column, 0, last_column - 1).astype(int)
    u = np.where((row >= 0) & (row <= last_row), row - i, np.nan)
    v = np.where((column >= 0) & (column <= last_column), column - j, np.nan)
    flat, at = depth.ravel(), i * depth.shape[1] + j
    near, far = (flat[start] + v * (flat[start + 1] - flat[start]) for start in (at, at + depth.shape[1]))
    return np.asarray(near + u * (far - near))


def _corners_of(nodes: Array) -> list[Array]:
    return [nodes[..., :-1, :-1], nodes[..., :-1, 1:], nodes[..., 1:, :-1], nodes[..., 1:, 1:]]


def _least_at_nodes(corners: list[Array]) -> Array:
    nodes = np.full(np.add(corners[0].shape, 1), np.inf)
    for view, values in zip(_corners_of(nodes), corners, strict=True):
        np.minimum(view, values, out=view)
    return nodes
