"""Tracking of the current mission item, from the vehicle's step and its distance along the path."""

import bisect
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ctrl_core.kernel.binding import MODES, REASONS
from ctrl_core.settings.mission import Mission
from firmware_host.devices.mavlink import dialect

# The path is sampled at this many points, plus some for each item, to find where it passes the waypoints.
BASE_SAMPLES = 4000
SAMPLES_PER_ITEM = 20
MAX_DETOUR_RADII = 15  # the most that a turn outside a corner adds to a leg, in minimum turn radii
# Values of MISSION_CURRENT's `mission_mode`.
_MISSION_MODE = 1
_SUSPENDED = 2


class ItemTarget(NamedTuple):
    """The step and the position that a mission item leads to."""

    seq: int  # the item's MAVLink sequence number, counted from 0
    step: int  # the index of the mission step
    point_m: list[float]


class ItemEnd(NamedTuple):
    """The place in the mission at which an item counts as reached."""

    step: int
    along_m: float  # the distance along the path; infinite if the item is reached only when its step ends
    seq: int


def locate_item_ends(mission: Mission, targets: list[ItemTarget]) -> list[ItemEnd]:
    """Return the point of the planned mission at which each MAVLink mission item counts as reached.

    A step's last item is reached when the step ends. If it has several, the first is reached when the step starts.
    Each item between them is reached where the path comes nearest to it, about one leg's length after the item before.
    """
    last_legs = {leg.step: leg for leg in mission.layout.legs}
    along_m = np.linspace(0, mission.curve.length_m, BASE_SAMPLES + SAMPLES_PER_ITEM * len(targets))
    positions, item_ends = mission.curve.sample(along_m)[0][:, :2], []
    detour_m = MAX_DETOUR_RADII * mission.vehicle.limits.min_turn_radius_m
    for step, group in itertools.groupby(targets, lambda target: target.step):
        *intermediate, last = group
        reached_m = last_legs[step].start_m
        for previous, target in zip([None, *intermediate], intermediate, strict=False):
            if previous:
                leg_m = math.dist(previous.point_m, target.point_m)
                first, end = np.searchsorted(
                    along_m, [reached_m + leg_m / 2, reached_m + leg_m + min(detour_m, 4 * leg_m)]
                )
                first = min(first, len(along_m) - 1)
                distances_m = np.linalg.norm(positions[first : max(end, first + 1)] - target.point_m[:2], axis=1)
                reached_m = float(along_m[first + distances_m.argmin()])
            item_ends.append(ItemEnd(step, reached_m, target.seq))
        item_ends.append(ItemEnd(step, math.inf, last.seq))
    return item_ends


class MissionProgress:
    """The vehicle's progress through a mission's items, as MISSION_CURRENT and MISSION_ITEM_REACHED report it.

    `total` is the number of items. `since_s` is the loop's time when it accepted this mission. Outputs up to that time
    describe another mission, and are ignored.
    """

    def __init__(self, item_ends: list[ItemEnd], total: int, since_s: float = -math.inf) -> None:
        self._item_ends, self._total, self._since_s = item_ends, total, since_s
        self._index = 0  # of the first item end that has not been passed
        self._started = False
        self._state = dialect.MISSION_STATE_NOT_STARTED

    def update(self, outputs: Any) -> list[Any]:
        """Update the progress from the loop's outputs, and return the messages that report a change, if any."""
        if outputs["time_s"] <= self._since_s:
            return []
        previous, item_ends = (self._index, self._state), self._item_ends
        following, on_path = MODES[outputs["mode"]] == "follow", bool(outputs["on_path"])
        self._started |= following
        if self._started and REASONS[outputs["reason"]] == "end_of_path":
            self._index = len(item_ends)
        elif on_path or outputs["progress_m"] > 0 or outputs["step"] > 0:
            self._index = max(self._index, bisect.bisect(item_ends, (outputs["step"], outputs["progress_m"], math.inf)))
        if self._started:
            unfinished_state = dialect.MISSION_STATE_ACTIVE if following else dialect.MISSION_STATE_PAUSED
            self._state = dialect.MISSION_STATE_COMPLETE if self._index == len(item_ends) else unfinished_state
        if (self._index, self._state) == previous:
            return []
        # An item with a hold has two ends, and is reached at the second.
        reached = {item_end.seq for item_end in item_ends[previous[0] : self._index]} - {
            item_end.seq for item_end in item_ends[self._index :][:1]
        }
        return [*map(dialect.MAVLink_mission_item_reached_message, sorted(reached)), *self.mission_current()]

    def mission_current(self) -> list[Any]:
        """Return a list of one MISSION_CURRENT message, with the current item and the mission's state."""
        seq = self._item_ends[min(self._index, len(self._item_ends) - 1)].seq
        mode = _MISSION_MODE if self._state == dialect.MISSION_STATE_ACTIVE else _SUSPENDED
        return [dialect.MAVLink_mission_current_message(seq, self._total, self._state, mode)]
