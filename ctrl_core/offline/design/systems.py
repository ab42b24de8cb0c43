"""Small tools for linear systems."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrl_core.arrays import Array
from ctrl_core.onboard.kernel_config.l1 import StateSpace, discretise

Response = NDArray[np.complexfloating[Any, Any]]
# A pole this close to the boundary, beside the fastest one, is on it.
MARGINAL = 1e-9

# The L1 norm follows each mode for this many time constants, in steps of this much of its phase.
_LIFETIME, _STEP_RAD = 16.0, 0.04
_DOUBLINGS, _MAX_BLOCKS = 9, 2000


def system_of(
    equations: Callable[..., tuple[Sequence[Array], Array]], states: Sequence[int], inputs: Sequence[int]
) -> StateSpace:
    """The matrices of linear `equations`, which can then be written as they read in the kernel.

    They are given one argument for each group of `states` and of `inputs`, whose sizes those are. They
    return each group of states' next value (or its rate), and the outputs.
    """
    sizes, n = [*states, *inputs], sum(states)
    following, outputs = equations(*np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1]))
    rows = np.vstack(following)
    return StateSpace(rows[:, :n], rows[:, n:], outputs[:, :n], outputs[:, n:])


def response(system: StateSpace, points: Response) -> Response:
    """The transfer matrix at each of `points`, which are values of s or of z."""
    resolvent = points[:, None, None] * np.eye(len(system.a)) - system.a
    inputs = np.broadcast_to(system.b, (len(points), *system.b.shape))
    return np.asarray(system.c @ np.linalg.solve(resolvent, inputs) + system.d)


def slowest_decay(a: Array) -> float:
    """The largest real part of a pole, per second. It is exactly zero for a pole on the boundary."""
    poles = np.linalg.eigvals(a)
    worst = float(poles.real.max())
    return 0.0 if abs(worst) <= MARGINAL * np.abs(poles).max() else worst


def l1_norm(system: StateSpace) -> float:
    """The largest peak output that inputs of unit peak can give: the worst row's sum of ∫|g(t)| dt.

    That integral is the distance travelled by the step response, which is exact between its turning points.
    """
    if slowest_decay(system.a) >= 0:
        return np.inf
    poles = np.linalg.eigvals(system.a)
    to_go = np.linalg.solve(system.a, system.b)  # the step response's state, less its final value
    travelled, time_s = np.abs(system.d), 0.0
    for _ in range(_MAX_BLOCKS):
        alive = poles[poles.real * time_s > -_LIFETIME]
        if len(alive) == 0:
            return float((travelled + np.abs(system.c @ to_go)).sum(axis=1).max())
        step_s = _STEP_RAD / np.abs(alive).max()
        states, leap = to_go[None], discretise(system.a, step_s)[0]
        for _ in range(_DOUBLINGS):
            states, leap = np.concatenate([states, leap @ states]), leap @ leap
        travelled = travelled + np.abs(np.diff(system.c @ states, axis=0)).sum(axis=0)
        to_go, time_s = states[-1], time_s + (len(states) - 1) * step_s
    return np.inf  # it rings for a million steps
