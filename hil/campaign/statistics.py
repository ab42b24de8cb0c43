"""Computes a campaign's statistics from its rows: failure rates, distributions and the worst runs."""

import heapq
from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.special import betaincinv

from ctrl_core.files.schema import FORMAT
from hil.campaign.rows import read_rows
from hil.campaign.summary import CampaignSummary, Distribution, GroupSummary, OptionalStatistics, RecoveryCounts

CONTROL_ERROR = "tracking.max_control_error_m"
OVERSHOOT = "tracking.overshoot_m"
CROSS_TRACK = "tracking.max_cross_track_m"
PLANE_RATE = "fins.mean_rate_degps"
# The metrics whose distribution over each group is reported.
DISTRIBUTION_METRICS = (CONTROL_ERROR, OVERSHOOT, CROSS_TRACK, PLANE_RATE)
WORST_RUNS_LISTED = 10  # for each group


def failure_rate_interval(failures: int, runs: int) -> list[float]:
    """Return the lower and upper ends of the 95 % confidence interval of a failure rate.

    It is the exact Clopper-Pearson interval, which is still valid when there are no failures at all.
    """
    low = betaincinv(failures, runs - failures + 1, 0.025) if failures else 0.0
    high = betaincinv(failures + 1, runs - failures, 0.975) if failures < runs else 1.0
    return [float(low), float(high)]


def _zero_recovery_counts() -> RecoveryCounts:
    return {"lost": 0, "hopeless": 0, "cut_short": 0, "aborted": 0, "aborted_while_rising": 0}


def _count_recovery(counts: RecoveryCounts, row: dict[str, str]) -> None:
    """Add to `counts` the way in which one row's dive ended."""
    hopeless = row["hopeless"] == "true"
    counts["lost"] += bool(row["lost"]) and not hopeless
    counts["hopeless"] += hopeless
    counts["cut_short"] += row["cut_short"] == "true"
    counts["aborted"] += row["recovery.aborted"] == "true"
    counts["aborted_while_rising"] += row["needless_abort"] == "true"


def _distribution(values: Sequence[float]) -> Distribution:
    """Return the median, the 99th percentile and the largest of the values."""
    p50, p99, largest = np.percentile(values, [50, 99, 100]).tolist()
    return {"p50": p50, "p99": p99, "max": largest}


class CampaignStatistics:
    """The statistics of each group of a campaign, gathered from the rows in its folder.

    `values[metric][group]` holds each run's value, for the metrics in `DISTRIBUTION_METRICS`.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.values: dict[str, dict[str, array[float]]] = defaultdict(lambda: defaultdict(lambda: array("d")))
        self._outcomes: dict[str, Counter[str]] = defaultdict(Counter)
        self._failures: Counter[str] = Counter()
        self._recoveries: dict[str, RecoveryCounts] = defaultdict(_zero_recovery_counts)
        # Each group's worst runs so far: whether it failed, its control error, its row and its message.
        self._worst: dict[str, list[tuple[bool, float, int, str]]] = defaultdict(list)
        for row in read_rows(folder):
            group, failed = row["group"], row["passed"] != "true"
            self._outcomes[group][row["outcome"]] += 1
            self._failures[group] += failed
            if row.get("recovery.state"):
                _count_recovery(self._recoveries[group], row)
            if row[CONTROL_ERROR]:
                for name in DISTRIBUTION_METRICS:
                    self.values[name][group].append(float(row[name]))
            entry = (failed, float(row[CONTROL_ERROR] or 0), int(row["row"]), row["message"])
            self._worst[group] = heapq.nlargest(WORST_RUNS_LISTED, [*self._worst[group], entry])

    def summary(self) -> CampaignSummary:
        """Return the campaign's summary, which passes only if every run passed."""
        groups = [self._group_summary(name) for name in self._outcomes]
        return {
            "format": FORMAT,
            "passed": not self._failures.total(),
            "runs": sum(g["runs"] for g in groups),
            "groups": groups,
            "folder": str(self._folder),
        }

    def _optional_statistics(self, group: str) -> OptionalStatistics:
        """Return the group's recovery counts and distributions, as far as its runs gave any."""
        statistics: OptionalStatistics = {}
        if group in self._recoveries:
            statistics["recovery"] = self._recoveries[group]
        if group in self.values[CONTROL_ERROR]:
            statistics["max_control_error_m"] = _distribution(self.values[CONTROL_ERROR][group])
            statistics["overshoot_m"] = _distribution(self.values[OVERSHOOT][group])
            statistics["max_cross_track_m"] = _distribution(self.values[CROSS_TRACK][group])
            statistics["mean_rate_degps"] = _distribution(self.values[PLANE_RATE][group])
        return statistics

    def _group_summary(self, name: str) -> GroupSummary:
        """Return one group's section of the summary: its failure rate, outcomes, distributions and worst runs."""
        runs, failures = self._outcomes[name].total(), self._failures[name]
        return {
            "name": name,
            "runs": runs,
            "failures": failures,
            "failure_rate_95": failure_rate_interval(failures, runs),
            "outcomes": dict(self._outcomes[name]),
            **self._optional_statistics(name),
            "worst": [
                {"row": row, "passed": not failed, "max_control_error_m": error, "message": message}
                for failed, error, row, message in self._worst[name]
            ],
        }
