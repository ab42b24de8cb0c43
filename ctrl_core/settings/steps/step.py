"""What every step has, and what it gives."""

from abc import abstractmethod
from typing import Literal, NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.schema import Positive, Section
from ctrl_core.paths.turns import Limits, Pose, connect, lap

# In turning radii. A current of a third of the speed widens the tightest turn over ground by this much.
TURN_RADII = 1.8

# Run once; a circle flown for a time; a circle flown until the altitude is reached; and three ways to surface.
Kind = Literal["run", "loiter", "descent", "fix", "pause", "end"]


class Stretch(NamedTuple):
    segments: list[Array]
    kind: Kind = "run"
    wait_s: float = 0.0
    note: str = ""  # what the user should know of how it is flown


class Entry(NamedTuple):
    """Where a step would like the vehicle to be when it begins."""

    place_m: Array  # north and east
    pose: Pose | None = None  # if it also matters how it is heading


class Situation(NamedTuple):
    """What a step is laid out from."""

    pose: Pose | None  # where the step before ended; None for the first
    depth_m: float  # the step's own, or else the last
    speed_mps: float
    limits: Limits
    then: Entry | None  # the next step's

    @property
    def radius_m(self) -> float:
        return TURN_RADII * self.limits.min_radius_m

    def point(self, place_m: Array | list[float]) -> Array:
        return np.array([place_m[0], place_m[1], self.depth_m])

    def way_to(self, pose: Pose) -> list[Array]:
        return connect(self.pose, pose, self.radius_m, self.limits) if self.pose else []

    def under_way(self) -> Pose:
        if self.pose is None:
            raise InputError("a mission cannot begin with it; put a goto first")
        return self.pose


class Step(Section):
    """With `altitude_m`, the depth is the one to keep when there is no range."""

    do: str
    speed_mps: Positive | None = None
    depth_m: Positive | None = None
    altitude_m: Positive | None = None

    @abstractmethod
    def stretches(self, situation: Situation) -> list[Stretch]: ...

    def entry(self, situation: Situation) -> Entry | None:
        return None

    def arrival(self, situation: Situation, pose: Pose) -> list[Stretch]:
        """The way to `pose`. For an altitude, a circle there too, to come down in before the work begins."""
        descent = [Stretch(lap(pose, situation.radius_m), "descent")] if self.altitude_m and not pose.slope else []
        return [Stretch(situation.way_to(pose)), *descent]
