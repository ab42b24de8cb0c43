"""`weave`: oscillate in heading and in pitch along a line, to give `identify` its excitation."""

import cmath
import math

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Positive
from ctrl_core.paths.manoeuvres import Pose
from ctrl_core.paths.weave import weave_segments
from ctrl_core.settings.steps.step import Step, StepContext, Stretch

# These are in minimum turning radii.
DEFAULT_LENGTH_RADII = 16.0
LENGTH_RANGE_RADII = (7.0, 1000.0)
DEFAULT_ROOM_RADII = 0.2


class Weave(Step):
    """A step that flies an identification manoeuvre along a straight line."""

    heading_deg: float | None = None  # left out, it carries straight on; or, as the first step, north from the origin
    length_m: Positive | None = None
    room_m: Positive | None = None  # how far below its depth it may go. It never goes above

    def stretches(self, context: StepContext) -> list[Stretch]:
        """Return the turn onto the weave's heading, and then the weave."""
        radius_m = context.limits.min_radius_m
        shortest_m, longest_m = (radii * radius_m for radii in LENGTH_RANGE_RADII)
        if self.length_m and not shortest_m <= self.length_m <= longest_m:
            raise InputError(f"length_m: give {shortest_m:.0f} to {longest_m:.0f} m for this vehicle")
        if self.altitude_m:
            raise InputError("altitude_m: a weave is flown by depth; give depth_m")
        start, length_m = self._start_pose(context), self.length_m or DEFAULT_LENGTH_RADII * radius_m
        room_m = self.room_m or DEFAULT_ROOM_RADII * radius_m
        swings = weave_segments(start.point, start.heading_rad, length_m, context.limits, room_m)
        return [Stretch(context.path_to(start)), Stretch(swings)]

    def _start_pose(self, context: StepContext) -> Pose:
        """Return the pose in which the weave begins: the end of the shorter turn to its heading."""
        here = context.pose
        if here is None:
            return Pose(context.at_step_depth([0, 0]), math.radians(self.heading_deg or 0))
        heading_rad = here.heading_rad if self.heading_deg is None else math.radians(self.heading_deg)
        side = math.copysign(1, math.remainder(heading_rad - here.heading_rad, math.tau))
        place = here.north_east + side * 1j * context.turn_radius_m * (here.direction - cmath.rect(1, heading_rad))
        return Pose(context.at_step_depth([place.real, place.imag]), heading_rad)
