"""How much each miss counts."""

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.identification.dives import CHANNELS
from ctrl_core.offline.identification.windows import Windows

# How many independent readings a window's samples are worth, by channel and then for planes.
# A prediction that is wrong stays wrong, the rates tell nothing that the angles do not, and depth follows pitch.
WORTH = np.array([1, 1, 1, 0, 0, 0, 0.5, 2, 2, 1.65, 1])
# No miss counts as smaller than these, which is about what the predictor's own steps cost. By channel, then for planes.
LEAST_MISS = np.array([*3 * [1e-3], *3 * [3e-4], *3 * [2e-4], 2e-3, 1e-3])
OUTLYING = 3.0  # a window that misses by more than this many times the usual counts for less
PASSES = 3


class Weighing:
    """Each channel, at each distance ahead, is weighed by how well it is predicted.

    What a small error in a window's starting state would explain is discounted. A hull that is unstable without its
    controller magnifies such an error, and the fit would otherwise favour a tamer hull than the true one.

    Args:
        miss: Samples × channels × windows, for the best candidate so far.
        swerves: How that changes with one standard deviation of each part of the starting state.
    """

    def __init__(self, miss: Array, swerves: Array, windows: Windows) -> None:
        unexplained = miss
        for _ in range(PASSES):
            self._weights = _weights(unexplained, windows)
            by_window = (swerves * self._weights).reshape(len(swerves), -1, miss.shape[-1]).T
            self._ways, sizes, _ = np.linalg.svd(by_window, full_matrices=False)
            self._discount = 1 - 1 / (1 + sizes**2)
            weighed = self(miss[None]).reshape(miss.shape)
            unexplained = np.divide(weighed, self._weights, out=miss.copy(), where=self._weights > 0) * (miss != 0)
        self._discount = 1 - 1 / np.sqrt(1 + sizes**2)

    def __call__(self, misses: Array) -> Array:
        """For several candidates' misses, candidates × rows × windows, whose squares add up to the cost."""
        rows = (misses * self._weights).reshape(len(misses), -1, misses.shape[-1]).T
        along = self._ways.transpose(0, 2, 1) @ rows
        return np.asarray(rows - self._ways @ (self._discount[..., None] * along)).T


def _weights(miss: Array, windows: Windows) -> Array:
    given = np.abs(miss).max(axis=0) > 0
    kind = np.minimum(np.arange(miss.shape[1]), CHANNELS)
    usual = np.sqrt(np.sum(miss**2, axis=2) / np.maximum(given.sum(axis=1), 1) + LEAST_MISS[kind] ** 2)[..., None]
    excess = np.maximum(np.sqrt(np.mean((miss / usual) ** 2, axis=0)) / OUTLYING, 1)
    return np.asarray(np.sqrt(WORTH[kind, None] / len(miss) / windows.overlap / excess) / usual)
