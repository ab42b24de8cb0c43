"""The distance from a path to the sea floor, proved along all of it."""

from collections.abc import Sequence

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.desk.terrain.grid import Grid
from ctrl_core.paths.bounds import Bound, halves, least, stacked

CLEARANCE_TOLERANCE_M = 0.05


def nearest(segments: Sequence[Array], grid: Grid, tolerance_m: float = CLEARANCE_TOLERANCE_M) -> Bound:
    """A distance that the chain keeps from the floor, gaps in the data and the grid's edge.

    Zero means that it may touch one of them.
    """

    def hull(pieces: Array) -> tuple[Array, Array]:
        # A ball round the piece's midpoint holds its control points, and so the piece.
        centre = halves(pieces)[0][:, -1]
        radius = np.linalg.norm(pieces - centre[:, None], axis=2).max(axis=1)
        clearance = grid.sure_clearance(centre)
        return np.maximum(clearance - radius, 0), np.maximum(clearance, 0)

    return least(stacked(segments), hull, tolerance_m, attained_at=0.5)
