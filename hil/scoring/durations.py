"""Timing figures from a block of ticks at a time, in the same memory however long the run."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hil.scoring.summary import LoopTiming, Percentiles

RESOLUTION_NS = 100  # that of the figures
BLOCK = 1 << 16
_PERCENTILES = (50, 99, 99.9, 100)


class Durations:
    """How often each duration has been seen."""

    def __init__(self) -> None:
        self.values_us: np.ndarray = np.zeros(0)
        self.counts: np.ndarray = np.zeros(0)

    @classmethod
    def saved_in(cls, path: Path) -> "Durations":
        durations = cls()
        for block in _blocks_of(path):
            durations.add(block)
        return durations

    def add(self, values_ns: np.ndarray) -> None:
        new_us = np.rint(values_ns / RESOLUTION_NS) * RESOLUTION_NS / 1e3
        self.values_us, places = np.unique(np.append(self.values_us, new_us), return_inverse=True)
        self.counts = np.bincount(places, np.append(self.counts, np.ones(len(new_us))))

    def percentiles_us(self) -> Percentiles:
        if not len(self.counts):
            return {"p50": None, "p99": None, "p999": None, "max": None}
        passed = np.cumsum(self.counts)
        ranks = np.array(_PERCENTILES) / 100 * (passed[-1] - 1)
        below, above = (self.values_us[np.searchsorted(passed, whole(ranks), "right")] for whole in (np.floor, np.ceil))
        p50, p99, p999, longest = (below + ranks % 1 * (above - below)).round(1).tolist()
        return {"p50": p50, "p99": p99, "p999": p999, "max": longest}


def _blocks_of(path: Path) -> Iterator[np.ndarray]:
    # Mapped afresh each time, since pages that have been read count as memory while they are mapped.
    for start in range(0, len(np.load(path, mmap_mode="r")), BLOCK):
        yield np.array(np.load(path, mmap_mode="r")[start : start + BLOCK])


class TickTiming:
    """`pace` is None in lockstep, where the loop's clock stands still while it works."""

    def __init__(self, period_ns: int, pace: float | None) -> None:
        self._period_ns, self._pace = period_ns, pace
        self._misses = 0
        self._last_woke_ns = np.zeros(0, np.int64)
        self.jitter, self.compute = Durations(), Durations()

    def add(self, ticks: np.ndarray) -> None:
        flown = ticks["mission_s"] > 0
        woke_ns = np.append(self._last_woke_ns, ticks["woke_ns"][flown])
        self._last_woke_ns = woke_ns[-1:]
        self._misses += int(ticks["missed"][flown].sum())
        self.jitter.add(np.abs(np.diff(woke_ns) - self._period_ns) / (self._pace or 1))
        self.compute.add(ticks["compute_ns"][flown])

    def figures(self, latency: Durations) -> LoopTiming:
        return {
            "pace": self._pace or "lockstep",
            "ticks": int(self.compute.counts.sum()),
            "deadline_misses": self._misses,
            "jitter_us": self.jitter.percentiles_us(),
            "compute_us": self.compute.percentiles_us(),
            "latency_us": latency.percentiles_us(),
        }
