import contextlib
import csv
import json
import os
import signal
import subprocess
import sys
import time

import pytest
from scipy.stats import binomtest

from ctrl_core import InputError
from ctrl_core.files.schema import validate
from hil.campaign.statistics import failure_rate_interval
from hil.campaign.workers import fly_row
from hil.definitions.campaign import Campaign, load_cases

CAMPAIGN = """\
scenario = "depth-change"
runs = 12
[set]
sensors = "realistic"
duration_s = 200
expect.max_plane_deg = 4
[sweep]
"controller.preset" = ["paper", "extended"]
[random]
speed_mps = { uniform = [2, 5] }
plant.hull_scale.z.uu = { normal = [1, 0.2] }
sea.current_mps = { disc = 0.5 }
faults = { choice = [[], [{ kind = "jam", plane = 1, angle_deg = 15, at_s = 50 }]] }
[cases]
"=cmd|<b>" = {}
"""


def rows_of(folder):
    return list(csv.DictReader((folder / "rows.csv").read_text().splitlines()))


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """The campaign's file, and its results from this machine's cores."""
    folder = tmp_path_factory.mktemp("campaign")
    (folder / "c.toml").write_text(CAMPAIGN)
    done = subprocess.run(
        [sys.executable, "-m", "planesman", "campaign", "c.toml", "--out", "local"], cwd=folder, capture_output=True
    )
    assert done.returncode == 1  # the jams break the limit on plane angle
    return folder / "c.toml", folder / "local"


def test_rows_summary_and_report(local):
    rows, summary = rows_of(local[1]), json.loads((local[1] / "summary.json").read_text())
    assert [int(row["row"]) for row in rows] == list(range(24))
    assert [row["speed_mps"] for row in rows[::2]] == [row["speed_mps"] for row in rows[1::2]]
    assert len({row["speed_mps"] for row in rows}) == 12
    assert rows[0]["group"] == "'=cmd|<b>, controller.preset = paper"
    extended = summary["groups"][1]
    assert 0 < extended["failures"] == sum(row["passed"] == "false" for row in rows[1::2]) < 12
    assert extended["max_control_error_m"]["max"] == max(
        float(row["tracking.max_control_error_m"]) for row in rows[1::2]
    )
    page = (local[1] / "report.html").read_text()
    assert ("<b>" in page, f"--row {extended['worst'][0]['row']}<" in page) == (False, True)


def test_a_row_flown_alone_is_the_same(local, planesman):
    summary = json.loads(planesman("campaign", local[1], "--row", 7, "--json").stdout)
    assert summary["tracking"]["max_cross_track_m"] == float(rows_of(local[1])[7]["tracking.max_cross_track_m"])


def wait_for_rows(folder, count):
    give_up = time.monotonic() + 120
    while not ((folder / "rows.csv").exists() and len(rows_of(folder)) >= count):
        assert time.monotonic() < give_up
        time.sleep(0.02)


