"""Reading the window of a chart that a route needs, as a regular grid in the route's north and east."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RectBivariateSpline

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.terrain.depth_conversion import DepthConverter
from ctrl_core.terrain.grid import Box
from ctrl_core.terrain.placement import Placement
from ctrl_core.terrain.raster import MAX_CELLS
from ctrl_core.terrain.resample import min_depth_at_nodes, min_depth_in_blocks, warp_depths

MAX_WINDOW_CELLS = 1_000_000_000  # that are read. Fewer are held in memory at once
MAX_WARPED_NODES = 4_000_000

_USUAL_WARPED_NODES = 250_000  # a smaller window is resampled more finely, up to this many nodes
_MIN_CELL_FRACTION = 1 / 64  # the smallest new cell, as a fraction of the chart's
_STRIP_CELLS = 4_000_000  # read at once, when cells are merged
_PROBES = 17  # along each axis. The projection is exact at these points, and a cubic spline between them
# Where it costs little, a window has a wider margin than was asked for: this many cells, up to a distance.
_SPARE_CELLS = 500
_SPARE_WARPED_CELLS = 100
_MAX_SPARE_M = 5000.0


class Window(NamedTuple):
    """A window of depths: the first five fields of a Grid, and how coarse it is compared with the chart."""

    north_m: float
    east_m: float
    north_step_m: float
    east_step_m: float
    depth_m: Array
    block_size: int = 1  # how many of the chart's cells, along each axis, were merged into one


def read_window(
    placement: Placement, converter: DepthConverter, route: Box, margin_m: float, path: Path
) -> Window | None:
    """Read the floor within the margin of a route's bounding box, or return None if the chart is elsewhere."""
    raster, bounds = placement.raster, placement.bounds
    if placement.system is None and raster.is_axis_aligned:
        spare_m = math.inf if raster.in_memory else min(_SPARE_CELLS * np.abs(raster.steps).max(), _MAX_SPARE_M)
        box = route.with_margin(max(margin_m, spare_m)).intersection(bounds)
        return _read_cropped(placement, converter, box, path) if box else None
    north, east = (route.intersection(bounds) or route).centre
    cells_per_m = np.abs(np.diff(placement.index(north + np.array([0.0, 1, 1]), east + np.array([0.0, 0, 1])))).max()
    box = route.with_margin(np.fmax(margin_m, min(_SPARE_WARPED_CELLS / cells_per_m, _MAX_SPARE_M))).intersection(
        bounds
    )
    return _read_resampled(placement, converter, box, path) if box else None


def _read_cropped(placement: Placement, converter: DepthConverter, box: Box, path: Path) -> Window | None:
    """Read the part in a box of a chart whose axes are already north and east, or return None if there is none."""
    raster = placement.raster
    ranges = _index_ranges(placement, placement.index(np.array(box[:2]), np.array(box[2:])).round(6), path)
    if ranges is None:
        return None
    size = math.ceil(math.sqrt(len(ranges[0]) * len(ranges[1]) / MAX_CELLS))
    depth, block = _read_depths(placement, converter, ranges, (size, size))
    x, y = raster.first + raster.steps @ [ranges[0].start, ranges[1].start]
    x_step, y_step = raster.steps @ block
    if y_step < 0:
        y, y_step, depth = y + (len(depth) - 1) * y_step, -y_step, depth[::-1]
    if x_step < 0:
        x, x_step, depth = x + (depth.shape[1] - 1) * x_step, -x_step, depth[:, ::-1]
    return Window(float(y), float(x), float(y_step), float(x_step), depth, size)


