"""Timing statistics that are gathered a block at a time, so that memory does not grow with the length of a run."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hil.scoring.summary import LoopTiming, Percentiles

RESOLUTION_NS = 100  # the width of a histogram's bins
BLOCK_SAMPLES = 1 << 16  # how many values are read from a file at once
_PERCENTILES = (50, 99, 99.9, 100)


class DurationHistogram:
    """A histogram of durations, each rounded to `RESOLUTION_NS`."""

    def __init__(self) -> None:
        self.values_us: np.ndarray = np.zeros(0)  # each distinct duration, in ascending order
        self.counts: np.ndarray = np.zeros(0)  # how often each occurred

    @classmethod
    def from_file(cls, path: Path) -> "DurationHistogram":
        """Return the histogram of the durations, in nanoseconds, that a `.npy` file holds."""
        histogram = cls()
        for block in _read_blocks(path):
            histogram.add(block)
        return histogram

    def add(self, values_ns: np.ndarray) -> None:
        """Count more durations in the histogram."""
        new_us = np.rint(values_ns / RESOLUTION_NS) * RESOLUTION_NS / 1e3
        self.values_us, bins = np.unique(np.append(self.values_us, new_us), return_inverse=True)
        self.counts = np.bincount(bins, np.append(self.counts, np.ones(len(new_us))))

    def percentiles_us(self) -> Percentiles:
        """Return the median, the 99th and 99.9th percentiles and the maximum, interpolated between samples."""
        if not len(self.counts):
            return {"p50": None, "p99": None, "p999": None, "max": None}
        cumulative_counts = np.cumsum(self.counts)
        ranks = np.array(_PERCENTILES) / 100 * (cumulative_counts[-1] - 1)
        below, above = (
            self.values_us[np.searchsorted(cumulative_counts, to_integer(ranks), "right")]
            for to_integer in (np.floor, np.ceil)
        )
        p50, p99, p999, longest = (below + ranks % 1 * (above - below)).round(1).tolist()
        return {"p50": p50, "p99": p99, "p999": p999, "max": longest}


def _read_blocks(path: Path) -> Iterator[np.ndarray]:
    """Yield the array in a `.npy` file, a block at a time."""
    # The file is mapped again for each block, because pages that have been read count as memory while it is mapped.
    for start in range(0, len(np.load(path, mmap_mode="r")), BLOCK_SAMPLES):
        yield np.array(np.load(path, mmap_mode="r")[start : start + BLOCK_SAMPLES])


class TickTiming:
    """The jitter, the compute time and the deadline misses of the controller's loop, gathered from recorded ticks.

    `pace` is in simulated seconds per wall-clock second. It is None in lockstep, where the loop's clock stands still
    while the loop works.
    """

    def __init__(self, period_ns: int, pace: float | None) -> None:
        self._period_ns, self._pace = period_ns, pace
        self._misses = 0
        self._last_woke_ns = np.zeros(0, np.int64)
        self.jitter, self.compute = DurationHistogram(), DurationHistogram()

    def add(self, ticks: np.ndarray) -> None:
        """Add the next block of recorded ticks. Those before launch are ignored."""
        under_way = ticks["mission_s"] > 0
        woke_ns = np.append(self._last_woke_ns, ticks["woke_ns"][under_way])
        self._last_woke_ns = woke_ns[-1:]
        self._misses += int(ticks["missed"][under_way].sum())
        self.jitter.add(np.abs(np.diff(woke_ns) - self._period_ns) / (self._pace or 1))
        self.compute.add(ticks["compute_ns"][under_way])

    def summary(self, latency: DurationHistogram) -> LoopTiming:
        """Return the `timing` section of a run's summary. `latency` holds the latencies that the plant measured."""
        return {
            "pace": self._pace or "lockstep",
            "ticks": int(self.compute.counts.sum()),
            "deadline_misses": self._misses,
            "jitter_us": self.jitter.percentiles_us(),
            "compute_us": self.compute.percentiles_us(),
            "latency_us": latency.percentiles_us(),
        }
