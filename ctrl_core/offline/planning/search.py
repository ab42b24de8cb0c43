"""A first, rough route: hybrid A* over position and heading, in steps that the vehicle can turn and climb.

It settles which side of each obstacle to pass, and where to loop or spiral. States keep their exact
positions, and a coarse cell admits only the first to arrive. They are expanded in batches, for NumPy's sake.
"""

import math
from typing import NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.files.geodesy import wrapped
from ctrl_core.offline.planning.fairway import Fairway, Mask
from ctrl_core.offline.planning.open_water import approach_length_m
from ctrl_core.offline.planning.request import Request
from ctrl_core.terrain.distance import Indices

# A state is a row of these. TARGET indexes the point it is making for, and PARENT the state it came from.
NORTH, EAST, DEPTH, HEADING, TARGET, COST, ESTIMATE, PARENT = range(8)

_MAX_EXPANDED_PER_LEG = 300_000
# Once a point is reached, other ways to it get this many more tries. Then they wait until nothing else is left.
_SECOND_THOUGHTS = 5000
_MIN_BATCH = 100
_WIDEST_TURN_RAD = math.radians(45)
# Overstating the distance to go by this much keeps the search from trying every near tie.
_HASTE = 1.1
# Manoeuvres cost this fraction of a step, so that the route makes none without reason.
_MANOEUVRE_COST = 0.03
_CAPTURE_STEPS = 0.6
_CELL_STEPS = 0.6


class Effort(NamedTuple):
    """How finely to search."""

    headings: int
    steps_per_leg: int  # The step grows past one heading's worth of turning, to keep within this many.
    share_of_limits: float  # What is held back is room for smoothing.


class DeadEnd(NamedTuple):
    """The point that the search could not reach, and the nearest that it came."""

    target: int
    position: Array


