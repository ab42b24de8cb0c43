"""Maximum a posteriori estimation of the parameters by bounded Levenberg-Marquardt, with their covariance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from ctrl_core.arrays import Array
from ctrl_core.offline.identification.dive_data import Q, R, U, V, W
from ctrl_core.offline.identification.parameters import Candidate, ParameterSet
from ctrl_core.offline.identification.prediction import prediction_residuals
from ctrl_core.offline.identification.weighting import ResidualWeighting
from ctrl_core.offline.identification.windows import LEAD_IN_STEPS, OVERLAP, WINDOW_STEPS, Windows
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.linear import linear_model

# Each stage's prediction horizon in steps, and its most iterations. The first horizon is short, because a poor
# starting model diverges in a long prediction.
STAGES = ((WINDOW_STEPS // 5, 5), (WINDOW_STEPS, 12))
MAX_ITERATIONS = sum(iterations for _, iterations in STAGES)
SAMPLES_PER_WINDOW = 10
INITIAL_STATE_STD = 0.01  # of a window's initial sideslip in radians, and of its turn rate in radians per length run
MAX_GROWTH_TIME_CONSTANTS = 3.0  # the longest prediction of an unstable hull, in time constants of its divergence
PRIOR_T_DOF = 4.0  # the degrees of freedom of the prior, which is a Student's t distribution
BLOCK_SPANS = 2.0  # windows that are more than this many durations apart are taken to have independent errors
JACOBIAN_STEP = 1e-5  # the finite-difference step, in prior standard deviations
JACOBIAN_STRIDE = 2  # prediction steps taken at once for the Jacobian, which needs less accuracy than the residuals
# A parameter about which the data give less than this fraction of the prior's information is left out of the Jacobian.
MIN_SENSITIVITY = 0.02
SENSITIVITY_REFRESH_ITERATIONS = 6  # how often such parameters are tried again
MIN_COST_DECREASE = 1.0  # a stage ends at a smaller decrease; an error of one standard deviation costs 1
INITIAL_DAMPING = 1.0
DAMPING_DECADES = 4  # each iteration tries dampings from 10 ** -2 to 10 ** (DAMPING_DECADES - 1) times the last one


@dataclass(frozen=True)
class Fit:
    """The result of a fit: each parameter's change from the starting file, and their covariance."""

    changes: Array
    covariance: Array  # a parameter that was not fitted keeps its prior variance


def fit(
    parameter_set: ParameterSet,
    windows: Windows,
    free: NDArray[np.bool_],
    start: Array | None = None,
    progress: Callable[[], None] = lambda: None,
) -> Fit:
    """Fit the parameters marked in `free` to the windows, and return the estimate with its covariance.

    `start` gives initial changes. With it, the short-horizon stage is skipped. `progress` is called after each
    iteration.
    """
    problem = _LeastSquaresProblem(parameter_set, windows, free, np.zeros(len(free)) if start is None else start)
    unknowns = problem.initial_changes[free] / problem.prior_std
    for horizon, iterations in STAGES[start is not None :]:
        horizon = min(horizon, _predictable_steps(parameter_set.candidate(problem.changes(unknowns)).vehicle, windows))
        strides = np.linspace(0, horizon / JACOBIAN_STRIDE, SAMPLES_PER_WINDOW + 1)[1:].round().astype(int)
        at_steps = (JACOBIAN_STRIDE * strides).tolist()
        damping = INITIAL_DAMPING
        for iteration in range(iterations):
            problem.sensitive |= iteration % SENSITIVITY_REFRESH_ITERATIONS == 0
            weighting, residuals, jacobian = problem.linearise(unknowns, at_steps)
            unknowns, damping, cost_decrease = problem.take_step(
                unknowns, weighting, residuals, jacobian, at_steps, damping
            )
            progress()
            if cost_decrease < MIN_COST_DECREASE:
                break
    covariance = np.diag(parameter_set.field_array("prior_std") ** 2)
    of_unknowns = _covariance(residuals, jacobian, _prior_precision(unknowns), windows)
    covariance[np.ix_(free, free)] = of_unknowns * np.outer(problem.prior_std, problem.prior_std)
    return Fit(problem.changes(unknowns), covariance)


