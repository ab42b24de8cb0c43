"""The loop and its floor, measured turn about, and compared as medians of the repeats."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from firmware_host.configuration.host import LoopSettings
from hil.latency import measure
from hil.latency.summary import LinkLatency, PercentileComparison

Progress = Callable[[], None]


@dataclass
class Comparison:
    """Nanoseconds, an array for each repeat."""

    loop: list[np.ndarray] = field(default_factory=list)
    floor: list[np.ndarray] = field(default_factory=list)
    ticks: list[np.ndarray] = field(default_factory=list)
    rights: str = ""

    def at(self, percentile: int) -> PercentileComparison:
        loop_us, floor_us = (
            float(np.median([np.percentile(values, percentile) for values in side])) / 1e3
            for side in (self.loop, self.floor)
        )
        return {
            "loop_us": round(loop_us, 1),
            "floor_us": round(floor_us, 1),
            "ratio": round(loop_us / floor_us, 2),
        }

    def stages_us(self) -> dict[str, float]:
        """Medians. The first is the rest of the latency: the link both ways, two wake-ups and the read."""
        ticks = np.concatenate(self.ticks)
        decided_ns = ticks["done_ns"] - ticks["woke_ns"]
        stages = {
            "link and wake-ups": np.median(np.concatenate(self.loop)) - np.median(ticks["compute_ns"]),
            "decode": np.median(ticks["decode_ns"]),
            "kernel": np.median(decided_ns - ticks["decode_ns"]),
            "encode and write": np.median(ticks["compute_ns"] - decided_ns),
        }
        return {name: round(float(value) / 1e3, 1) for name, value in stages.items()}

    def link_summary(self) -> LinkLatency:
        """Return the section of the benchmark's summary for the link that was measured."""
        return {"p50": self.at(50), "p99": self.at(99), "stages_us": self.stages_us()}


def link_latency(link: str, seconds: float, repeats: int, progress: Progress = lambda: None) -> Comparison:
    found = Comparison()
    for _ in range(repeats):
        ticks, latencies, found.rights, _ = measure.fly(link, "imu", seconds)
        found.ticks.append(ticks)
        found.loop.append(latencies)
        found.floor.append(measure.echo(link, seconds))
        progress()
    return found


def timer_lateness(seconds: float, repeats: int, progress: Progress = lambda: None) -> Comparison:
    found = Comparison()
    for _ in range(repeats):
        ticks, _, found.rights, _ = measure.fly("serial", "timer", seconds)
        found.loop.append(ticks["timer_late_ns"])
        found.floor.append(measure.sleep_loop(seconds, LoopSettings().priority).late_ns)
        progress()
    return found
