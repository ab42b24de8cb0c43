"""A grid as its file gives it, before units and the vertical direction are settled."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.columns import Vertical

MAX_CELLS = 25_000_000

Units = Literal["metres", "degrees"]


@dataclass(frozen=True, eq=False)
class Raster:
    """Values by y (north) and x (east) index, from the node at the south-west corner."""

    x: float
    y: float
    x_step: float
    y_step: float
    values: Array
    units: Units | None = None  # These two are set only if the file states them.
    z: Vertical | None = None


def check_size(rows: int, columns: int, path: Path) -> None:
    """Refuse a grid that is too small or too large, before its cells are read."""
    if min(rows, columns) < 2:
        raise InputError(f"{path} has {rows} by {columns} nodes: a grid needs at least 2 each way")
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{path} has {rows:,} by {columns:,} cells, over the limit of {MAX_CELLS:,}: crop or resample it"
        )