def _read_resampled(placement: Placement, converter: DepthConverter, box: Box, path: Path) -> Window | None:
    """Read the part of a chart in a box and resample it to north and east, or return None if there is none."""
    norths, easts = np.linspace(*box[:2], _PROBES), np.linspace(*box[2:], _PROBES)
    probes = placement.index(*np.meshgrid(norths, easts, indexing="ij"))
    ranges = _index_ranges(placement, probes, path) if np.isfinite(probes).all() else None
    if ranges is None:
        return None
    # The most of the chart's rows and columns [first index] that the window crosses to the north and the east.
    crossed = np.array([np.abs(np.diff(probes, axis=axis)).max(axis=(1, 2)) for axis in (1, 2)]).T * (_PROBES - 1)
    counts = crossed.max(axis=0)
    counts *= (crossed / counts).sum(axis=1).max() * 1.01  # No new cell is larger than an old one, even if rotated.
    size = math.ceil(math.sqrt(counts.prod() / MAX_WARPED_NODES))
    depth, block = _read_depths(placement, converter, ranges, (size, size))
    counts /= min(block)
    if counts.prod() > 2 * MAX_WARPED_NODES:
        raise InputError(f"{path} is too narrow, or too near a pole, to lay out so long a route on: split the route")
    counts *= np.clip(math.sqrt(_USUAL_WARPED_NODES / counts.prod()), 1, 1 / _MIN_CELL_FRACTION)
    new_norths, new_easts = (
        np.linspace(*ends, math.ceil(count) + 1) for ends, count in zip((box[:2], box[2:]), counts, strict=True)
    )
    splines = [
        RectBivariateSpline(norths, easts, (index - span.start) / step)
        for index, span, step in zip(probes, ranges, block, strict=True)
    ]

    def index(rows: slice) -> Array:
        """Return the fractional rows and columns in `depth` of some rows of new nodes, stacked."""
        return np.array([spline(new_norths[rows], new_easts) for spline in splines])

    nodes = warp_depths(depth, index, (len(new_norths), len(new_easts)))
    steps = (box.north - box.south) / (len(new_norths) - 1), (box.east - box.west) / (len(new_easts) - 1)
    return Window(box.south, box.west, *steps, nodes, size)


def _index_ranges(placement: Placement, index: Array, path: Path) -> tuple[range, range] | None:
    """Return the ranges of the chart's rows and columns that cover some fractional indices, with a border.

    The result is None if they hold less than one cell. Raises InputError if they hold too many.
    """
    rows, columns = (range(math.floor(axis.min()) - 1, math.ceil(axis.max()) + 2) for axis in index)
    height, width = placement.raster.shape
    rows = range(max(rows.start, 0), min(rows.stop, height))
    if not placement.columns_around_globe:
        columns = range(max(columns.start, 0), min(columns.stop, width))
    if len(rows) * len(columns) > MAX_WINDOW_CELLS:
        raise InputError(
            f"{path}: the route spans {len(rows):,} by {len(columns):,} cells, over the limit of "
            f"{MAX_WINDOW_CELLS:,}: split the route, or resample the chart"
        )
    return (rows, columns) if min(len(rows), len(columns)) >= 2 else None


def _read_depths(
    placement: Placement, converter: DepthConverter, ranges: tuple[range, range], block: tuple[int, int]
) -> tuple[Array, tuple[int, int]]:
    """Return the depths in ranges of rows and columns, and the size of the blocks of cells that were merged.

    Each block takes its least depth. It is smaller than `block` if the ranges are.
    """
    block = min(block[0], len(ranges[0]) - 1), min(block[1], len(ranges[1]) - 1)
    rows, columns = (span[: (len(span) - 1) // size * size + 1] for span, size in zip(ranges, block, strict=True))
    if block == (1, 1):
        depth = converter.depths(_read_values(placement, rows, columns))
    else:
        height = max(1, _STRIP_CELLS // len(columns) // block[0]) * block[0]
        strips = (rows[first : first + height + 1] for first in range(0, len(rows) - 1, height))
        cells = [
            min_depth_in_blocks(converter.depths(_read_values(placement, strip, columns)), block) for strip in strips
        ]
        depth = min_depth_at_nodes(np.vstack(cells))
    converter.check_for_water()
    return depth, block


def _read_values(placement: Placement, rows: range, columns: range) -> Array:
    """Read the chart's raw values in ranges of rows and columns. The columns wrap round on a chart of the world."""
    wanted = np.array(columns) % (placement.columns_around_globe or placement.raster.shape[1])
    runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
    band = slice(rows.start, rows.stop)
    return np.hstack([placement.raster.read(band, slice(int(run[0]), int(run[-1]) + 1)) for run in runs])
