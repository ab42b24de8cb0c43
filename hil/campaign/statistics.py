"""What a campaign's rows add up to."""

import heapq
from array import array
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from scipy.special import betaincinv

from ctrl_core.files.schema import FORMAT, Document
from hil.campaign.rows import read_rows

CONTROL_ERROR = "tracking.max_control_error_m"
DISTRIBUTED = (CONTROL_ERROR, "tracking.overshoot_m", "tracking.max_cross_track_m", "fins.mean_rate_degps")
WORST = 10


def failure_interval(failures: int, runs: int) -> list[float]:
    """Clopper and Pearson's exact 95 % interval, which stays honest with no failures at all."""
    low = betaincinv(failures, runs - failures + 1, 0.025) if failures else 0.0
    high = betaincinv(failures + 1, runs - failures, 0.975) if failures < runs else 1.0
    return [float(low), float(high)]


def _recovery_counts(row: dict[str, str]) -> dict[str, int]:
    hopeless = row["hopeless"] == "true"
    return {
        "lost": int(bool(row["lost"]) and not hopeless),
        "hopeless": int(hopeless),
        "cut_short": int(row["cut_short"] == "true"),
        "aborted": int(row["recovery.aborted"] == "true"),
        "aborted_while_rising": int(row["needless_abort"] == "true"),
    }


class Tally:
    def __init__(self, folder: Path) -> None:
        self.values: dict[str, dict[str, array[float]]] = defaultdict(lambda: defaultdict(lambda: array("d")))
        self._outcomes: dict[str, Counter[str]] = defaultdict(Counter)
        self._failures: Counter[str] = Counter()
        self._recoveries: dict[str, Counter[str]] = defaultdict(Counter)
        self._worst: dict[str, list[tuple[bool, float, int, str]]] = defaultdict(list)
        for row in read_rows(folder):
            group, failed = row["group"], row["passed"] != "true"
            self._outcomes[group][row["outcome"]] += 1
            self._failures[group] += failed
            if row.get("recovery.state"):
                self._recoveries[group].update(_recovery_counts(row))
            for name in DISTRIBUTED if row[CONTROL_ERROR] else ():
                self.values[name][group].append(float(row[name]))
            entry = (failed, float(row[CONTROL_ERROR] or 0), int(row["row"]), row["message"])
            self._worst[group] = heapq.nlargest(WORST, [*self._worst[group], entry])

    def summary(self) -> Document:
        groups = [self._group(name) for name in self._outcomes]
        return {
            "format": FORMAT,
            "passed": not self._failures.total(),
            "runs": sum(g["runs"] for g in groups),
            "groups": groups,
        }

    def _group(self, name: str) -> Document:
        runs, failures = self._outcomes[name].total(), self._failures[name]
        return {
            "name": name,
            "runs": runs,
            "failures": failures,
            "failure_rate_95": failure_interval(failures, runs),
            "outcomes": dict(self._outcomes[name]),
            **({"recovery": dict(self._recoveries[name])} if self._recoveries[name] else {}),
            **{
                figure.partition(".")[2]: dict(
                    zip(("p50", "p99", "max"), np.percentile(values, [50, 99, 100]).tolist(), strict=True)
                )
                for figure in DISTRIBUTED
                if (values := self.values[figure].get(name))
            },
            "worst": [
                {"row": row, "passed": not failed, "max_control_error_m": error, "message": message}
                for failed, error, row, message in self._worst[name]
            ],
        }
