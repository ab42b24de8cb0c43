"""The types of a campaign's summary, as its `summary.json` stores it."""

from typing import TypedDict


class Distribution(TypedDict):
    """The median, the 99th percentile and the largest value of one metric over a group's runs."""

    p50: float
    p99: float
    max: float


class RecoveryCounts(TypedDict):
    """The number of a group's dives that ended in each way. One dive may count under several keys."""

    lost: int  # the vehicle was lost, though an immediate abort would have saved it
    hopeless: int  # it was lost, and would have been even with an abort at the instant of the first fault
    cut_short: int  # the mission was not completed
    aborted: int  # the abort device fired
    aborted_while_rising: int  # it fired on a vehicle that was rising without it


class WorstRun(TypedDict):
    """One of a group's worst runs."""

    row: int  # its number in the campaign, as `--row` takes it
    passed: bool
    max_control_error_m: float  # 0 if it never got under way
    message: str


class OptionalStatistics(TypedDict, total=False):
    """The statistics that a group may lack. The distributions are all absent if none of its runs got under way."""

    recovery: RecoveryCounts  # only if some run went on until the vehicle came to rest
    max_control_error_m: Distribution
    overshoot_m: Distribution
    max_cross_track_m: Distribution
    mean_rate_degps: Distribution  # of the planes


class GroupSummary(OptionalStatistics):
    """The statistics of the runs that share one case and one set of swept values."""

    name: str
    runs: int
    failures: int
    failure_rate_95: list[float]  # the lower and upper ends of the failure rate's 95 % confidence interval
    outcomes: dict[str, int]  # the number of runs with each outcome
    worst: list[WorstRun]  # failures first, then by falling control error


class CampaignSummary(TypedDict):
    """A campaign's verdict, and the statistics of each of its groups."""

    format: int  # of the stored files
    passed: bool  # whether every run passed
    runs: int
    groups: list[GroupSummary]
    folder: str  # where the results are
