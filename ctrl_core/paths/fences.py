"""Geofences, and the signed distance from points to them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ctrl_core.arrays import Array


class Boundary(NamedTuple):
    """A geofence: a polygon, or a circle given as one corner and a radius. It applies at every depth."""

    keeps_in: bool  # whether the vehicle must stay inside it, or outside
    corners_m: Array  # rows of north and east
    radius_m: float = 0.0

    @classmethod
    def from_table(cls, fence: Mapping[str, Any], *, keeps_in: bool) -> Self:
        """Return the fence that a settings table gives, with `polygon_m` or with `centre_m` and `radius_m`."""
        corners = fence.get("polygon_m") or [fence["centre_m"]]
        return cls(keeps_in, np.array(corners, dtype=float), fence.get("radius_m") or 0.0)

    def signed_distance_m(self, points: Array) -> Array:
        """Return the distance from each row of north and east to the fence. It is negative on the forbidden side."""
        north, east = points[:, 0], points[:, 1]
        squared, inside = np.full(len(points), np.inf), np.zeros(len(points), dtype=bool)
        for start, end in zip(self.corners_m, np.roll(self.corners_m, -1, axis=0), strict=True):
            (side_north, side_east), to_north, to_east = end - start, north - start[0], east - start[1]
            length_squared = side_north**2 + side_east**2
            fraction = np.clip((to_north * side_north + to_east * side_east) / (length_squared or 1), 0, 1)
            np.minimum(
                squared, (to_north - fraction * side_north) ** 2 + (to_east - fraction * side_east) ** 2, out=squared
            )
            # Whether a ray to the east crosses this side.
            is_west = (to_north * side_east - to_east * side_north) * side_north > 0
            inside ^= ((start[0] > north) != (end[0] > north)) & is_west
        outside_m = np.where(inside, -1, 1) * np.sqrt(squared) - self.radius_m
        return np.asarray(-outside_m if self.keeps_in else outside_m)


def boundaries(failsafes: Mapping[str, Any]) -> tuple[Boundary, ...]:
    """Return the keep-in fence and the keep-out areas of a `[failsafes]` table."""
    keep_in = [Boundary.from_table(failsafes["fence"], keeps_in=True)] if failsafes.get("fence") else []
    return (*keep_in, *(Boundary.from_table(fence, keeps_in=False) for fence in failsafes.get("keep_out") or ()))


def distance_to_fences_m(fences: Sequence[Boundary], points: Array) -> Array:
    """Return each point's least signed distance to any fence: negative if it breaks one, and inf if there are none."""
    return np.asarray(
        np.min([np.full(len(points), math.inf), *(fence.signed_distance_m(points) for fence in fences)], axis=0)
    )