def _predictable_steps(vehicle: Vehicle, windows: Windows) -> int:
    """Return the longest useful prediction horizon for this vehicle, in steps.

    An open-loop unstable hull amplifies the noise in its initial state, so it can be predicted only for a short time.
    """
    linear, speed_mps = linear_model(hydrodynamics(vehicle)), np.median(windows.measured[:, U])
    system = speed_mps * linear.acceleration_matrices()[0] + linear.zero_speed_acceleration_matrix()
    growth = np.linalg.eigvals(system).real.max()
    return max(round(MAX_GROWTH_TIME_CONSTANTS / max(float(growth) * windows.step_s, 1e-9)), WINDOW_STEPS // OVERLAP)


class _LeastSquaresProblem:
    """The regularised least-squares problem of a fit.

    The unknowns are the changes of the free parameters, each divided by its prior standard deviation.
    """

    def __init__(
        self, parameter_set: ParameterSet, windows: Windows, free: NDArray[np.bool_], initial_changes: Array
    ) -> None:
        self._parameter_set, self._windows, self._free = parameter_set, windows, free
        self.initial_changes = initial_changes
        self.prior_std = parameter_set.field_array("prior_std")[free]
        self.sensitive = np.ones(len(self.prior_std), dtype=bool)  # only these unknowns get Jacobian columns
        self._min_change = parameter_set.field_array("min_change")[free]
        self._max_change = parameter_set.field_array("max_change")[free]

    def changes(self, unknowns: Array) -> Array:
        """Return the changes of all the parameters for these unknowns, clipped to their bounds."""
        changes = self.initial_changes.copy()
        changes[self._free] = np.clip(unknowns * self.prior_std, self._min_change, self._max_change)
        return changes

    def _residuals(self, candidates: list[Candidate], at_steps: list[int], stride: int = 1) -> Array:
        """Return the candidates' prediction residuals, with non-finite values replaced by large ones."""
        with np.errstate(all="ignore"):
            residuals = prediction_residuals(candidates, self._windows, at_steps, stride)
        return np.nan_to_num(residuals, nan=1e3, posinf=1e3, neginf=-1e3)

    def _candidates(self, points: Iterable[Array]) -> list[Candidate]:
        """Return the candidate for each vector of unknowns in `points`."""
        return [self._parameter_set.candidate(self.changes(each)) for each in points]

    def linearise(self, unknowns: Array, at_steps: list[int]) -> tuple[ResidualWeighting, Array, Array]:
        """Return the residual weighting, the weighted residuals and their Jacobian at `unknowns`.

        The last axis of both arrays runs over the windows. Unknowns that have too little effect are removed from
        `sensitive`.
        """
        steps = np.where((unknowns + JACOBIAN_STEP) * self.prior_std > self._max_change, -JACOBIAN_STEP, JACOBIAN_STEP)
        current, *stepped = self._candidates([unknowns, *(unknowns + np.diag(steps))[self.sensitive]])
        perturbed_starts = [
            current._replace(initial_perturbation=JACOBIAN_STEP * INITIAL_STATE_STD * direction)
            for direction in np.eye(6)[[V, W, Q, R]]
        ]
        residuals = self._residuals([current], at_steps)
        coarse = self._residuals([current, *perturbed_starts, *stepped], at_steps, JACOBIAN_STRIDE)
        initial_state_effects, parameter_effects = np.split(coarse[1:] - coarse[0], [len(perturbed_starts)])
        weighting = ResidualWeighting(residuals[0], initial_state_effects / JACOBIAN_STEP, self._windows)
        jacobian = np.zeros((len(unknowns), residuals[0, ..., 0].size, residuals.shape[-1]))
        if stepped:
            jacobian[self.sensitive] = weighting(parameter_effects) / steps[self.sensitive, None, None]
        self.sensitive &= np.sum(jacobian**2, axis=(1, 2)) > MIN_SENSITIVITY
        return weighting, weighting(residuals)[0], jacobian

    def take_step(
        self,
        unknowns: Array,
        weighting: ResidualWeighting,
        residuals: Array,
        jacobian: Array,
        at_steps: list[int],
        damping: float,
    ) -> tuple[Array, float, float]:
        """Try one Levenberg-Marquardt step at each of several dampings, and take the best.

        Return the new unknowns, the damping that gave them, and the decrease in cost. If no step lowers the cost, the
        unknowns are unchanged.
        """
        rows = jacobian.reshape(len(unknowns), -1)
        hessian = rows @ rows.T + np.diag(_prior_precision(unknowns))
        gradient = rows @ residuals.ravel() + _prior_precision(unknowns) * unknowns
        bounds = (self._min_change / self.prior_std - unknowns, self._max_change / self.prior_std - unknowns + 1e-12)
        dampings = damping * 10.0 ** np.arange(-2, DAMPING_DECADES)
        points = []
        for each in dampings:
            root = linalg.cholesky(hessian + each * np.eye(len(unknowns)))
            target = -linalg.solve_triangular(root, gradient, trans="T")
            points.append(unknowns + optimize.lsq_linear(root, target, bounds, method="bvls").x)
        tried = weighting(self._residuals(self._candidates(points), at_steps))
        decreases = (
            np.sum(residuals**2) + _prior_cost(unknowns) - np.sum(tried**2, axis=(1, 2)) - _prior_cost(np.array(points))
        )
        best = int(decreases.argmax())
        return (points[best], dampings[best], decreases[best]) if decreases[best] > 0 else (unknowns, dampings[-1], 0.0)


def _prior_cost(unknowns: Array) -> Array:
    """Return the prior's contribution to the cost.

    The prior is a Student's t distribution, with heavy tails, because a starting value is sometimes wrong tenfold.
    """
    return np.asarray(PRIOR_T_DOF * np.log1p(unknowns**2 / PRIOR_T_DOF).sum(axis=-1))


def _prior_precision(unknowns: Array) -> Array:
    """Return each unknown's weight in the prior: the precision of a Gaussian with the t prior's gradient there."""
    return 1 / (1 + unknowns**2 / PRIOR_T_DOF)


def _covariance(residuals: Array, jacobian: Array, prior_precision: Array, windows: Windows) -> Array:
    """Return the covariance of the unknowns, by a sandwich estimate over blocks of the dive.

    It does not assume that the model is right, or that the residuals are white. Each block is left out in turn, so a
    parameter that depends on a single manoeuvre is not reported as well known.
    """
    span_s = BLOCK_SPANS * windows.span_s * (1 + LEAD_IN_STEPS / WINDOW_STEPS)
    block_keys = np.column_stack([windows.dive, windows.start_s // span_s])
    block = np.unique(block_keys, axis=0, return_inverse=True)[1].ravel()
    rows = jacobian.reshape(len(jacobian), -1)
    hessian = rows @ rows.T + np.diag(prior_precision)
    shifts = []
    for number in range(block.max() + 1):
        block_rows = jacobian[:, :, block == number].reshape(len(jacobian), -1)
        shifts.append(
            np.linalg.solve(hessian - block_rows @ block_rows.T, block_rows @ residuals[:, block == number].ravel())
        )
    inverse, block_shifts = np.linalg.inv(hessian), np.array(shifts)
    return np.asarray(inverse + block_shifts.T @ block_shifts)