def test_it_resumes_after_being_killed(local, planesman, tmp_path):
    with subprocess.Popen(
        [sys.executable, "-m", "planesman", "campaign", local[0], "--out", tmp_path / "c", "--jobs", "1"]
    ) as first:
        wait_for_rows(tmp_path / "c", 2)
        first.kill()
    assert len(rows_of(tmp_path / "c")) < 24
    with (tmp_path / "c/rows.csv").open("a") as file:
        file.write("23,a torn li")
    assert planesman("campaign", local[0], "--out", "c", "--set", "seed=1").returncode == 2
    assert planesman("campaign", "c").returncode == 1
    assert (tmp_path / "c/rows.csv").read_bytes() == (local[1] / "rows.csv").read_bytes()


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_rows(local, tmp_path):
    def start(*arguments):
        process = stack.enter_context(
            subprocess.Popen([sys.executable, "-m", *map(str, arguments)], cwd=tmp_path, stderr=subprocess.DEVNULL)
        )
        stack.callback(process.kill)
        return process

    common = (
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "cluster.json",
    )
    with contextlib.ExitStack() as stack:
        start("distributed.cli.dask_scheduler", "--port", 0, *common)
        workers = [start("distributed.cli.dask_worker", "--nthreads", 1, "--no-nanny", *common) for _ in range(2)]
        from distributed import Client

        with Client(scheduler_file=str(tmp_path / "cluster.json"), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        campaign = start("planesman", "campaign", local[0], "--out", "c", "--scheduler", address)
        wait_for_rows(tmp_path / "c", 2)
        os.kill(workers[0].pid, signal.SIGKILL)
        assert len(rows_of(tmp_path / "c")) < 24
        assert campaign.wait(200) == 1
    assert (tmp_path / "c/rows.csv").read_bytes() == (local[1] / "rows.csv").read_bytes()


@pytest.mark.parametrize("failures", [0, 3, 50])
def test_failure_intervals(failures):
    assert failure_rate_interval(failures, 50) == pytest.approx(list(binomtest(failures, 50).proportion_ci()))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"runs": 10**7}, "at most"),
        ({"random.speed_mps.uniform": [5, 2]}, "lowest, highest"),
        ({"rnus": 1}, "did you mean runs"),
    ],
)
def test_refusals(local, changes, message):
    with pytest.raises(InputError, match=message):
        validate(Campaign, load_cases(local[0], changes), "c.toml")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("[cases.slow]\nspeed_mps = 2\n[random]\nSpeed_mps.uniform = [2, 5]", r"cases.slow.speed_mps: .*\[random\]"),
        ("[set]\nspeed_mps = 2\n[sweep]\nspeed_mps = [2, 5]", r"set.speed_mps: .*\[sweep\]"),
        ("[sweep]\nspeed_mps = [2]\n[random]\nspeed_mps.uniform = [2, 5]", r"random.speed_mps: \[sweep\]"),
        ("[set]\nseed = 7", "set.seed: .*draws its own"),
        ("[random]\nspeed_mps.uniforn = [2, 5]", "uniforn: not a distribution"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(tmp_path, tables, message):
    (tmp_path / "c.toml").write_text(f'scenario = "depth-change"\n{tables}')
    with pytest.raises(InputError, match=message):
        validate(Campaign, load_cases(tmp_path / "c.toml", {}), "c.toml")


def test_a_swept_table_keeps_the_keys_that_are_set_in_it(tmp_path):
    tables = '[set]\nsensors.dvl.range_m = 99\n[sweep]\nsensors = ["realistic"]\n[random]\nspeed_mps.Uniform = [3, 3]'
    (tmp_path / "c.toml").write_text(f'scenario = "depth-change"\n{tables}')
    flown = validate(Campaign, load_cases(tmp_path / "c.toml", {}), "c.toml").scenario_of(0, tmp_path)
    assert (flown.world.sensors.dvl.range_m, flown.world.sensors.dvl.rate_hz, flown.config.mission.speed_mps) == (
        99,
        5,
        3,
    )


def test_it_does_not_go_on_with_a_file_that_has_changed(planesman, tmp_path):
    (tmp_path / "gains.toml").write_text("adaptation = true")
    (tmp_path / "c.toml").write_text('scenario = "depth-change"\nruns = 2\nset.controller = "gains.toml"')
    assert planesman("campaign", "c.toml", "--out", "study").returncode == 0
    rows = tmp_path / "study/rows.csv"
    (tmp_path / "gains.toml").write_text("adaptation = false")
    assert planesman("campaign", "study").returncode == 0  # it is finished, so nothing is flown
    rows.write_text(unfinished := "".join(rows.read_text().splitlines(keepends=True)[:-1]))
    for refused in planesman("campaign", "study"), planesman("campaign", "study", "--row", 0):
        assert (refused.returncode, "gains.toml: changed" in refused.stderr) == (2, True)
    assert rows.read_text() == unfinished


def test_a_run_that_never_set_off_has_no_errors(tmp_path):
    (tmp_path / "c.toml").write_text('scenario = "depth-change"\nset.sensors.dvl.range_m = 1')
    row = fly_row(load_cases(tmp_path / "c.toml", {}), tmp_path, 0)
    assert (row["outcome"], "arm_without_dvl" in row["message"]) == ("never_armed", True)
    assert "tracking.max_control_error_m" not in row
