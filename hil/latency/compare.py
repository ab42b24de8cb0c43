"""Measures the controller's loop and bare C alternately, and compares their medians over the repeats."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from firmware_host.configuration.host import LoopSettings
from hil.latency import measure
from hil.latency.summary import LinkLatency, PercentileComparison

Progress = Callable[[], None]  # called after each repeat


@dataclass
class DelaySamples:
    """The samples of one kind of delay, for the controller's loop and for bare C, with an array for each repeat."""

    loop_ns: list[np.ndarray] = field(default_factory=list)  # the controller's delays
    bare_c_ns: list[np.ndarray] = field(default_factory=list)  # bare C's
    ticks: list[np.ndarray] = field(default_factory=list)  # the recorded ticks; only for a link's latency
    rights: str = ""  # the real-time rights that the loop was granted, in words

    def compare_percentile(self, percentile: int) -> PercentileComparison:
        """Return one percentile of the delay for the loop and for bare C, each as its median over the repeats."""
        loop_us, bare_c_us = (
            float(np.median([np.percentile(values, percentile) for values in repeats])) / 1e3
            for repeats in (self.loop_ns, self.bare_c_ns)
        )
        return {
            "loop_us": round(loop_us, 1),
            "floor_us": round(bare_c_us, 1),
            "ratio": round(loop_us / bare_c_us, 2),
        }

    def stages_us(self) -> dict[str, float]:
        """Return the median time in each stage from sensor packet to fin command, by the stage's name.

        The first stage is the part of the latency that the others leave: the link both ways, two wake-ups and the read.
        """
        ticks = np.concatenate(self.ticks)
        until_command_ns = ticks["done_ns"] - ticks["woke_ns"]
        stages = {
            "link and wake-ups": np.median(np.concatenate(self.loop_ns)) - np.median(ticks["compute_ns"]),
            "decode": np.median(ticks["decode_ns"]),
            "kernel": np.median(until_command_ns - ticks["decode_ns"]),
            "encode and write": np.median(ticks["compute_ns"] - until_command_ns),
        }
        return {name: round(float(value) / 1e3, 1) for name, value in stages.items()}

    def link_summary(self) -> LinkLatency:
        """Return the section of the benchmark's summary for the link that was measured."""
        return {"p50": self.compare_percentile(50), "p99": self.compare_percentile(99), "stages_us": self.stages_us()}


def measure_link_latency(link: str, seconds: float, repeats: int, progress: Progress = lambda: None) -> DelaySamples:
    """Measure the latency from sensor packet to fin command on one link, for the controller and a bare C echo.

    Each of the two runs for `seconds` in each repeat.
    """
    measurements = DelaySamples()
    for _ in range(repeats):
        ticks, latencies, measurements.rights, _ = measure.run_controller(link, "imu", seconds)
        measurements.ticks.append(ticks)
        measurements.loop_ns.append(latencies)
        measurements.bare_c_ns.append(measure.run_c_echo(link, seconds))
        progress()
    return measurements


def measure_timer_lateness(seconds: float, repeats: int, progress: Progress = lambda: None) -> DelaySamples:
    """Measure how late a 1 kHz timer wakes the controller's loop, and a bare C loop.

    Each of the two runs for `seconds` in each repeat.
    """
    measurements = DelaySamples()
    for _ in range(repeats):
        ticks, _, measurements.rights, _ = measure.run_controller("serial", "timer", seconds)
        measurements.loop_ns.append(ticks["timer_late_ns"])
        measurements.bare_c_ns.append(measure.run_c_timer_loop(seconds, LoopSettings().priority).late_ns)
        progress()
    return measurements
