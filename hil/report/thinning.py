"""Thins a table of any length as it streams past, and keeps every column's peaks."""

import numpy as np

from ctrl_core.arrays import Array


def _extremes(groups: Array) -> Array:
    """From groups × rows × columns to two rows for each group: each column's least and greatest, as they came."""
    unknown = np.isnan(groups)
    least, greatest = (
        np.where(unknown, np.inf, groups).argmin(axis=1),
        np.where(unknown, -np.inf, groups).argmax(axis=1),
    )
    order = np.stack([np.minimum(least, greatest), np.maximum(least, greatest)], axis=1)
    return np.take_along_axis(groups, order, axis=1).reshape(-1, groups.shape[2])


class Thinner:
    """Each group of rows becomes two, and the groups double in length whenever there are too many.

    A rising column, such as the time, gives each group's first and last. So a peak keeps its value exactly, and its
    time to within a group.
    """

    def __init__(self, most_values: int) -> None:
        self._most_values = most_values
        self._names: list[str] = []
        self._kept = self._waiting = np.zeros((0, 0))
        self.group = 2  # rows; so at first nothing is lost

    def add(self, columns: dict[str, Array]) -> None:
        rows = np.column_stack(list(columns.values()))
        if not self._names:
            self._names, self._kept, self._waiting = list(columns), rows[:0], rows[:0]
        rows = np.concatenate([self._waiting, rows])
        ready = len(rows) - len(rows) % self.group
        self._kept = np.concatenate([self._kept, self._reduced(rows[:ready], self.group)])
        self._waiting = rows[ready:]
        while self._kept.size > self._most_values and len(self._kept) >= 4:
            ready = len(self._kept) - len(self._kept) % 4
            self._kept = np.concatenate([self._reduced(self._kept[:ready], 4), self._kept[ready:]])
            self.group *= 2

    def columns(self) -> dict[str, Array]:
        last = self._waiting if len(self._waiting) <= 2 else self._reduced(self._waiting, len(self._waiting))
        return dict(zip(self._names, np.concatenate([self._kept, last]).T, strict=True))

    @staticmethod
    def _reduced(rows: Array, group: int) -> Array:
        return rows if group == 2 else _extremes(rows.reshape(-1, group, rows.shape[1]))
