"""The weights of the prediction residuals in the fit's cost."""

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.offline.identification.dive_data import CHANNELS
from ctrl_core.offline.identification.windows import Windows

# How many independent readings one window's samples count as, for each channel and then for the planes. The numbers
# are small because a prediction's error persists, the rates add nothing to the angles, and depth follows from pitch.
EFFECTIVE_SAMPLES = np.array([1, 1, 1, 0, 0, 0, 0.5, 2, 2, 1.65, 1])
# A floor on the RMS residual, in the same order. It is about the predictor's own integration error.
RESIDUAL_FLOOR = np.array([*3 * [1e-3], *3 * [3e-4], *3 * [2e-4], 2e-3, 1e-3])
OUTLIER_THRESHOLD = 3.0  # a window whose residual is more than this many times the RMS gets less weight
REWEIGHTING_PASSES = 3


class ResidualWeighting:
    """A linear map that whitens prediction residuals, so that their squares add up to the cost.

    Each channel, at each prediction horizon, is weighted by the inverse of its RMS residual. The part of a residual
    that a small error in the window's initial state would explain is discounted. An open-loop unstable hull amplifies
    such an error, and the fit would otherwise favour a more stable hull than the true one.

    Args:
        residuals: Samples × channels × windows, for the best candidate so far.
        initial_state_effects: How those change with one standard deviation of each part of the initial state.
    """

    def __init__(self, residuals: Array, initial_state_effects: Array, windows: Windows) -> None:
        unexplained = residuals
        for _ in range(REWEIGHTING_PASSES):
            self._weights = _residual_weights(unexplained, windows)
            by_window = (
                (initial_state_effects * self._weights).reshape(len(initial_state_effects), -1, residuals.shape[-1]).T
            )
            self._directions, singular_values, _ = np.linalg.svd(by_window, full_matrices=False)
            self._discount = 1 - 1 / (1 + singular_values**2)
            weighted = self(residuals[None]).reshape(residuals.shape)
            unexplained = np.divide(weighted, self._weights, out=residuals.copy(), where=self._weights > 0) * (
                residuals != 0
            )
        self._discount = 1 - 1 / np.sqrt(1 + singular_values**2)

    def __call__(self, residuals: Array) -> Array:
        """Return the weighted residuals of several candidates, as candidates × rows × windows."""
        rows = (residuals * self._weights).reshape(len(residuals), -1, residuals.shape[-1]).T
        along = self._directions.transpose(0, 2, 1) @ rows
        return np.asarray(rows - self._directions @ (self._discount[..., None] * along)).T


def _residual_weights(residuals: Array, windows: Windows) -> Array:
    """Return each residual's weight: the inverse of its channel's RMS, reduced for outliers and window overlap."""
    is_measured = np.abs(residuals).max(axis=0) > 0
    table_index = np.minimum(np.arange(residuals.shape[1]), CHANNELS)
    rms = np.sqrt(
        np.sum(residuals**2, axis=2) / np.maximum(is_measured.sum(axis=1), 1) + RESIDUAL_FLOOR[table_index] ** 2
    )[..., None]
    excess = np.maximum(np.sqrt(np.mean((residuals / rms) ** 2, axis=0)) / OUTLIER_THRESHOLD, 1)
    return np.asarray(np.sqrt(EFFECTIVE_SAMPLES[table_index, None] / len(residuals) / windows.overlap / excess) / rms)
