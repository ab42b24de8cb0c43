"""A campaign on two cores beside one."""

import time

import numpy as np

from ctrl_core.files.schema import validate
from hil.campaign import running
from hil.campaign.rows import RowFile, store_campaign
from hil.describing.campaign import BUILT_IN, Campaign, load_cases


def seconds(folder, runs, jobs):
    campaign = validate(Campaign, load_cases(BUILT_IN / "robustness.toml", {"runs": runs}), "robustness")
    folder.mkdir()
    store_campaign(folder, campaign, BUILT_IN)
    started = time.perf_counter()
    with running.local_cores(jobs) as (executor, cores):
        rows = RowFile(folder, campaign)
        running.fly_rows(campaign, BUILT_IN, rows, executor, cores, lambda _: None)
        rows.close()
    return time.perf_counter() - started


def test_throughput(report, tmp_path):
    times = np.array([[seconds(tmp_path / f"{repeat}-{jobs}", 30, jobs) for jobs in (1, 2)] for repeat in range(3)])
    one, two = np.median(times, axis=0)
    report(
        "campaign throughput, two cores / one",
        np.median(times[:, 0] / times[:, 1]),
        1.8,
        f"{90 / two:.1f} runs/s beside {90 / one:.1f}",
        at_least=True,
    )
    report("cost of four times the runs", seconds(tmp_path / "long", 120, 2) / two, float("inf"))
