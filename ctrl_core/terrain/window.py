"""The part of a chart that a route needs, as a lattice in the route's north and east."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RectBivariateSpline

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.terrain.grid import Box
from ctrl_core.terrain.heights import Heights
from ctrl_core.terrain.placement import Placement
from ctrl_core.terrain.raster import MAX_CELLS
from ctrl_core.terrain.resample import nodes_above, shoalest_in_blocks, warped

MAX_WINDOW_CELLS = 1_000_000_000  # read, though not held
MAX_WARPED_NODES = 4_000_000

_USUAL_WARPED_NODES = 250_000
_FINEST_SHARE = 1 / 64  # of the chart's cell
_STRIP_CELLS = 4_000_000
_PROBES = 17  # each way. The projection is exact at these, and a cubic spline between.
# Where it costs little, a window is wider than was asked: this many cells, up to a distance.
_SPARE_CELLS, _SPARE_WARPED_CELLS, _MOST_SPARE_M = 500, 100, 5000.0


class Lattice(NamedTuple):
    """The first five fields of a Grid, and how many of the chart's cells, each way, were merged into one."""

    north_m: float
    east_m: float
    north_step_m: float
    east_step_m: float
    depth_m: Array
    merged: int = 1


def read_window(placement: Placement, heights: Heights, route: Box, margin_m: float, path: Path) -> Lattice | None:
    """The floor within the margin of a route's box, or None if the chart is elsewhere."""
    raster, bounds = placement.raster, placement.bounds
    if placement.system is None and raster.is_upright:
        spare_m = math.inf if raster.in_memory else min(_SPARE_CELLS * np.abs(raster.steps).max(), _MOST_SPARE_M)
        box = route.widened(max(margin_m, spare_m)).within(bounds)
        return _cropped(placement, heights, box, path) if box else None
    north, east = (route.within(bounds) or route).centre
    cells_per_m = np.abs(np.diff(placement.index(north + np.array([0.0, 1, 1]), east + np.array([0.0, 0, 1])))).max()
    box = route.widened(np.fmax(margin_m, min(_SPARE_WARPED_CELLS / cells_per_m, _MOST_SPARE_M))).within(bounds)
    return _resampled(placement, heights, box, path) if box else None


def _cropped(placement: Placement, heights: Heights, box: Box, path: Path) -> Lattice | None:
    raster = placement.raster
    spans = _spans(placement, placement.index(np.array(box[:2]), np.array(box[2:])).round(6), path)
    if spans is None:
        return None
    size = math.ceil(math.sqrt(len(spans[0]) * len(spans[1]) / MAX_CELLS))
    depth, block = _read(placement, heights, spans, (size, size))
    x, y = raster.first + raster.steps @ [spans[0].start, spans[1].start]
    x_step, y_step = raster.steps @ block
    if y_step < 0:
        y, y_step, depth = y + (len(depth) - 1) * y_step, -y_step, depth[::-1]
    if x_step < 0:
        x, x_step, depth = x + (depth.shape[1] - 1) * x_step, -x_step, depth[:, ::-1]
    return Lattice(float(y), float(x), float(y_step), float(x_step), depth, size)


def _resampled(placement: Placement, heights: Heights, box: Box, path: Path) -> Lattice | None:
    norths, easts = np.linspace(*box[:2], _PROBES), np.linspace(*box[2:], _PROBES)
    probes = placement.index(*np.meshgrid(norths, easts, indexing="ij"))
    spans = _spans(placement, probes, path) if np.isfinite(probes).all() else None
    if spans is None:
        return None
    # The most of the chart's rows and columns [first index] that the window crosses to the north and the east.
    crossed = np.array([np.abs(np.diff(probes, axis=axis)).max(axis=(1, 2)) for axis in (1, 2)]).T * (_PROBES - 1)
    counts = crossed.max(axis=0)
    counts *= (crossed / counts).sum(axis=1).max() * 1.01  # No new cell is larger than an old one, even aslant.
    size = math.ceil(math.sqrt(counts.prod() / MAX_WARPED_NODES))
    depth, block = _read(placement, heights, spans, (size, size))
    counts /= min(block)
    if counts.prod() > 2 * MAX_WARPED_NODES:
        raise InputError(f"{path} is too narrow, or too near a pole, to lay out so long a route on: split the route")
    counts *= np.clip(math.sqrt(_USUAL_WARPED_NODES / counts.prod()), 1, 1 / _FINEST_SHARE)
    new_norths, new_easts = (
        np.linspace(*ends, math.ceil(count) + 1) for ends, count in zip((box[:2], box[2:]), counts, strict=True)
    )
    splines = [
        RectBivariateSpline(norths, easts, (index - span.start) / step)
        for index, span, step in zip(probes, spans, block, strict=True)
    ]

    def index(rows: slice) -> Array:
        return np.array([spline(new_norths[rows], new_easts) for spline in splines])

    nodes = warped(depth, index, (len(new_norths), len(new_easts)))
    steps = (box.north - box.south) / (len(new_norths) - 1), (box.east - box.west) / (len(new_easts) - 1)
    return Lattice(box.south, box.west, *steps, nodes, size)


def _spans(placement: Placement, index: Array, path: Path) -> tuple[range, range] | None:
    """The chart's rows and columns round some places. None if that is less than a cell."""
    rows, columns = (range(math.floor(axis.min()) - 1, math.ceil(axis.max()) + 2) for axis in index)
    height, width = placement.raster.shape
    rows = range(max(rows.start, 0), min(rows.stop, height))
    if not placement.columns_round:
        columns = range(max(columns.start, 0), min(columns.stop, width))
    if len(rows) * len(columns) > MAX_WINDOW_CELLS:
        raise InputError(
            f"{path}: the route spans {len(rows):,} by {len(columns):,} cells, over the limit of "
            f"{MAX_WINDOW_CELLS:,}: split the route, or resample the chart"
        )
    return (rows, columns) if min(len(rows), len(columns)) >= 2 else None


def _read(
    placement: Placement, heights: Heights, spans: tuple[range, range], block: tuple[int, int]
) -> tuple[Array, tuple[int, int]]:
    """Depths, with blocks of cells merged to their shoalest; and the block, which is cut to fit."""
    block = min(block[0], len(spans[0]) - 1), min(block[1], len(spans[1]) - 1)
    rows, columns = (span[: (len(span) - 1) // size * size + 1] for span, size in zip(spans, block, strict=True))
    if block == (1, 1):
        depth = heights.depths(_values(placement, rows, columns))
    else:
        height = max(1, _STRIP_CELLS // len(columns) // block[0]) * block[0]
        strips = (rows[first : first + height + 1] for first in range(0, len(rows) - 1, height))
        cells = [shoalest_in_blocks(heights.depths(_values(placement, strip, columns)), block) for strip in strips]
        depth = nodes_above(np.vstack(cells))
    heights.check_for_water()
    return depth, block


def _values(placement: Placement, rows: range, columns: range) -> Array:
    wanted = np.array(columns) % (placement.columns_round or placement.raster.shape[1])
    runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
    band = slice(rows.start, rows.stop)
    return np.hstack([placement.raster.read(band, slice(int(run[0]), int(run[-1]) + 1)) for run in runs])
