"""The sea floor as a regular grid of depths, bilinear between its nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ctrl_core.arrays import Array
from ctrl_core.desk.terrain.distance import Surface
from ctrl_core.files.geodesy import Origin


@dataclass(frozen=True, eq=False)
class Grid:
    """A bathymetry grid of at least two nodes each way."""

    north_m: float  # Of node [0, 0], the south-west corner.
    east_m: float
    north_step_m: float
    east_step_m: float
    depth_m: Array  # [north index, east index], positive down, NaN for no data.
    label: str
    origin: Origin | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth_m", np.ascontiguousarray(self.depth_m, dtype=np.float64))

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """The southern, northern, western and eastern edges."""
        rows, columns = self.depth_m.shape
        return (
            self.north_m,
            self.north_m + (rows - 1) * self.north_step_m,
            self.east_m,
            self.east_m + (columns - 1) * self.east_step_m,
        )

    def floor_at(self, north: ArrayLike, east: ArrayLike) -> Array:
        """The depth of the floor. NaN off the grid, and in a cell that lacks a corner."""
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
        """The distance in three dimensions to the nearest known floor, within a millimetre.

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

    def sure_clearance(self, points: Array) -> Array:
        """The clearance if all that is unknown were rock: gaps in the data, and everything off the grid.

        Where positive, it is never above the truth. It is zero or negative at a point that is in such rock.
        """
        south, north, west, east = self.extent_m
        to_edge = np.minimum(points[:, :2] - [south, west], [north, east] - points[:, :2]).min(axis=1)
        height = np.nan_to_num(self.floor_at(points[:, 0], points[:, 1]) - points[:, 2])
        distance = self._floor_and_gaps.distance(points - [south, west, 0])
        return np.asarray(np.minimum(np.copysign(distance, height), to_edge))

    @cached_property
    def _floor(self) -> Surface:
        return Surface(self.depth_m, (self.north_step_m, self.east_step_m), gaps_are_walls=False)

    @cached_property
    def _floor_and_gaps(self) -> Surface:
        return Surface(self.depth_m, (self.north_step_m, self.east_step_m), gaps_are_walls=True)
