"""The search for a rough route: hybrid A* over position and heading, in steps that the vehicle can turn and climb.

It decides which side of each obstacle to pass, and where to loop or spiral. States keep their exact positions, and each
coarse cell admits only the first state to arrive. States are expanded in batches, because NumPy is faster so.
"""

import math
from typing import NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.files.geodesy import wrap_angle
from ctrl_core.offline.planning.free_space import FreeSpaceMap, Mask
from ctrl_core.offline.planning.open_water import approach_length_m
from ctrl_core.offline.planning.request import Request
from ctrl_core.terrain.distance import Indices

# The columns of a state. HEADING is the index of a discrete heading, TARGET that of the point it is going to, and
# PARENT that of the state it came from. COST is the cost so far, and ESTIMATE adds the heuristic for the rest.
NORTH, EAST, DEPTH, HEADING, TARGET, COST, ESTIMATE, PARENT = range(8)

_MAX_EXPANDED_PER_LEG = 300_000
# Once a point is reached, states still going to it get this many more expansions. Then they are deferred
# until no other state is left.
_EXPANSIONS_BEFORE_DEFERRING = 5000
_MIN_BATCH = 100
_WIDEST_TURN_RAD = math.radians(45)
# Overstating the distance to go by this much keeps the search from trying every near tie.
_HEURISTIC_WEIGHT = 1.1
# Manoeuvres cost this fraction of a step, so that the route makes none without reason.
_MANOEUVRE_COST = 0.03
_CAPTURE_STEPS = 0.6  # A point counts as reached within this many steps of it.
_CELL_STEPS = 0.6  # The size of a coarse cell, in steps.


class SearchResolution(NamedTuple):
    """The resolution of a search, and how much of the vehicle's limits it may use."""

    headings: int  # The number of discrete headings.
    steps_per_leg: int  # The most in a leg. If this allows, a step is the arc from one heading to the next.
    limit_fraction: float  # Of the curvature and pitch limits. The rest is left for smoothing.


class DeadEnd(NamedTuple):
    """A failed search: the index of the point that it could not reach, and the nearest position that it did."""

    target: int
    position: Array


