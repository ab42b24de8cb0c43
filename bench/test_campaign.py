"""The throughput of a campaign on two cores, compared with one."""

import time

import numpy as np

from ctrl_core.files.schema import validate
from hil.campaign import workers
from hil.campaign.rows import RowFile, store_campaign
from hil.definitions.campaign import BUILT_IN, Campaign, load_cases

GROUPS = 3  # in the robustness campaign
RUNS = 16  # in each group


def time_campaign_s(folder, runs, jobs):
    """Return the wall time of the robustness campaign, with `runs` runs in each group, on `jobs` processes."""
    campaign = validate(Campaign, load_cases(BUILT_IN / "robustness.toml", {"runs": runs}), "robustness")
    assert campaign.rows == GROUPS * runs
    folder.mkdir()
    store_campaign(folder, campaign, BUILT_IN)
    started = time.perf_counter()
    with workers.local_executor(jobs) as (executor, cores):
        rows = RowFile(folder, campaign)
        workers.fly_rows(campaign, BUILT_IN, rows, executor, cores, lambda _: None)
        rows.close()
    return time.perf_counter() - started


def test_throughput(report, tmp_path):
    """Report the speed-up from a second core, and how the time grows with the number of runs."""
    times = np.array(
        [[time_campaign_s(tmp_path / f"{repeat}-{jobs}", RUNS, jobs) for jobs in (1, 2)] for repeat in range(2)]
    )
    one_core_s, two_cores_s = np.median(times, axis=0)
    report(
        "A campaign's throughput on two cores, over one",
        np.median(times[:, 0] / times[:, 1]),
        1.8,
        f"{GROUPS * RUNS / two_cores_s:.1f} runs/s beside {GROUPS * RUNS / one_core_s:.1f}",
        at_least=True,
    )
    report("The time for four times the runs", time_campaign_s(tmp_path / "long", 4 * RUNS, 2) / two_cores_s)
