"""`goto`: turn towards a point, and run to it."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.paths.manoeuvres import POSITION_TOLERANCE_M, Pose, turn_to_point
from ctrl_core.settings.steps.step import Entry, Step, StepContext, Stretch


class Goto(Step):
    """A step that goes to one point."""

    to_m: Annotated[list[float], Field(min_length=2, max_length=3)]  # north, east and perhaps depth

    @model_validator(mode="after")
    def _check_depth(self) -> Self:
        """Refuse a depth that is given both in `to_m` and as `depth_m`."""
        if len(self.to_m) == 3 and self.depth_m is not None:
            raise InputError("the depth is given twice; remove depth_m, or the third number of to_m")
        return self

    def entry(self, context: StepContext) -> Entry:
        """Return the point to go to, on any heading."""
        return Entry(np.array(self.to_m[:2]))

    def stretches(self, context: StepContext) -> list[Stretch]:
        """Return the path to the point. If the next step begins there, it arrives on that step's heading."""
        point = np.array(self.to_m) if len(self.to_m) == 3 else context.at_step_depth(self.to_m)
        next_entry = context.next_entry
        onward = np.zeros(2) if next_entry is None else next_entry.position_m - point[:2]
        if next_entry and next_entry.pose and np.linalg.norm(onward) < POSITION_TOLERANCE_M:
            arriving = Pose(point, next_entry.pose.heading_rad)
        elif context.pose:
            return [Stretch(turn_to_point(context.pose, point, context.turn_radius_m, context.limits))]
        else:
            arriving = Pose(point, math.atan2(onward[1], onward[0]))
        if context.pose:
            return [Stretch(context.path_to(arriving))]
        # As the first step, it is only a short run-in to the point. Guidance brings the vehicle there from the launch.
        run_in = context.limits.min_radius_m * np.array([arriving.direction.real, arriving.direction.imag, 0])
        note = "the way from the launch is flown at a depth, not at its altitude_m" if self.altitude_m else ""
        return [Stretch([np.array([point - run_in, point])], note=note)]
