"""XYZ grids: a row for each node of a regular lattice, in any order. Missing nodes have no data."""

from pathlib import Path

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.columns import Vertical
from ctrl_core.files.table import text_table
from ctrl_core.terrain.distance import Indices
from ctrl_core.terrain.raster import Raster, Statement, Units, check_size

MAX_NODES = 4_000_000
# How far, in steps, rounding in the file may move a node off the lattice.
_ROUNDING = 0.15
_MIN_FILLED_FRACTION = 0.02
_UNITS: dict[str, Units] = {"north": "metres", "latitude": "degrees"}
_DIRECTIONS: dict[str, Vertical] = {"depth": "down", "elevation": "up"}


def read_xyz(text: str, path: Path) -> Raster:
    """The grid in `text`. Unless headings say otherwise, x is east and y is north."""
    table = text_table(text, path, MAX_NODES)
    first, second, heights = table.values.T
    x, y = (first, second) if table.roles[0] == "x" else (second, first)
    if not np.isfinite(table.values[:, :2]).all():
        line = table.lines[np.argwhere(~np.isfinite(table.values[:, :2]))[0, 0]]
        raise InputError(f"{path}, line {line}: give a finite position")
    if x.min() >= -180 and x.max() <= 180 and np.diff(np.unique(x), prepend=x.min()).max() > 180:
        x = x % 360  # Longitudes on both sides of the antimeridian.
    (column, x_step), (row, y_step) = _lattice(x, path), _lattice(y, path)
    shape = int(row.max()) + 1, int(column.max()) + 1
    if len(heights) < _MIN_FILLED_FRACTION * shape[0] * shape[1]:
        raise _scattered(path)
    check_size(*shape, path)
    values = np.full(shape, np.nan)
    values[row, column] = heights
    clashes = np.flatnonzero(~np.isclose(values[row, column], heights, equal_nan=True))
    if len(clashes):
        raise InputError(f"{path}, line {table.lines[clashes[0]]}: this node has two depths: keep one")
    units, z = _UNITS.get(table.roles[0]), _DIRECTIONS.get(table.roles[2])
    stated = Statement(units=units, directions=frozenset([z] if z else []))
    return Raster.upright((x.min(), y.min()), (x_step, y_step), values, stated)


def _lattice(coordinate: Array, path: Path) -> tuple[Indices, float]:
    """Each value's index on an evenly spaced axis, and the spacing."""
    lines, which = np.unique(coordinate, return_inverse=True)
    if len(lines) < 2:
        raise InputError(f"{path}: the nodes lie on one line: a grid needs at least 2 each way")
    gaps = np.diff(lines)
    index = np.append(0, np.cumsum(np.rint(gaps / np.quantile(gaps, 0.5, method="lower"))))
    step = float((lines[-1] - lines[0]) / index[-1])
    if index[-1] > MAX_NODES or np.abs(lines - lines[0] - index * step).max() > _ROUNDING * step:
        raise _scattered(path)
    return index.astype(np.intp)[which], step


def _scattered(path: Path) -> InputError:
    return InputError(f"{path}: the soundings are not on a regular lattice: grid them first, as gdal_grid does")
