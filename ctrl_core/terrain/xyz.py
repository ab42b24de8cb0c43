"""Reading XYZ grids, which have a row for each node of a regular grid, in any order. Missing nodes have no data."""

from pathlib import Path

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.columns import Vertical
from ctrl_core.files.table import parse_text_table
from ctrl_core.terrain.distance import Indices
from ctrl_core.terrain.raster import ChartMetadata, Raster, Units, check_size

MAX_NODES = 4_000_000
# How far, in steps, rounding in the file may move a node off the lattice.
_ROUNDING = 0.15
_MIN_FILLED_FRACTION = 0.02  # With fewer of the nodes than this, the rows count as scattered soundings.
_UNITS: dict[str, Units] = {"north": "metres", "latitude": "degrees"}
_DIRECTIONS: dict[str, Vertical] = {"depth": "down", "elevation": "up"}


def read_xyz(text: str, path: Path) -> Raster:
    """Parse the text of an XYZ grid. Unless column headers say otherwise, x is east and y is north."""
    table = parse_text_table(text, path, MAX_NODES)
    first, second, heights = table.values.T
    x, y = (first, second) if table.roles[0] == "x" else (second, first)
    if not np.isfinite(table.values[:, :2]).all():
        line = table.lines[np.argwhere(~np.isfinite(table.values[:, :2]))[0, 0]]
        raise InputError(f"{path}, line {line}: give a finite position")
    if x.min() >= -180 and x.max() <= 180 and np.diff(np.unique(x), prepend=x.min()).max() > 180:
        x = x % 360  # Longitudes on both sides of the antimeridian.
    (column, x_step), (row, y_step) = _fit_axis(x, path), _fit_axis(y, path)
    shape = int(row.max()) + 1, int(column.max()) + 1
    if len(heights) < _MIN_FILLED_FRACTION * shape[0] * shape[1]:
        raise _irregular_grid_error(path)
    check_size(*shape, path)
    values = np.full(shape, np.nan)
    values[row, column] = heights
    clashes = np.flatnonzero(~np.isclose(values[row, column], heights, equal_nan=True))
    if len(clashes):
        raise InputError(f"{path}, line {table.lines[clashes[0]]}: this node has two depths: keep one")
    units, z = _UNITS.get(table.roles[0]), _DIRECTIONS.get(table.roles[2])
    metadata = ChartMetadata(units=units, directions=frozenset([z] if z else []))
    return Raster.from_array((x.min(), y.min()), (x_step, y_step), values, metadata)


def _fit_axis(coordinate: Array, path: Path) -> tuple[Indices, float]:
    """Return each coordinate's index on an evenly spaced axis, and the spacing. Raise InputError if there is none."""
    lines, which = np.unique(coordinate, return_inverse=True)
    if len(lines) < 2:
        raise InputError(f"{path}: the nodes lie on one line: a grid needs at least 2 each way")
    gaps = np.diff(lines)
    index = np.append(0, np.cumsum(np.rint(gaps / np.quantile(gaps, 0.5, method="lower"))))
    step = float((lines[-1] - lines[0]) / index[-1])
    if index[-1] > MAX_NODES or np.abs(lines - lines[0] - index * step).max() > _ROUNDING * step:
        raise _irregular_grid_error(path)
    return index.astype(np.intp)[which], step


def _irregular_grid_error(path: Path) -> InputError:
    """Return the error for soundings that are not on a regular grid."""
    return InputError(f"{path}: the soundings are not on a regular lattice: grid them first, as gdal_grid does")