class Search:
    """One hybrid A* search for a route through a request's points."""

    def __init__(self, request: Request, free_space: FreeSpaceMap, resolution: SearchResolution) -> None:
        self._request, self._free_space, self._heading_count = request, free_space, resolution.headings
        self._slope = math.tan(resolution.limit_fraction * request.limits.max_pitch_rad)
        points, self._radius_m = request.points, request.limits.min_radius_m / resolution.limit_fraction
        # Only a leg with something in its way needs a map of the distance round it.
        self._obstructed_targets = [
            end for end in range(1, len(points)) if not free_space.is_clear(points[[end - 1]], points[[end]])[0]
        ]
        self._required_headings = np.full(len(points), np.nan)
        self._required_headings[list(request.headings)] = (
            np.array(list(request.headings.values())) * resolution.headings / math.tau
        )
        legs = self._distance_to_go(points[:-1], np.arange(1, len(points)))
        self._distance_after = np.concatenate([[0], np.cumsum(legs[::-1])[::-1][1:], [0, 0]])
        angle = math.tau / resolution.headings
        turning_step = angle * self._radius_m
        self._step = max(turning_step, float(legs.max()) / resolution.steps_per_leg)
        widest = min(int(self._step / turning_step), round(_WIDEST_TURN_RAD / angle))
        turns = sorted({-widest, -1, 0, 1, widest})
        self._turn, self._dive = (np.ravel(axis) for axis in np.meshgrid(turns, [-1, 0, 1]))
        self._visited: set[bytes] = set()

    def run(self) -> list[Array] | DeadEnd:
        """Return a polyline for each leg of the request or, if the search fails, where it stopped."""
        frontier = np.zeros((self._heading_count, PARENT + 1))
        frontier[:, :HEADING], frontier[:, HEADING] = self._request.points[0], np.arange(self._heading_count)
        frontier[:, TARGET], frontier[:, PARENT] = 1, -1
        frontier = self._score(frontier[self._is_aligned(frontier, np.zeros(len(frontier), dtype=int))])
        expanded: list[Array] = []
        count, farthest, budget = 0, 1, _MAX_EXPANDED_PER_LEG
        deferred, defer_at = frontier[:0], math.inf
        while len(frontier) + len(deferred) and count < budget:
            if count > defer_at:
                is_behind = frontier[:, TARGET] < farthest
                deferred, frontier, defer_at = frontier[is_behind], frontier[~is_behind], math.inf
            if not len(frontier):
                frontier, deferred, defer_at = deferred, deferred[:0], count + _EXPANSIONS_BEFORE_DEFERRING
            size = min(len(frontier), max(_MIN_BATCH, len(frontier) // 30))
            order = np.argpartition(frontier[:, ESTIMATE], size - 1)
            batch, frontier = frontier[order[:size]], frontier[order[size:]]
            arrived = batch[batch[:, TARGET] == len(self._request.points)]
            if len(arrived):
                return self._trace_legs(arrived[arrived[:, ESTIMATE].argmin()], expanded)
            expanded.append(batch)
            frontier = np.vstack([frontier, self._expand(batch, count)])
            count += size
            if (leading := int(batch[:, TARGET].max())) > farthest:
                # Legs before the previous one are not searched again, or each waypoint would multiply the work.
                farthest, budget = leading, count + _MAX_EXPANDED_PER_LEG
                frontier = frontier[frontier[:, TARGET] >= farthest - 1]
                deferred, defer_at = deferred[:0], count + _EXPANSIONS_BEFORE_DEFERRING
        states = np.vstack(expanded)
        states = states[states[:, TARGET] == states[:, TARGET].max()]
        nearest = states[(states[:, ESTIMATE] - states[:, COST]).argmin()]
        return DeadEnd(int(nearest[TARGET]), nearest[:HEADING])

    def _direct_distance(self, start: Array, end: Array) -> Array:
        """Return the least horizontal distance from each start to its end, allowing for the change of depth."""
        offset = end - start
        return np.asarray(np.maximum(np.hypot(offset[:, 0], offset[:, 1]), np.abs(offset[:, 2]) / self._slope))

    def _distance_to_go(self, positions: Array, targets: Indices) -> Array:
        """Return the estimated horizontal distance from each position to its target point: the heuristic of A*.

        It allows for going round or over obstacles, and for turning on to the target's heading if it has one.
        """
        to_go = self._direct_distance(positions, self._request.points[targets])
        if self._request.headings:
            offsets, headings = (
                self._request.points[targets] - positions,
                self._required_headings[targets] * math.tau / self._heading_count,
            )
            to_go = np.fmax(to_go, approach_length_m(offsets, headings, self._radius_m))
        for target in set(self._obstructed_targets) & set(targets.tolist()):
            rows = targets == target
            climbing = self._free_space.vertical_distance(positions[rows], target) / self._slope
            # The true lower bound is the greater of the two, but that gives no direction to a search that must circle.
            to_go[rows] = np.maximum(
                to_go[rows], np.hypot(climbing, self._free_space.distance_around_obstacles(positions[rows], target))
            )
        return to_go

    def _is_aligned(self, states: Array, points: Indices) -> Mask:
        """Return whether each state is within one discrete heading of what its point requires, if it requires any."""
        return np.asarray(
            ~(np.abs(wrap_angle(states[:, HEADING] - self._required_headings[points], self._heading_count)) > 1)
        )

    def _expand(self, batch: Array, first_number: int) -> Array:
        """Return the search states that one collision-free move reaches from `batch`, less any already visited.

        Each records its parent's number. The states in `batch` are numbered from `first_number`.
        """
        moves = len(self._turn)
        turn, dive = np.tile(self._turn, len(batch)), np.tile(self._dive, len(batch))
        parents = np.repeat(batch, moves, axis=0)
        states = parents.copy()
        course = (states[:, HEADING] + turn / 2) * math.tau / self._heading_count
        states[:, NORTH] += self._step * np.cos(course)
        states[:, EAST] += self._step * np.sin(course)
        depth = states[:, DEPTH] + dive * self._step * self._slope
        states[:, DEPTH] = np.clip(depth, self._request.min_depth_m, self._request.max_depth_m)
        states[:, HEADING] = (states[:, HEADING] + turn) % self._heading_count
        states[:, COST] += self._step * (1 + _MANOEUVRE_COST * ((turn != 0) + np.abs(dive) / 2))
        states[:, PARENT] = first_number + np.arange(len(states)) // moves
        states = states[self._free_space.is_clear(parents[:, :HEADING], states[:, :HEADING])]
        return self._visit_new_cells(self._score(states))

    def _score(self, states: Array) -> Array:
        """Return the states with their total costs estimated, and the next target for each that has reached one."""
        points = self._request.points
        target = states[:, TARGET].astype(int)
        to_go = self._direct_distance(states[:, :HEADING], points[target])
        reached = np.flatnonzero((to_go <= _CAPTURE_STEPS * self._step) & self._is_aligned(states, target))
        reached = reached[self._free_space.is_clear(states[reached, :HEADING], points[target[reached]])]
        states[reached, TARGET] += 1
        states[reached, COST] += to_go[reached] * (target[reached] == len(points) - 1)
        target = states[:, TARGET].astype(int)
        to_go = self._distance_to_go(states[:, :HEADING], np.minimum(target, len(points) - 1))
        states[:, ESTIMATE] = states[:, COST] + _HEURISTIC_WEIGHT * (
            to_go * (target < len(points)) + self._distance_after[target]
        )
        return states

    def _visit_new_cells(self, states: Array) -> Array:
        """Return the cheapest state in each cell that was not visited before, and mark those cells as visited."""
        states = states[np.argsort(states[:, COST], kind="stable")]
        cell = _CELL_STEPS * self._step
        keys = np.floor(states[:, :COST] / [cell, cell, cell * self._slope, 1, 1]).astype(np.int32)
        fresh = []
        for index, key in enumerate(keys.view(f"V{keys.itemsize * COST}").ravel().tolist()):
            if key not in self._visited:
                self._visited.add(key)
                fresh.append(index)
        return states[fresh]

    def _trace_legs(self, last: Array, expanded: list[Array]) -> list[Array]:
        """Return a polyline for each leg, by following the parents of the last state back to the start."""
        states, ancestors = np.vstack([*expanded, last]), [last]
        while ancestors[-1][PARENT] >= 0:
            ancestors.append(states[int(ancestors[-1][PARENT])])
        route, points = np.array(ancestors[::-1]), self._request.points
        # A leg's first state only came near its waypoint, so the waypoint takes its place.
        return [
            np.vstack([points[target - 1], route[route[:, TARGET] == target][1:, :HEADING], points[target]])
            for target in range(1, len(points))
        ]
