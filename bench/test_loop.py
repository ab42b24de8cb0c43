"""The running loop, beside bare C on the same links and timer."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from flooding import flooded_address

from hil.latency import compare, measure
from hil.latency.misses import deadline_misses


@pytest.mark.parametrize("link", ["serial", "mavlink"])
def test_sensor_to_fin_latency(report, link):
    found = compare.link_latency(link, seconds=2, repeats=11)
    for percentile, target in ((50, 2), (99, 3)):
        figures = found.at(percentile)
        stages = f"; {found.stages_us()}" if percentile == 50 else ""
        report(
            f"{link} latency p{percentile} / C echo",
            figures["ratio"],
            target,
            "{loop_us} µs beside {floor_us} µs".format(**figures) + stages,
        )


def test_timer_lateness(report):
    found = compare.timer_lateness(seconds=4, repeats=5)
    late = found.at(99)
    detail = "{loop_us} µs beside {floor_us} µs; ".format(**late) + found.rights
    report("timer lateness p99 / C loop", late["ratio"], 1.5, detail)


def stolen_s():
    """The time for which a hypervisor has kept the loop's core from running."""
    cores = [line.split() for line in Path("/proc/stat").read_text().splitlines() if line.startswith("cpu")]
    return int(cores[-1][8]) / os.sysconf("SC_CLK_TCK")


@pytest.mark.parametrize("load", ["idle", "loaded", "flooded"])
def test_deadline_misses_in_a_minute(report, load):
    with contextlib.ExitStack() as stack:
        if load == "loaded":
            stack.enter_context(measure.loaded())
        changes = {"ground_station.listen": stack.enter_context(flooded_address())} if load == "flooded" else {}
        started, stolen_before_s = time.monotonic(), stolen_s()
        misses = deadline_misses(seconds=12, repeats=5, changes=changes)
        stolen = (stolen_s() - stolen_before_s) / (time.monotonic() - started)
    detail = "{loop_percent} % beside {floor_percent} %, of {ticks} ticks".format(**misses) + f"; {stolen:.1%} stolen"
    excess = misses["loop_percent"] - misses["floor_percent"]
    report(f"deadline misses, {load}: % of ticks more than C", excess, 0.1, detail)


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmRSS:")[2].split()[0]) / 1e3 * 1.024


def child_of(pid, number):
    while len(children := Path(f"/proc/{pid}/task/{pid}/children").read_text().split()) <= number:
        time.sleep(0.1)
    return int(children[number])


def test_memory_over_a_million_ticks(report, tmp_path):
    """In lockstep, so that a million ticks take minutes and not a quarter of an hour."""
    changes = ["controller.preset=extended", "controller.period_s=0.001"]
    command = [
        sys.executable,
        "-m",
        "hil",
        "hil",
        "lane-change",
        "--duration=1050",
        *(f"--set={change}" for change in changes),
    ]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as bench:
        loop = child_of(bench.pid, 1)
        recorder, sizes = child_of(loop, 0), []
        with contextlib.suppress(OSError, IndexError):
            while True:
                time.sleep(1)
                sizes.append((resident_mb(loop), resident_mb(recorder)))
        bench.kill()  # its report of a million ticks is not wanted
    early, late = sizes[len(sizes) // 20], sizes[-2]
    report("loop process, MB resident", max(size for size, _ in sizes), 80)
    report("its growth over a million ticks, MB", late[0] - early[0], 0.1)
    report("the recorder's growth meanwhile, MB", late[1] - early[1], float("inf"))