class Search:
    """One search of a request."""

    def __init__(self, request: Request, fairway: Fairway, effort: Effort) -> None:
        self._request, self._fairway, self._headings = request, fairway, effort.headings
        self._slope = math.tan(effort.share_of_limits * request.limits.max_pitch_rad)
        points, self._radius_m = request.points, request.limits.min_radius_m / effort.share_of_limits
        # Only a leg with something in its way needs a map of the distance round it.
        self._roundabout = [
            end for end in range(1, len(points)) if not fairway.is_clear(points[[end - 1]], points[[end]])[0]
        ]
        self._wanted = np.full(len(points), np.nan)
        self._wanted[list(request.headings)] = np.array(list(request.headings.values())) * effort.headings / math.tau
        legs = self._to_go(points[:-1], np.arange(1, len(points)))
        self._beyond = np.concatenate([[0], np.cumsum(legs[::-1])[::-1][1:], [0, 0]])
        angle = math.tau / effort.headings
        turning_step = angle * self._radius_m
        self._step = max(turning_step, float(legs.max()) / effort.steps_per_leg)
        widest = min(int(self._step / turning_step), round(_WIDEST_TURN_RAD / angle))
        turns = sorted({-widest, -1, 0, 1, widest})
        self._turn, self._dive = (np.ravel(axis) for axis in np.meshgrid(turns, [-1, 0, 1]))
        self._visited: set[bytes] = set()

    def run(self) -> list[Array] | DeadEnd:
        """A polyline for each leg of the request, or where the search gave out."""
        waiting = np.zeros((self._headings, PARENT + 1))
        waiting[:, :HEADING], waiting[:, HEADING] = self._request.points[0], np.arange(self._headings)
        waiting[:, TARGET], waiting[:, PARENT] = 1, -1
        waiting = self._scored(waiting[self._is_aligned(waiting, np.zeros(len(waiting), dtype=int))])
        expanded: list[Array] = []
        count, farthest, budget = 0, 1, _MAX_EXPANDED_PER_LEG
        shelved, shelve_at = waiting[:0], math.inf
        while len(waiting) + len(shelved) and count < budget:
            if count > shelve_at:
                is_behind = waiting[:, TARGET] < farthest
                shelved, waiting, shelve_at = waiting[is_behind], waiting[~is_behind], math.inf
            if not len(waiting):
                waiting, shelved, shelve_at = shelved, shelved[:0], count + _SECOND_THOUGHTS
            size = min(len(waiting), max(_MIN_BATCH, len(waiting) // 30))
            order = np.argpartition(waiting[:, ESTIMATE], size - 1)
            batch, waiting = waiting[order[:size]], waiting[order[size:]]
            arrived = batch[batch[:, TARGET] == len(self._request.points)]
            if len(arrived):
                return self._legs(arrived[arrived[:, ESTIMATE].argmin()], expanded)
            expanded.append(batch)
            waiting = np.vstack([waiting, self._children(batch, count)])
            count += size
            if (leading := int(batch[:, TARGET].max())) > farthest:
                # Legs long since flown are not searched again, or each waypoint would multiply the work.
                farthest, budget = leading, count + _MAX_EXPANDED_PER_LEG
                waiting = waiting[waiting[:, TARGET] >= farthest - 1]
                shelved, shelve_at = shelved[:0], count + _SECOND_THOUGHTS
        states = np.vstack(expanded)
        states = states[states[:, TARGET] == states[:, TARGET].max()]
        nearest = states[(states[:, ESTIMATE] - states[:, COST]).argmin()]
        return DeadEnd(int(nearest[TARGET]), nearest[:HEADING])

    def _distance(self, start: Array, end: Array) -> Array:
        """The least run, seen from above, from each start to its end."""
        offset = end - start
        return np.asarray(np.maximum(np.hypot(offset[:, 0], offset[:, 1]), np.abs(offset[:, 2]) / self._slope))

    def _to_go(self, places: Array, targets: Indices) -> Array:
        """The same to each place's target, going round or over obstacles and lining up where that is asked."""
        to_go = self._distance(places, self._request.points[targets])
        if self._request.headings:
            offsets, headings = (
                self._request.points[targets] - places,
                self._wanted[targets] * math.tau / self._headings,
            )
            to_go = np.fmax(to_go, approach_length_m(offsets, headings, self._radius_m))
        for target in set(self._roundabout) & set(targets.tolist()):
            rows = targets == target
            over = self._fairway.rise_and_fall(places[rows], target) / self._slope
            # The greater of the two is the true bound, but leaves a search that must circle with no sense of direction.
            to_go[rows] = np.maximum(to_go[rows], np.hypot(over, self._fairway.distance_round(places[rows], target)))
        return to_go

    def _is_aligned(self, states: Array, points: Indices) -> Mask:
        """Whether each state has the heading that a point asks for, if it asks for one."""
        return np.asarray(~(np.abs(wrapped(states[:, HEADING] - self._wanted[points], self._headings)) > 1))

    def _children(self, batch: Array, first_number: int) -> Array:
        moves = len(self._turn)
        turn, dive = np.tile(self._turn, len(batch)), np.tile(self._dive, len(batch))
        parents = np.repeat(batch, moves, axis=0)
        states = parents.copy()
        course = (states[:, HEADING] + turn / 2) * math.tau / self._headings
        states[:, NORTH] += self._step * np.cos(course)
        states[:, EAST] += self._step * np.sin(course)
        depth = states[:, DEPTH] + dive * self._step * self._slope
        states[:, DEPTH] = np.clip(depth, self._request.min_depth_m, self._request.max_depth_m)
        states[:, HEADING] = (states[:, HEADING] + turn) % self._headings
        states[:, COST] += self._step * (1 + _MANOEUVRE_COST * ((turn != 0) + np.abs(dive) / 2))
        states[:, PARENT] = first_number + np.arange(len(states)) // moves
        states = states[self._fairway.is_clear(parents[:, :HEADING], states[:, :HEADING])]
        return self._unvisited(self._scored(states))

    def _scored(self, states: Array) -> Array:
        """Move on the target of each state that has reached it, and estimate each one's total cost."""
        points = self._request.points
        target = states[:, TARGET].astype(int)
        to_go = self._distance(states[:, :HEADING], points[target])
        reached = np.flatnonzero((to_go <= _CAPTURE_STEPS * self._step) & self._is_aligned(states, target))
        reached = reached[self._fairway.is_clear(states[reached, :HEADING], points[target[reached]])]
        states[reached, TARGET] += 1
        states[reached, COST] += to_go[reached] * (target[reached] == len(points) - 1)
        target = states[:, TARGET].astype(int)
        to_go = self._to_go(states[:, :HEADING], np.minimum(target, len(points) - 1))
        states[:, ESTIMATE] = states[:, COST] + _HASTE * (to_go * (target < len(points)) + self._beyond[target])
        return states

    def _unvisited(self, states: Array) -> Array:
        states = states[np.argsort(states[:, COST], kind="stable")]
        cell = _CELL_STEPS * self._step
        keys = np.floor(states[:, :COST] / [cell, cell, cell * self._slope, 1, 1]).astype(np.int32)
        fresh = []
        for index, key in enumerate(keys.view(f"V{keys.itemsize * COST}").ravel().tolist()):
            if key not in self._visited:
                self._visited.add(key)
                fresh.append(index)
        return states[fresh]

    def _legs(self, last: Array, expanded: list[Array]) -> list[Array]:
        states, trail = np.vstack([*expanded, last]), [last]
        while trail[-1][PARENT] >= 0:
            trail.append(states[int(trail[-1][PARENT])])
        route, points = np.array(trail[::-1]), self._request.points
        # A leg's first state only came near its waypoint, so the waypoint takes its place.
        return [
            np.vstack([points[target - 1], route[route[:, TARGET] == target][1:, :HEADING], points[target]])
            for target in range(1, len(points))
        ]
