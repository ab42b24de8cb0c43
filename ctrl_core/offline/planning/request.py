"""What the planner is asked for, and how it says no."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ctrl_core.arrays import Array
from ctrl_core.paths.fences import Boundary
from ctrl_core.paths.turns import Limits
from ctrl_core.terrain.grid import Grid


class Blocked(Exception):
    """No path was found. The message says what stood in the way, and where.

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
    """A route to plan."""

    points: Array  # The start, any waypoints and the goal, as rows of north, east and depth.
    limits: Limits
    min_depth_m: float = 0.0
    max_depth_m: float = math.inf
    grid: Grid | None = None  # Without one, the water is open.
    clearance_m: float = 0.0
    fences: tuple[Boundary, ...] = ()
    fence_margin_m: float = 0.0
    lines: frozenset[int] = frozenset()  # The legs, counted from 0, that must be straight as seen from above.
    set_headings: Mapping[int, float] = field(default_factory=dict)  # By point.
    level_at: frozenset[int] = frozenset()  # The points at which the path must be level, as it is at the first.

    @cached_property
    def headings(self) -> dict[int, float]:
        """The heading that the path must have at a point, where one is set or a line ends."""
        offsets = {leg: self.points[leg + 1] - self.points[leg] for leg in self.lines}
        along = {leg + end: math.atan2(east, north) for leg, (north, east, _) in offsets.items() for end in (0, 1)}
        return {**self.set_headings, **along}

    def name(self, index: int) -> str:
        """What messages call one of the points."""
        return {0: "the start", len(self.points) - 1: "the goal"}.get(index, f"waypoint {index}")


def place(position: Array) -> str:
    """A position, for messages."""
    return f"north {round(position[0])}, east {round(position[1])}"
