"""The sea floor as a regular grid of depths, bilinear between its nodes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ctrl_core.arrays import Array
from ctrl_core.files.geodesy import Origin
from ctrl_core.terrain.distance import BilinearSurface

FAR_FROM_ORIGIN_M = 100_000.0  # Beyond this, coordinates may be a projection's own: UTM eastings start here.


class Box(NamedTuple):
    """A bounding box, given by its edges in metres north and east."""

    south: float
    north: float
    west: float
    east: float

    @classmethod
    def around(cls, points: Array) -> Self:
        """Return the smallest box that holds rows of north and east."""
        (south, west), (north, east) = points[:, :2].min(axis=0).tolist(), points[:, :2].max(axis=0).tolist()
        return cls(south, north, west, east)

    @property
    def centre(self) -> tuple[float, float]:
        """The north and east of the box's middle."""
        return (self.south + self.north) / 2, (self.west + self.east) / 2

    @property
    def size(self) -> tuple[float, float]:
        """The box's extent from south to north, and from west to east."""
        return self.north - self.south, self.east - self.west

    def with_margin(self, by_m: float) -> "Box":
        """Return the box with each edge moved outwards by a distance."""
        return Box(self.south - by_m, self.north + by_m, self.west - by_m, self.east + by_m)

    def intersection(self, other: "Box") -> "Box | None":
        """Return the part that two boxes share, or None if they do not meet."""
        south, west = max(self.south, other.south), max(self.west, other.west)
        north, east = min(self.north, other.north), min(self.east, other.east)
        return Box(south, north, west, east) if south <= north and west <= east else None

    def distance_inside(self, points: Array) -> Array:
        """Return how far inside the nearest edge each row of north and east is. It is negative outside."""
        inside = np.minimum(points[:, :2] - [self.south, self.west], [self.north, self.east] - points[:, :2])
        return np.asarray(inside.min(axis=1))


EVERYWHERE = Box(-math.inf, math.inf, -math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Grid:
    """A bathymetry grid of at least two nodes along each axis."""

    north_m: float  # Of node [0, 0], the south-west corner.
    east_m: float
    north_step_m: float
    east_step_m: float
    depth_m: Array  # [north index, east index], positive down, NaN for no data.
    label: str  # The name that the user sees.
    origin: Origin | None = None
    chart_extent_m: Box | None = None  # Of the whole chart. This grid may be only a window of it.
    is_georeferenced: bool = False  # Whether the chart says where on Earth it is.
    # Converts east and north to latitude and longitude. It is set only if they are a projection's own coordinates.
    projected_to_degrees: Callable[[Array, Array], tuple[Array, Array]] | None = None
    notes: tuple[str, ...] = ()  # What a user should know of how the chart was read.

    def __post_init__(self) -> None:
        """Store the depths as a contiguous array of doubles."""
        object.__setattr__(self, "depth_m", np.ascontiguousarray(self.depth_m, dtype=np.float64))

    @property
    def extent_m(self) -> Box:
        """The southern, northern, western and eastern edges."""
        rows, columns = self.depth_m.shape
        return Box(
            self.north_m,
            self.north_m + (rows - 1) * self.north_step_m,
            self.east_m,
            self.east_m + (columns - 1) * self.east_step_m,
        )

    def is_outside_window(self, points: Array) -> NDArray[np.bool_]:
        """Return whether each row of north and east is on the chart, but outside the window that was read."""
        return (self.extent_m.distance_inside(points) < 0) & (
            (self.chart_extent_m or self.extent_m).distance_inside(points) >= 0
        )

    def floor_at(self, north: ArrayLike, east: ArrayLike) -> Array:
        """Return the depth of the floor. It is NaN off the grid, and in a cell that has a corner with no data."""
        depth = self.depth_m
        u = (np.asarray(north, dtype=float) - self.north_m) / self.north_step_m
        v = (np.asarray(east, dtype=float) - self.east_m) / self.east_step_m
        inside = (u >= 0) & (u <= depth.shape[0] - 1) & (v >= 0) & (v <= depth.shape[1] - 1)
        u, v = np.where(inside, u, 0), np.where(inside, v, 0)
        i, j = np.minimum(u.astype(int), depth.shape[0] - 2), np.minimum(v.astype(int), depth.shape[1] - 2)
        u, v = u - i, v - j
        south = depth[i, j] * (1 - v) + depth[i, j + 1] * v
        northern = depth[i + 1, j] * (1 - v) + depth[i + 1, j + 1] * v
        return np.where(inside, south * (1 - u) + northern * u, np.nan)[()]

    def clearance(self, points: ArrayLike) -> Array:
        """Return the distance in three dimensions to the nearest known floor, within a millimetre.

        It is negative under the floor, and NaN where the floor beneath the point is unknown.

        Args:
            points: Rows of north, east and depth.
        """
        rows = np.asarray(points, dtype=float).reshape(-1, 3)
        height = self.floor_at(rows[:, 0], rows[:, 1]) - rows[:, 2]
        known = np.isfinite(height)
        result = np.full(len(rows), np.nan)
        distance = self._floor.distance(rows[known] - [self.north_m, self.east_m, 0])
        result[known] = np.copysign(distance, height[known])
        return result

    def conservative_clearance(self, points: Array) -> Array:
        """Return each point's distance to the floor, treating gaps in the data and everything off the grid as rock.

        Where positive, it is never above the true distance. It is zero or negative at a point that is in such rock.
        """
        height = np.nan_to_num(self.floor_at(points[:, 0], points[:, 1]) - points[:, 2])
        distance = self._floor_and_gaps.distance(points - [self.north_m, self.east_m, 0])
        return np.asarray(np.minimum(np.copysign(distance, height), self.extent_m.distance_inside(points)))

    @cached_property
    def _floor(self) -> BilinearSurface:
        """The known floor, for measuring distances. Cells with no data are left out."""
        return BilinearSurface(self.depth_m, (self.north_step_m, self.east_step_m), gaps_are_walls=False)

    @cached_property
    def _floor_and_gaps(self) -> BilinearSurface:
        """The floor for measuring distances, with each cell that has no data as a wall at every depth."""
        return BilinearSurface(self.depth_m, (self.north_step_m, self.east_step_m), gaps_are_walls=True)
