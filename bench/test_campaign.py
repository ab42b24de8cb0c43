"""A campaign on two cores beside one."""

import time

import numpy as np

from ctrl_core.files.schema import validate
from hil.campaign import running
from hil.campaign.rows import RowFile, store_campaign
from hil.definitions.campaign import BUILT_IN, Campaign, load_cases

GROUPS, RUNS = 3, 16


def seconds(folder, runs, jobs):
    campaign = validate(Campaign, load_cases(BUILT_IN / "robustness.toml", {"runs": runs}), "robustness")
    assert campaign.rows == GROUPS * runs
    folder.mkdir()
    store_campaign(folder, campaign, BUILT_IN)
    started = time.perf_counter()
    with running.local_cores(jobs) as (executor, cores):
        rows = RowFile(folder, campaign)
        running.fly_rows(campaign, BUILT_IN, rows, executor, cores, lambda _: None)
        rows.close()
    return time.perf_counter() - started


def test_throughput(report, tmp_path):
    times = np.array([[seconds(tmp_path / f"{repeat}-{jobs}", RUNS, jobs) for jobs in (1, 2)] for repeat in range(2)])
    one, two = np.median(times, axis=0)
    report(
        "A campaign's throughput on two cores, over one",
        np.median(times[:, 0] / times[:, 1]),
        1.8,
        f"{GROUPS * RUNS / two:.1f} runs/s beside {GROUPS * RUNS / one:.1f}",
        at_least=True,
    )
    report("The time for four times the runs", seconds(tmp_path / "long", 4 * RUNS, 2) / two)
