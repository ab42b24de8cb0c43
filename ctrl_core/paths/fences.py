"""How far points and paths stay on the right side of fences."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ctrl_core.arrays import Array


class Boundary(NamedTuple):
    """A polygon or, with one corner and a radius, a circle. It is a wall at every depth."""

    keeps_in: bool
    corners_m: Array
    radius_m: float = 0.0

    @classmethod
    def of(cls, fence: Mapping[str, Any], *, keeps_in: bool) -> Self:
        """From a table with `polygon_m`, or with `centre_m` and `radius_m`."""
        corners = fence.get("polygon_m") or [fence["centre_m"]]
        return cls(keeps_in, np.array(corners, dtype=float), fence.get("radius_m") or 0.0)

    def room_m(self, points: Array) -> Array:
        """The distance from each row of north and east to the fence. It is negative on the wrong side."""
        north, east = points[:, 0], points[:, 1]
        squared, inside = np.full(len(points), np.inf), np.zeros(len(points), dtype=bool)
        for start, end in zip(self.corners_m, np.roll(self.corners_m, -1, axis=0), strict=True):
            (side_north, side_east), to_north, to_east = end - start, north - start[0], east - start[1]
            length_squared = side_north**2 + side_east**2
            share = np.clip((to_north * side_north + to_east * side_east) / (length_squared or 1), 0, 1)
            np.minimum(squared, (to_north - share * side_north) ** 2 + (to_east - share * side_east) ** 2, out=squared)
            # Whether a ray to the east crosses this side.
            is_west = (to_north * side_east - to_east * side_north) * side_north > 0
            inside ^= ((start[0] > north) != (end[0] > north)) & is_west
        outside_m = np.where(inside, -1, 1) * np.sqrt(squared) - self.radius_m
        return np.asarray(-outside_m if self.keeps_in else outside_m)


def boundaries(failsafes: Mapping[str, Any]) -> tuple[Boundary, ...]:
    """The fences of a `[failsafes]` table."""
    keep_in = [Boundary.of(failsafes["fence"], keeps_in=True)] if failsafes.get("fence") else []
    return (*keep_in, *(Boundary.of(fence, keeps_in=False) for fence in failsafes.get("keep_out") or ()))


def room_m(fences: Sequence[Boundary], points: Array) -> Array:
    """The least room that any of the fences leaves each point."""
    return np.asarray(np.min([np.full(len(points), math.inf), *(fence.room_m(points) for fence in fences)], axis=0))
