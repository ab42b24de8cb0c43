"""The most probable figures, by Levenberg and Marquardt's method within bounds, and how uncertain they are."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from ctrl_core.arrays import Array
from ctrl_core.offline.identification.dives import Q, R, U, V, W
from ctrl_core.offline.identification.figures import Candidate, Figures
from ctrl_core.offline.identification.prediction import misses
from ctrl_core.offline.identification.weighing import Weighing
from ctrl_core.offline.identification.windows import LEAD_STEPS, OVERLAP, STEPS, Windows
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.linear import linear_model

# How far ahead to predict, and the most rounds at that. A poor start goes astray in a long prediction.
STAGES = ((STEPS // 5, 5), (STEPS, 12))
ROUNDS = sum(rounds for _, rounds in STAGES)
SAMPLES = 10  # of each window
START_DOUBT = 0.01  # of the sideslip at which a window starts, in radians; and of its turn, in radians for each length
MAX_GROWTH = 3.0  # time constants of an unstable hull for which it is predicted
FREEDOM = 4.0  # of the prior's distribution
BLOCK_SPANS = 2.0  # windows further apart than this are taken to err independently
NUDGE = 1e-5  # for the derivatives, in prior spreads
ROUGH_STRIDE = 2  # derivatives need less accuracy than misses
UNFELT, FEELING_ROUNDS = 0.02, 6  # a figure that tells less than this share of its prior is tried only now and then
SETTLED = 1.0  # a fall in cost that is not worth another round; one standard deviation is 1
FIRST_DAMPING, RETRIES = 1.0, 4


@dataclass(frozen=True)
class Fit:
    changes: Array
    covariance: Array  # a figure that was held keeps its prior


def fit(
    figures: Figures,
    windows: Windows,
    free: NDArray[np.bool_],
    start: Array | None = None,
    progress: Callable[[], None] = lambda: None,
) -> Fit:
    """From `start`, if there is one, it goes straight to whole windows. `progress` hears of each round."""
    problem = _Problem(figures, windows, free, np.zeros(len(free)) if start is None else start)
    here = problem.held[free] / problem.spread
    for ahead, rounds in STAGES[start is not None :]:
        ahead = min(ahead, _predictable_steps(figures.candidate(problem.changes(here)).vehicle, windows))
        at_steps = (ROUGH_STRIDE * np.linspace(0, ahead / ROUGH_STRIDE, SAMPLES + 1)[1:].round().astype(int)).tolist()
        damping = FIRST_DAMPING
        for number in range(rounds):
            problem.felt |= number % FEELING_ROUNDS == 0
            weigh, miss, slopes = problem.linearised(here, at_steps)
            here, damping, gain = problem.improved(here, weigh, miss, slopes, at_steps, damping)
            progress()
            if gain < SETTLED:
                break
    covariance = np.diag(figures.column("spread") ** 2)
    covariance[np.ix_(free, free)] = _covariance(miss, slopes, _belief(here), windows) * np.outer(
        problem.spread, problem.spread
    )
    return Fit(problem.changes(here), covariance)


def _predictable_steps(vehicle: Vehicle, windows: Windows) -> int:
    """Left to itself, an unstable hull soon goes wherever the noise in its starting state sends it."""
    linear, speed_mps = linear_model(hydrodynamics(vehicle)), np.median(windows.measured[:, U])
    growth = np.linalg.eigvals(speed_mps * linear.accelerations()[0] + linear.still_accelerations()).real.max()
    return max(round(MAX_GROWTH / max(float(growth) * windows.step_s, 1e-9)), STEPS // OVERLAP)


class _Problem:
    """The unknowns are the free figures' changes, each in its own prior spreads."""

    def __init__(self, figures: Figures, windows: Windows, free: NDArray[np.bool_], held: Array) -> None:
        self._figures, self._windows, self._free, self.held = figures, windows, free, held
        self.spread = figures.column("spread")[free]
        self.felt = np.ones(len(self.spread), dtype=bool)  # the others are not worth their derivatives
        self._least, self._most = (figures.column(name)[free] for name in ("least", "most"))

    def changes(self, unknowns: Array) -> Array:
        changes = self.held.copy()
        changes[self._free] = np.clip(unknowns * self.spread, self._least, self._most)
        return changes

    def _misses(self, candidates: list[Candidate], at_steps: list[int], stride: int = 1) -> Array:
        with np.errstate(all="ignore"):
            found = misses(candidates, self._windows, at_steps, stride)
        return np.nan_to_num(found, nan=1e3, posinf=1e3, neginf=-1e3)

    def _candidates(self, points: Iterable[Array]) -> list[Candidate]:
        return [self._figures.candidate(self.changes(each)) for each in points]

    def linearised(self, here: Array, at_steps: list[int]) -> tuple[Weighing, Array, Array]:
        """The weighing, and the weighed misses and their slopes. The last axis of each runs over the windows."""
        nudges = np.where((here + NUDGE) * self.spread > self._most, -NUDGE, NUDGE)
        best, *nudged = self._candidates([here, *(here + np.diag(nudges))[self.felt]])
        kicked = [best._replace(kick=NUDGE * START_DOUBT * way) for way in np.eye(6)[[V, W, Q, R]]]
        miss = self._misses([best], at_steps)
        rough = self._misses([best, *kicked, *nudged], at_steps, ROUGH_STRIDE)
        swerves, changes = np.split(rough[1:] - rough[0], [len(kicked)])
        weigh = Weighing(miss[0], swerves / NUDGE, self._windows)
        slopes = np.zeros((len(here), miss[0, ..., 0].size, miss.shape[-1]))
        if nudged:
            slopes[self.felt] = weigh(changes) / nudges[self.felt, None, None]
        self.felt &= np.sum(slopes**2, axis=(1, 2)) > UNFELT
        return weigh, weigh(miss)[0], slopes

    def improved(
        self, here: Array, weigh: Weighing, miss: Array, slopes: Array, at_steps: list[int], damping: float
    ) -> tuple[Array, float, float]:
        """The best of several steps, from bold to timid; the damping that gave it; and the fall in cost."""
        rows = slopes.reshape(len(here), -1)
        curvature, gradient = rows @ rows.T + np.diag(_belief(here)), rows @ miss.ravel() + _belief(here) * here
        bounds = (self._least / self.spread - here, self._most / self.spread - here + 1e-12)
        dampings = damping * 10.0 ** np.arange(-2, RETRIES)
        points = []
        for each in dampings:
            root = linalg.cholesky(curvature + each * np.eye(len(here)))
            target = -linalg.solve_triangular(root, gradient, trans="T")
            points.append(here + optimize.lsq_linear(root, target, bounds, method="bvls").x)
        tried = weigh(self._misses(self._candidates(points), at_steps))
        gains = np.sum(miss**2) + _surprise(here) - np.sum(tried**2, axis=(1, 2)) - _surprise(np.array(points))
        best = int(gains.argmax())
        return (points[best], dampings[best], gains[best]) if gains[best] > 0 else (here, dampings[-1], 0.0)


