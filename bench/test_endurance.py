"""The loop's memory over a long run."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path


def resident_mb(pid):
    """Return the resident memory of a process."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmRSS:")[2].split()[0]) / 1e3 * 1.024


def wait_for_child(pid, index):
    """Wait until a process has a child with this index, counted from 0, and return the child's process ID."""
    while len(children := Path(f"/proc/{pid}/task/{pid}/children").read_text().split()) <= index:
        time.sleep(0.1)
    return int(children[index])


def test_memory_over_a_million_ticks(report, tmp_path):
    """Report the memory of the loop, and how much the loop and the recorder grow over a million ticks.

    The run is in lockstep, so that it takes minutes and not a quarter of an hour.
    """
    changes = ["controller.preset=extended", "controller.period_s=0.001"]
    command = [
        sys.executable,
        "-m",
        "planesman",
        "hil",
        "lane-change",
        "--duration=1050",
        *(f"--set={change}" for change in changes),
    ]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as bench:
        loop = wait_for_child(bench.pid, 1)
        recorder, sizes = wait_for_child(loop, 0), []
        with contextlib.suppress(OSError, IndexError):
            while True:
                time.sleep(1)
                sizes.append((resident_mb(loop), resident_mb(recorder)))
        bench.kill()  # its report of a million ticks is not wanted
    early, late = sizes[len(sizes) // 20], sizes[-2]
    report("loop process, MB resident", max(size for size, _ in sizes), 80)
    report("its growth over a million ticks, MB", late[0] - early[0], 0.1)
    report("the recorder's growth meanwhile, MB", late[1] - early[1])
