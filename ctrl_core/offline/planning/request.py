"""The planner's input, and the error that it raises when it finds no path."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ctrl_core.arrays import Array
from ctrl_core.paths.fences import Boundary
from ctrl_core.paths.manoeuvres import Limits
from ctrl_core.terrain.grid import Grid


class Blocked(Exception):
    """The error that no path was found. Its message says what blocked the route, and where.

    Args:
        limit: One of "depth", "clearance", "coverage", "fence", "radius" and "pitch".
        position: North, east and depth of the place.
        message: One line for the user.
    """

    def __init__(self, limit: str, position: Array, message: str) -> None:
        super().__init__(message)
        self.limit = limit
        self.position = position


@dataclass(frozen=True, eq=False)
class Request:
    """The points that a route must pass through, and the constraints that it must meet."""

    points: Array  # The start, any waypoints and the goal, as rows of north, east and depth.
    limits: Limits
    min_depth_m: float = 0.0
    max_depth_m: float = math.inf
    grid: Grid | None = None  # The sea floor. None means open water.
    clearance_m: float = 0.0  # The least distance from the floor, in any direction.
    fences: tuple[Boundary, ...] = ()
    fence_margin_m: float = 0.0
    survey_lines: frozenset[int] = frozenset()  # The legs, counted from 0, that must be straight as seen from above.
    fixed_headings: Mapping[int, float] = field(default_factory=dict)  # In radians, by the point's index.
    level_points: frozenset[int] = frozenset()  # The indices of points where the path must be level, as at the start.

    @cached_property
    def headings(self) -> dict[int, float]:
        """The heading that the path must have, by point index: where one is fixed, and at each end of a survey line."""
        offsets = {leg: self.points[leg + 1] - self.points[leg] for leg in self.survey_lines}
        along = {leg + end: math.atan2(east, north) for leg, (north, east, _) in offsets.items() for end in (0, 1)}
        return {**self.fixed_headings, **along}

    def point_name(self, index: int) -> str:
        """Return the name that messages use for the point with this index."""
        return {0: "the start", len(self.points) - 1: "the goal"}.get(index, f"waypoint {index}")


def format_position(position: Array) -> str:
    """Return a position as text for a message, in whole metres north and east."""
    return f"north {round(position[0])}, east {round(position[1])}"
