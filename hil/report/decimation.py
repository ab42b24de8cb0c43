"""Min-max decimation: shortens a table of any length, block by block, and keeps the peaks of every column."""

import numpy as np

from ctrl_core.arrays import Array


def _min_max_rows(groups: Array) -> Array:
    """Return two rows for each group, which hold each column's minimum and maximum in the order that they occurred.

    `groups` has the shape groups × rows × columns. NaN is ignored, unless a group has no other value.
    """
    is_nan = np.isnan(groups)
    min_row, max_row = (
        np.where(is_nan, np.inf, groups).argmin(axis=1),
        np.where(is_nan, -np.inf, groups).argmax(axis=1),
    )
    order = np.stack([np.minimum(min_row, max_row), np.maximum(min_row, max_row)], axis=1)
    return np.take_along_axis(groups, order, axis=1).reshape(-1, groups.shape[2])


class MinMaxDecimator:
    """A table that keeps to about `max_values` values as rows are added, by min-max decimation.

    Each group of rows is reduced to two. The groups double in length whenever the table grows too large.

    A rising column, such as the time, gives each group's first and last value. So a peak keeps its value exactly, and
    its time to within one group.
    """

    def __init__(self, max_values: int) -> None:
        self._max_values = max_values
        self._names: list[str] = []
        # The rows that are already decimated, and those that do not yet fill a group.
        self._kept = self._pending = np.zeros((0, 0))
        self.group_size = 2  # groups of two rows lose nothing

    def add(self, columns: dict[str, Array]) -> None:
        """Append a block of rows, given as columns by name. Every block must have the same columns."""
        rows = np.column_stack(list(columns.values()))
        if not self._names:
            self._names, self._kept, self._pending = list(columns), rows[:0], rows[:0]
        rows = np.concatenate([self._pending, rows])
        grouped_rows = len(rows) - len(rows) % self.group_size
        self._kept = np.concatenate([self._kept, self._decimate(rows[:grouped_rows], self.group_size)])
        self._pending = rows[grouped_rows:]
        while self._kept.size > self._max_values and len(self._kept) >= 4:
            grouped_rows = len(self._kept) - len(self._kept) % 4
            self._kept = np.concatenate([self._decimate(self._kept[:grouped_rows], 4), self._kept[grouped_rows:]])
            self.group_size *= 2

    def columns(self) -> dict[str, Array]:
        """Return each column by name, reduced to the least and the greatest value in each group of rows so far."""
        last = self._pending if len(self._pending) <= 2 else self._decimate(self._pending, len(self._pending))
        return dict(zip(self._names, np.concatenate([self._kept, last]).T, strict=True))

    @staticmethod
    def _decimate(rows: Array, group_size: int) -> Array:
        """Return the rows with each group of `group_size` reduced to its two rows of extremes."""
        return rows if group_size == 2 else _min_max_rows(rows.reshape(-1, group_size, rows.shape[1]))
