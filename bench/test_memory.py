"""Peak memory of the commands that read a recording, and the report's size, for a dive and one ten times as long."""

import shutil
import subprocess
import sys

import pytest

MAX_MEMORY_MB = 300
MAX_GROWTH = 1.1  # the longer dive's peak memory, relative to the shorter one's
MAX_PAGE_MB = 8
# The REMUS at 50 Hz. At its own 200 Hz, as many ticks take 2.5 and 25 minutes.
SHORT_DIVE_S = 600
OVERRIDES = [
    "vehicle=remus100",
    "speed_mps=1.5",
    "controller.preset=extended",
    "controller.period_s=0.02",
    "path.control_points=[[0, 0, 10], [12000, 0, 10]]",
    "origin={latitude_deg=36.8, longitude_deg=-121.8}",
]
FLAGS = [f"--set={override}" for override in OVERRIDES]
# A process inherits its parent's peak memory, so each command is started from this small script.
MEASURING_SCRIPT = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def peak_memory_mb(*arguments):
    """Run a planesman command, and return the peak resident memory of its largest process."""
    command = [sys.executable, "-c", MEASURING_SCRIPT, sys.executable, "-m", "planesman", *map(str, arguments)]
    return int(subprocess.check_output(command)) * 1024 / 1e6


@pytest.mark.timeout(1800)
def test_memory_does_not_grow_with_the_dive(report, tmp_path):
    peaks = {"hil": [], "report": [], "export": []}
    for duration_s in (SHORT_DIVE_S, 10 * SHORT_DIVE_S):
        run = tmp_path / str(duration_s)
        peaks["hil"].append(peak_memory_mb("hil", "lane-change", *FLAGS, "--duration", duration_s, "--out", run))
        peaks["report"].append(peak_memory_mb("report", run))
        peaks["export"].append(peak_memory_mb("export", run))
        page_mb = (run / "report.html").stat().st_size / 1e6
        shutil.rmtree(run)
    for name, (shorter_mb, longer_mb) in peaks.items():
        report(f"Peak memory of `{name}`, MB", max(shorter_mb, longer_mb), MAX_MEMORY_MB)
        report(
            "For ten times as long, over that",
            longer_mb / shorter_mb,
            MAX_GROWTH,
            f"{longer_mb:.0f} MB beside {shorter_mb:.0f} MB",
        )
    report("The longer one's page, MB", page_mb, MAX_PAGE_MB)
    assert page_mb < MAX_PAGE_MB
    assert [name for name, (a, b) in peaks.items() if b > min(MAX_MEMORY_MB, MAX_GROWTH * a)] == []
