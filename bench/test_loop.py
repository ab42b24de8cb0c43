"""The timing of the running loop, compared with bare C on the same links and timer."""

import contextlib
import os
import time
from pathlib import Path

import numpy as np
import pytest
from flooding import flooded_address

from hil.latency import compare, measure
from hil.latency.deadline_misses import measure_deadline_misses

RUNS = 5


@pytest.mark.parametrize("link", ["serial", "mavlink"])
def test_sensor_to_fin_latency(report, link):
    """Report the latency from a sensor's message to the fin command, relative to an echo in C, and by stage."""
    comparison = compare.measure_link_latency(link, seconds=2, repeats=RUNS)
    for percentile in (50, 99):
        ratios = [
            np.percentile(a, percentile) / np.percentile(b, percentile)
            for a, b in zip(comparison.loop_ns, comparison.bare_c_ns, strict=True)
        ]
        values = comparison.compare_percentile(percentile)
        detail = "{loop_us:.0f} µs beside {floor_us:.0f} µs; ".format(**values)
        detail += "by run, " + ", ".join(f"{ratio:.2f}" for ratio in ratios)
        name, value = (f"median, worst of {RUNS} runs", max(ratios)) if percentile == 50 else ("p99", values["ratio"])
        report(f"Sensor to fin at 1 kHz over a C echo, {link}: {name}", value, 1.5, detail)
    stages = comparison.stages_us()
    report(
        f"Its stages at the median, {link}, µs",
        sum(stages.values()),
        detail="; ".join(f"{k} {v:.0f}" for k, v in stages.items()),
    )


def test_timer_lateness(report):
    """Report the 99th percentile of how late the loop wakes, relative to a loop in C."""
    comparison = compare.measure_timer_lateness(seconds=2, repeats=3)
    lateness = comparison.compare_percentile(99)
    detail = "{loop_us} µs beside {floor_us} µs; ".format(**lateness) + comparison.rights
    report("Timer lateness at p99, over a C loop's", lateness["ratio"], 1.5, detail)


def steal_time_s():
    """Return the total time for which a hypervisor has kept the loop's core from running."""
    cores = [line.split() for line in Path("/proc/stat").read_text().splitlines() if line.startswith("cpu")]
    return int(cores[-1][8]) / os.sysconf("SC_CLK_TCK")


@pytest.mark.parametrize("load", ["idle", "loaded", "flooded"])
def test_deadline_misses(report, load):
    """Report how many more deadlines the loop misses than C: idle, under load, and under a flood of datagrams."""
    with contextlib.ExitStack() as stack:
        if load == "loaded":
            stack.enter_context(measure.background_load())
        changes = {"ground_station.listen": stack.enter_context(flooded_address())} if load == "flooded" else {}
        started, stolen_before_s = time.monotonic(), steal_time_s()
        misses = measure_deadline_misses(seconds=10, repeats=1, changes=changes)
        stolen_fraction = (steal_time_s() - stolen_before_s) / (time.monotonic() - started)
    detail = (
        "{loop_percent} % beside {floor_percent} %, of {ticks} ticks".format(**misses)
        + f"; {stolen_fraction:.1%} stolen"
    )
    excess = misses["loop_percent"] - misses["floor_percent"]
    report(f"Deadlines missed, {load}: % of ticks more than C", excess, 0.1, detail)
