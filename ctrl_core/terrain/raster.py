"""A chart's values and metadata as its file gives them, and the user's settings for reading it."""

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


class ChartSource(NamedTuple):
    """The user's settings for reading a chart: the keys of a `[terrain]` table."""

    grid: str  # the file, or the name of the built-in chart
    z: Vertical | None = None  # which way the values point
    units: Units | None = None  # of x and y
    z_units: DepthUnits | None = None
    crs: str | None = None  # as an EPSG code
    water_level_m: float | None = None  # above the chart's zero


class ChartMetadata(NamedTuple):
    """A file's metadata on its coordinates and values. It may give a direction or a unit twice, and differently."""

    crs: str | None = None  # as WKT
    units: Units | None = None
    directions: frozenset[Vertical] = frozenset()
    z_units: tuple[float | str, ...] = ()  # each as the metres in one unit, or by name
    from_ellipsoid: bool = False  # whether heights are measured from the ellipsoid, and not from sea level


@dataclass(frozen=True, eq=False)
class Raster:
    """Values on a regular grid in the file's own x and y, which are read a window at a time."""

    shape: tuple[int, int]
    first: Array  # x and y of node [0, 0]
    steps: Array  # how x and y (its rows) change with the row and with the column (its columns)
    read: Callable[[slice, slice], Array]  # NaN for no data
    metadata: ChartMetadata
    in_memory: bool = False

    @classmethod
    def from_array(
        cls, corner: tuple[float, float], step: tuple[float, float], values: Array, metadata: ChartMetadata
    ) -> Self:
        """Return a raster of values in memory, indexed by y and then x.

        `corner` is the x and y of the south-west node, and `step` is the spacing in x and in y.
        """
        steps = np.array([[0, step[0]], [step[1], 0]])
        shape = len(values), len(values[0])
        return cls(shape, np.array(corner), steps, lambda rows, columns: values[rows, columns], metadata, True)

    @property
    def is_axis_aligned(self) -> bool:
        """Whether x changes only with the column, and y only with the row."""
        return bool(self.steps[0, 0] == self.steps[1, 1] == 0)

    @property
    def centre(self) -> Array:
        """The x and y of the raster's middle."""
        return np.asarray(self.first + self.steps @ (np.array(self.shape) - 1) / 2)

    def border(self, count: int = 33) -> Array:
        """Return x and y, as two rows, of `count` points along each of the raster's four edges."""
        along, ends = np.tile(np.linspace(0, 1, count), 2), np.repeat([0, 1], count)
        fractions = np.hstack([[along, ends], [ends, along]])
        return np.asarray(self.first[:, None] + self.steps @ (fractions * (np.array(self.shape)[:, None] - 1)))

    def index(self, x: Array, y: Array) -> Array:
        """Return the fractional row and column at each x and y, stacked."""
        return np.tensordot(np.linalg.inv(self.steps), np.array([x - self.first[0], y - self.first[1]]), 1)


def check_size(rows: int, columns: int, path: Path, limit: int = MAX_CELLS) -> None:
    """Raise InputError if a grid is too small or too large. Call this before reading its cells."""
    if min(rows, columns) < 2:
        raise InputError(f"{path} has {rows} by {columns} nodes: a grid needs at least 2 each way")
    if rows * columns > limit:
        raise InputError(f"{path} has {rows:,} by {columns:,} cells, over the limit of {limit:,}: crop or resample it")
