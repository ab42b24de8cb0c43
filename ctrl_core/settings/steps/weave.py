"""`weave`: swing in heading and in pitch along a line, for `identify` to learn from."""

import cmath
import math

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Positive
from ctrl_core.paths.turns import Pose
from ctrl_core.paths.weave import weave
from ctrl_core.settings.steps.step import Situation, Step, Stretch

# In least turning radii.
USUAL_LENGTH, LENGTH_RANGE, USUAL_ROOM = 16.0, (7.0, 1000.0), 0.2


class Weave(Step):
    heading_deg: float | None = None  # left out, it carries straight on; or, as the first step, north from the origin
    length_m: Positive | None = None
    room_m: Positive | None = None  # how far below its depth it may go. It never goes above

    def stretches(self, situation: Situation) -> list[Stretch]:
        radius_m = situation.limits.min_radius_m
        shortest_m, longest_m = (radii * radius_m for radii in LENGTH_RANGE)
        if self.length_m and not shortest_m <= self.length_m <= longest_m:
            raise InputError(f"length_m: give {shortest_m:.0f} to {longest_m:.0f} m for this vehicle")
        if self.altitude_m:
            raise InputError("altitude_m: a weave is flown by depth; give depth_m")
        start, length_m = self._start(situation), self.length_m or USUAL_LENGTH * radius_m
        swings = weave(start.point, start.heading_rad, length_m, situation.limits, self.room_m or USUAL_ROOM * radius_m)
        return [Stretch(situation.way_to(start)), Stretch(swings)]

    def _start(self, situation: Situation) -> Pose:
        """At the end of the shorter turn to its heading."""
        here = situation.pose
        if here is None:
            return Pose(situation.point([0, 0]), math.radians(self.heading_deg or 0))
        heading_rad = here.heading_rad if self.heading_deg is None else math.radians(self.heading_deg)
        side = math.copysign(1, math.remainder(heading_rad - here.heading_rad, math.tau))
        place = here.place + side * 1j * situation.radius_m * (here.way - cmath.rect(1, heading_rad))
        return Pose(situation.point([place.real, place.imag]), heading_rad)
