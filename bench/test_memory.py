"""Peak memory of the commands that read a recording, and the report's size, for a dive and one ten times as long."""

import shutil
import subprocess
import sys

import pytest

MOST_MB, MOST_GROWTH, MOST_PAGE_MB = 300, 1.1, 8
# The REMUS at 50 Hz. At its own 200 Hz, as many ticks take 2.5 and 25 minutes.
SHORTER_S = 600
CHANGES = [
    "vehicle=remus100",
    "speed_mps=1.5",
    "controller.preset=extended",
    "controller.period_s=0.02",
    "path.control_points=[[0, 0, 10], [12000, 0, 10]]",
    "origin={latitude_deg=36.8, longitude_deg=-121.8}",
]
FLAGS = [f"--set={change}" for change in CHANGES]
# A process starts with its parent's peak, so each command is started from a small one.
MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def peak_mb(*arguments):
    """Of the largest of the command's processes."""
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "planesman", *map(str, arguments)]
    return int(subprocess.check_output(command)) * 1024 / 1e6


@pytest.mark.timeout(1800)
def test_memory_does_not_grow_with_the_dive(report, tmp_path):
    peaks = {"hil": [], "report": [], "export": []}
    for duration_s in (SHORTER_S, 10 * SHORTER_S):
        run = tmp_path / str(duration_s)
        peaks["hil"].append(peak_mb("hil", "lane-change", *FLAGS, "--duration", duration_s, "--out", run))
        peaks["report"].append(peak_mb("report", run))
        peaks["export"].append(peak_mb("export", run))
        page_mb = (run / "report.html").stat().st_size / 1e6
        shutil.rmtree(run)
    for name, (shorter_mb, longer_mb) in peaks.items():
        report(f"Peak memory of `{name}`, MB", max(shorter_mb, longer_mb), MOST_MB)
        report(
            "For ten times as long, over that",
            longer_mb / shorter_mb,
            MOST_GROWTH,
            f"{longer_mb:.0f} MB beside {shorter_mb:.0f} MB",
        )
    report("The longer one's page, MB", page_mb, MOST_PAGE_MB)
    assert page_mb < MOST_PAGE_MB
    assert [name for name, (a, b) in peaks.items() if b > min(MOST_MB, MOST_GROWTH * a)] == []
