"""Tools for linear systems: state-space matrices, frequency response, poles and the L1 norm."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrl_core.arrays import Array
from ctrl_core.onboard.kernel_config.l1 import StateSpace, discretise

ComplexArray = NDArray[np.complexfloating[Any, Any]]
# A pole this close to the stability boundary, relative to the fastest pole, counts as on it.
STABILITY_TOLERANCE = 1e-9

# How `l1_norm` samples the step response.
_TIME_CONSTANTS = 16.0  # each mode is followed for this many of its time constants
_STEP_RAD = 0.04  # the time step, as a phase of the fastest mode that has not yet decayed
_DOUBLINGS = 9  # a block has 2 ** _DOUBLINGS samples
_MAX_BLOCKS = 2000


def state_space_from_equations(
    equations: Callable[..., tuple[Sequence[Array], Array]], states: Sequence[int], inputs: Sequence[int]
) -> StateSpace:
    """Return the state-space matrices of linear `equations`, so that those can be written as they are in the kernel.

    `states` and `inputs` list the sizes of groups of variables. `equations` takes one argument for each group. It
    returns the next value (or the derivative) of each group of states, and the outputs.
    """
    sizes, n = [*states, *inputs], sum(states)
    next_states, outputs = equations(*np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1]))
    rows = np.vstack(next_states)
    return StateSpace(rows[:, :n], rows[:, n:], outputs[:, :n], outputs[:, n:])


def frequency_response(system: StateSpace, points: ComplexArray) -> ComplexArray:
    """Return the transfer matrix at each of `points`, which are values of s or of z."""
    resolvent = points[:, None, None] * np.eye(len(system.a)) - system.a
    inputs = np.broadcast_to(system.b, (len(points), *system.b.shape))
    return np.asarray(system.c @ np.linalg.solve(resolvent, inputs) + system.d)


def max_pole_real_part(a: Array) -> float:
    """Return the largest real part of the eigenvalues of `a`, per second; exactly zero if it is marginally stable."""
    poles = np.linalg.eigvals(a)
    worst = float(poles.real.max())
    return 0.0 if abs(worst) <= STABILITY_TOLERANCE * np.abs(poles).max() else worst


def l1_norm(system: StateSpace) -> float:
    """Return the L1 norm of a continuous-time system: the largest peak output that inputs of unit peak can give.

    It is the largest row sum of ∫|g(t)| dt, and is infinite if the system is unstable. That integral is the total
    variation of the step response, which sampling gives exactly between its turning points.
    """
    if max_pole_real_part(system.a) >= 0:
        return np.inf
    poles = np.linalg.eigvals(system.a)
    transient = np.linalg.solve(system.a, system.b)  # the step response's state, minus its final value
    variation, time_s = np.abs(system.d), 0.0
    for _ in range(_MAX_BLOCKS):
        active_poles = poles[poles.real * time_s > -_TIME_CONSTANTS]
        if len(active_poles) == 0:
            return float((variation + np.abs(system.c @ transient)).sum(axis=1).max())
        step_s = _STEP_RAD / np.abs(active_poles).max()
        states, transition = transient[None], discretise(system.a, step_s)[0]
        for _ in range(_DOUBLINGS):
            states, transition = np.concatenate([states, transition @ states]), transition @ transition
        variation = variation + np.abs(np.diff(system.c @ states, axis=0)).sum(axis=0)
        transient, time_s = states[-1], time_s + (len(states) - 1) * step_s
    return np.inf  # it has not decayed after a million steps