def _surprise(unknowns: Array) -> Array:
    """The prior's cost. It is Student's, with heavy tails: now and then a starting figure is wrong tenfold."""
    return np.asarray(FREEDOM * np.log1p(unknowns**2 / FREEDOM).sum(axis=-1))


def _belief(unknowns: Array) -> Array:
    """The weight of the normal prior that pulls as hard."""
    return 1 / (1 + unknowns**2 / FREEDOM)


def _covariance(miss: Array, slopes: Array, belief: Array, windows: Windows) -> Array:
    """The sandwich estimate, over blocks of the dive. It does not suppose that the model is right, or misses white.

    Each block is left out in turn, so a figure that rests on one manoeuvre is not taken as well known.
    """
    span_s = BLOCK_SPANS * windows.span_s * (1 + LEAD_STEPS / STEPS)
    places = np.column_stack([windows.dive, windows.start_s // span_s])
    block = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    rows = slopes.reshape(len(slopes), -1)
    curvature = rows @ rows.T + np.diag(belief)
    shifts = []
    for number in range(block.max() + 1):
        own = slopes[:, :, block == number].reshape(len(slopes), -1)
        shifts.append(np.linalg.solve(curvature - own @ own.T, own @ miss[:, block == number].ravel()))
    inverse, moved = np.linalg.inv(curvature), np.array(shifts)
    return np.asarray(inverse + moved.T @ moved)
