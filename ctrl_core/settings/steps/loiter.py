"""`loiter`: circle for a time, since fins cannot hover."""

import math

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Pair, Positive
from ctrl_core.paths.turns import Pose, lap
from ctrl_core.settings.steps.step import Entry, Situation, Step, Stretch


class Loiter(Step):
    for_s: Positive
    at_m: Pair | None = None  # the circle's centre. Left out, the circle begins and ends where the vehicle is.
    radius_m: Positive | None = None  # left out, the tightest that fits whole laps into the time

    def entry(self, situation: Situation) -> Entry | None:
        return None if self.at_m is None else Entry(np.array(self.at_m))

    def stretches(self, situation: Situation) -> list[Stretch]:
        if self.radius_m and self.radius_m < situation.limits.min_radius_m:
            raise InputError(f"radius_m: the vehicle turns no tighter than {situation.limits.min_radius_m:g} m")
        fitting_m = self.for_s * situation.speed_mps / math.tau
        radius_m = self.radius_m or max(fitting_m / max(fitting_m // situation.radius_m, 1), situation.radius_m)
        start = self._start(situation, radius_m)
        return [Stretch(situation.way_to(start)), Stretch(lap(start, radius_m), "loiter", self.for_s)]

    def _start(self, situation: Situation, radius_m: float) -> Pose:
        if self.at_m is None:
            here = situation.under_way()
            return Pose(situation.point(here.point), here.heading_rad)
        # Abeam of the centre, heading as it comes.
        towards = complex(*self.at_m) - (situation.pose.place if situation.pose else complex(*self.at_m))
        way = towards / abs(towards) if abs(towards) > radius_m else situation.pose.way if situation.pose else 1
        place = complex(*self.at_m) - radius_m * 1j * way
        return Pose(situation.point([place.real, place.imag]), math.atan2(way.imag, way.real))
