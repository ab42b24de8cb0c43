"""`loiter`: circle for a time, since fins cannot hover."""

import math

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Pair, Positive
from ctrl_core.paths.manoeuvres import Pose, full_circle
from ctrl_core.settings.steps.step import Entry, Step, StepContext, Stretch


class Loiter(Step):
    """A step that circles for a given time."""

    for_s: Positive
    at_m: Pair | None = None  # the circle's centre. Left out, the circle begins and ends where the vehicle is.
    radius_m: Positive | None = None  # left out, the tightest that fits whole laps into the time

    def entry(self, context: StepContext) -> Entry | None:
        """Return the circle's centre, or None if it circles wherever the vehicle is."""
        return None if self.at_m is None else Entry(np.array(self.at_m))

    def stretches(self, context: StepContext) -> list[Stretch]:
        """Return the path to the circle, and one lap of it, which the kernel repeats until the time is up."""
        if self.radius_m and self.radius_m < context.limits.min_radius_m:
            raise InputError(f"radius_m: the vehicle turns no tighter than {context.limits.min_radius_m:g} m")
        one_lap_radius_m = self.for_s * context.speed_mps / math.tau
        laps = max(one_lap_radius_m // context.turn_radius_m, 1)
        radius_m = self.radius_m or max(one_lap_radius_m / laps, context.turn_radius_m)
        start = self._start_pose(context, radius_m)
        return [Stretch(context.path_to(start)), Stretch(full_circle(start, radius_m), "loiter", self.for_s)]

    def _start_pose(self, context: StepContext, radius_m: float) -> Pose:
        """Return the pose in which the circle begins and ends."""
        if self.at_m is None:
            here = context.require_pose()
            return Pose(context.at_step_depth(here.point), here.heading_rad)
        # The circle begins abeam of its centre, on the heading of the approach.
        towards = complex(*self.at_m) - (context.pose.north_east if context.pose else complex(*self.at_m))
        heading = context.pose.direction if context.pose else 1
        direction = towards / abs(towards) if abs(towards) > radius_m else heading
        place = complex(*self.at_m) - radius_m * 1j * direction
        return Pose(context.at_step_depth([place.real, place.imag]), math.atan2(direction.imag, direction.real))
