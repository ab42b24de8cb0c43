"""Which item the vehicle is making for, from the step that it is on and how far it has come."""

import bisect
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ctrl_core.kernel.binding import MODES, REASONS
from ctrl_core.settings.mission import Mission
from firmware_host.devices.mavlink import dialect

SAMPLES, SAMPLES_PER_STOP = 4000, 20
DETOUR_RADII = 15  # the most that a turn outside a corner adds to a leg
_MISSION_MODE, _SUSPENDED = 1, 2


class Stop(NamedTuple):
    seq: int
    step: int
    point_m: list[float]


class Mark(NamedTuple):
    """Where an item is done with."""

    step: int
    along_m: float  # infinite if that is only when the step ends
    seq: int


def marks_of(mission: Mission, stops: list[Stop]) -> list[Mark]:
    """A waypoint is passed where the path comes nearest to it, within a leg's length of the one before."""
    own_legs = {leg.step: leg for leg in mission.layout.legs}
    along_m = np.linspace(0, mission.curve.length_m, SAMPLES + SAMPLES_PER_STOP * len(stops))
    places, marks = mission.curve.sample(along_m)[0][:, :2], []
    detour_m = DETOUR_RADII * mission.vehicle.limits.min_turn_radius_m
    for step, group in itertools.groupby(stops, lambda stop: stop.step):
        *passed, last = group
        here_m = own_legs[step].start_m
        for before, stop in zip([None, *passed], passed, strict=False):
            if before:
                leg_m = math.dist(before.point_m, stop.point_m)
                first, end = np.searchsorted(along_m, [here_m + leg_m / 2, here_m + leg_m + min(detour_m, 4 * leg_m)])
                first = min(first, len(along_m) - 1)
                misses_m = np.linalg.norm(places[first : max(end, first + 1)] - stop.point_m[:2], axis=1)
                here_m = float(along_m[first + misses_m.argmin()])
            marks.append(Mark(step, here_m, stop.seq))
        marks.append(Mark(step, math.inf, last.seq))
    return marks


class Progress:
    """`since_s` is the loop's time when it took this mission. What it said until then was of another."""

    def __init__(self, marks: list[Mark], total: int, since_s: float = -math.inf) -> None:
        self._marks, self._total, self._since_s = marks, total, since_s
        self._index = 0
        self._begun = False
        self._state = dialect.MISSION_STATE_NOT_STARTED

    def follow(self, outputs: Any) -> list[Any]:
        """What there is to tell, if anything has changed."""
        if outputs["time_s"] <= self._since_s:
            return []
        before, marks = (self._index, self._state), self._marks
        following, on_path = MODES[outputs["mode"]] == "follow", bool(outputs["on_path"])
        self._begun |= following
        if self._begun and REASONS[outputs["reason"]] == "end_of_path":
            self._index = len(marks)
        elif on_path or outputs["progress_m"] > 0 or outputs["step"] > 0:
            self._index = max(self._index, bisect.bisect(marks, (outputs["step"], outputs["progress_m"], math.inf)))
        if self._begun:
            paused = dialect.MISSION_STATE_ACTIVE if following else dialect.MISSION_STATE_PAUSED
            self._state = dialect.MISSION_STATE_COMPLETE if self._index == len(marks) else paused
        if (self._index, self._state) == before:
            return []
        # An item with a hold has two marks, and is reached at the second.
        reached = {mark.seq for mark in marks[before[0] : self._index]} - {
            mark.seq for mark in marks[self._index :][:1]
        }
        return [*map(dialect.MAVLink_mission_item_reached_message, sorted(reached)), *self.current()]

    def current(self) -> list[Any]:
        seq = self._marks[min(self._index, len(self._marks) - 1)].seq
        mode = _MISSION_MODE if self._state == dialect.MISSION_STATE_ACTIVE else _SUSPENDED
        return [dialect.MAVLink_mission_current_message(seq, self._total, self._state, mode)]
