"""The types of the latency benchmark's summary, as its `summary.json` stores it."""

from typing import TypedDict


class PercentileComparison(TypedDict):
    """One percentile of a delay, for the controller's loop and for bare C. Each is the median over the repeats."""

    loop_us: float
    floor_us: float  # of bare C, which is the least that this computer can give
    ratio: float  # the loop's over bare C's


class DelayComparison(TypedDict):
    """The median and the 99th percentile of a delay, for the controller's loop and for bare C."""

    p50: PercentileComparison
    p99: PercentileComparison


class LinkLatency(DelayComparison):
    """The latency from sensor packet to fin command over one kind of link."""

    stages_us: dict[str, float]  # the median time in each stage, by the stage's name


class DeadlineMisses(TypedDict):
    """The share of deadlines that the controller's loop and bare C missed over the same time."""

    loop_percent: float
    floor_percent: float  # of bare C
    ticks: int  # the number of periods in which both ran


class TimerLateness(DelayComparison):
    """How late the loop wakes when a timer drives it."""

    misses: DeadlineMisses


class LatencySummary(TypedDict):
    """The results of the latency benchmark."""

    format: int  # of the stored files
    rights: str  # the real-time rights that the loop was granted, in words
    serial: LinkLatency
    mavlink: LinkLatency
    timer: TimerLateness
    folder: str  # where the results are
