"""A chart as its file gives it, and what the user adds where the file is silent."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.columns import Vertical

MAX_CELLS = 25_000_000  # held at once
MAX_WATER_LEVEL_M = 7000.0  # the highest lakes
EPSG_CODE = r"^(?i:EPSG):\d+(\+\d+)?$"

Units = Literal["metres", "degrees"]
DepthUnits = Literal["metres", "feet", "us-feet", "fathoms"]
METRES_IN: dict[DepthUnits, float] = {"metres": 1.0, "feet": 0.3048, "us-feet": 1200 / 3937, "fathoms": 1.8288}


class Source(NamedTuple):
    """The keys of a `[terrain]` table."""

    grid: str
    z: Vertical | None = None
    units: Units | None = None
    z_units: DepthUnits | None = None
    crs: str | None = None
    water_level_m: float | None = None


class Statement(NamedTuple):
    """What a file says about its coordinates and values. It may say a thing twice, and differently."""

    crs: str | None = None  # as WKT
    units: Units | None = None
    directions: frozenset[Vertical] = frozenset()
    z_units: tuple[float | str, ...] = ()  # each as metres in one, or by name
    from_ellipsoid: bool = False


@dataclass(frozen=True, eq=False)
class Raster:
    """Values on a lattice in the file's own x and y, read a window at a time."""

    shape: tuple[int, int]
    first: Array  # x and y of node [0, 0]
    steps: Array  # how x and y (its rows) change with the row and with the column (its columns)
    read: Callable[[slice, slice], Array]  # NaN for no data
    stated: Statement
    in_memory: bool = False

    @classmethod
    def upright(cls, corner: tuple[float, float], step: tuple[float, float], values: Array, stated: Statement) -> Self:
        """Values by y and x index, with the x and y of the south-west node and of a step."""
        steps = np.array([[0, step[0]], [step[1], 0]])
        shape = len(values), len(values[0])
        return cls(shape, np.array(corner), steps, lambda rows, columns: values[rows, columns], stated, True)

    @property
    def is_upright(self) -> bool:
        return bool(self.steps[0, 0] == self.steps[1, 1] == 0)

    @property
    def centre(self) -> Array:
        return np.asarray(self.first + self.steps @ (np.array(self.shape) - 1) / 2)

    def border(self, count: int = 33) -> Array:
        """x and y, as two rows, of points round the outermost nodes."""
        along, ends = np.tile(np.linspace(0, 1, count), 2), np.repeat([0, 1], count)
        shares = np.hstack([[along, ends], [ends, along]])
        return np.asarray(self.first[:, None] + self.steps @ (shares * (np.array(self.shape)[:, None] - 1)))

    def index(self, x: Array, y: Array) -> Array:
        """The row and the column, with their fractions, stacked."""
        return np.tensordot(np.linalg.inv(self.steps), np.array([x - self.first[0], y - self.first[1]]), 1)


def check_size(rows: int, columns: int, path: Path, limit: int = MAX_CELLS) -> None:
    """Refuse a grid that is too small or too large, before its cells are read."""
    if min(rows, columns) < 2:
        raise InputError(f"{path} has {rows} by {columns} nodes: a grid needs at least 2 each way")
    if rows * columns > limit:
        raise InputError(f"{path} has {rows:,} by {columns:,} cells, over the limit of {limit:,}: crop or resample it")
