"""The base class of mission steps, and the types that a step takes and returns when it is laid out."""

from abc import abstractmethod
from typing import Literal, NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.schema import Positive, Section
from ctrl_core.paths.manoeuvres import Limits, Pose, connect, full_circle

# The radius of planned turns, in minimum turning radii.
# A current of a third of the speed widens the tightest turn over ground by this much.
TURN_RADII = 1.8

# How a leg is flown. A "run" is flown once, a "loiter" is circled for a time, and a "descent" is circled until the
# altitude is reached. The other three surface: for a position fix, for a time, and at the end of the dive.
LegKind = Literal["run", "loiter", "descent", "fix", "pause", "end"]


class Stretch(NamedTuple):
    """A part of a step's path that is flown in one manner. It becomes one leg of the mission."""

    segments: list[Array]  # the control points of each Bézier segment
    kind: LegKind = "run"
    wait_s: float = 0.0  # the time to circle, or to stay at the surface
    note: str = ""  # a remark for the user on how it is flown


class Entry(NamedTuple):
    """The position at which a step begins."""

    position_m: Array  # north and east
    pose: Pose | None = None  # only if the heading matters too


class StepContext(NamedTuple):
    """The inputs for laying out one step: where the vehicle is, its limits, and where it goes next."""

    pose: Pose | None  # where the previous step ended; None for the first step
    depth_m: float  # the step's own depth, or else the previous step's
    speed_mps: float
    limits: Limits
    next_entry: Entry | None  # where the next step begins

    @property
    def turn_radius_m(self) -> float:
        """The radius of planned turns, which leaves a margin for a current."""
        return TURN_RADII * self.limits.min_radius_m

    def at_step_depth(self, position_m: Array | list[float]) -> Array:
        """Return the north and east of `position_m`, with the step's depth."""
        return np.array([position_m[0], position_m[1], self.depth_m])

    def path_to(self, pose: Pose) -> list[Array]:
        """Return the Bézier segments from the end of the previous step to `pose`; none for the first step."""
        return connect(self.pose, pose, self.turn_radius_m, self.limits) if self.pose else []

    def require_pose(self) -> Pose:
        """Return the pose in which the previous step ended, and refuse if this is the first step."""
        if self.pose is None:
            raise InputError("a mission cannot begin with it; put a goto first")
        return self.pose


class Step(Section):
    """One `[[mission]]` table. With `altitude_m`, its depth is the one to keep when no altitude is measured."""

    do: str
    speed_mps: Positive | None = None
    depth_m: Positive | None = None
    altitude_m: Positive | None = None

    @abstractmethod
    def stretches(self, context: StepContext) -> list[Stretch]:
        """Return the step's path, from the end of the previous step."""

    def entry(self, context: StepContext) -> Entry | None:
        """Return where the step begins, or None if it begins wherever the vehicle is."""
        return None

    def approach(self, context: StepContext, pose: Pose) -> list[Stretch]:
        """Return the path to `pose`. A step flown at an altitude also gets a circle there, in which to descend."""
        descent = (
            [Stretch(full_circle(pose, context.turn_radius_m), "descent")] if self.altitude_m and not pose.slope else []
        )
        return [Stretch(context.path_to(pose)), *descent]
