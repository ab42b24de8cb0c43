"""`goto`: turn for a point, and run to it."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.paths.turns import SAME_M, Pose, reach
from ctrl_core.settings.steps.step import Entry, Situation, Step, Stretch


class Goto(Step):
    to_m: Annotated[list[float], Field(min_length=2, max_length=3)]  # north, east and perhaps depth

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.to_m) == 3 and self.depth_m is not None:
            raise InputError("the depth is given twice; remove depth_m, or the third number of to_m")
        return self

    def entry(self, situation: Situation) -> Entry:
        return Entry(np.array(self.to_m[:2]))

    def stretches(self, situation: Situation) -> list[Stretch]:
        point = np.array(self.to_m) if len(self.to_m) == 3 else situation.point(self.to_m)
        then = situation.then
        onward = np.zeros(2) if then is None else then.place_m - point[:2]
        if then and then.pose and np.linalg.norm(onward) < SAME_M:
            arriving = Pose(point, then.pose.heading_rad)
        elif situation.pose:
            return [Stretch(reach(situation.pose, point, situation.radius_m, situation.limits))]
        else:
            arriving = Pose(point, math.atan2(onward[1], onward[0]))
        if situation.pose:
            return [Stretch(situation.way_to(arriving))]
        # The vehicle finds its own way from the launch. The path begins with the last of that way.
        back = situation.limits.min_radius_m * np.array([arriving.way.real, arriving.way.imag, 0])
        note = "the way from the launch is flown at a depth, not at its altitude_m" if self.altitude_m else ""
        return [Stretch([np.array([point - back, point])], note=note)]
