"""The wall time of whole commands, compared with the first release."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
RELEASE = "5c1081f"  # the commit of the first release
NUMERICAL_LIBRARIES = {"numpy", "scipy", "matplotlib"}


@pytest.fixture(scope="module")
def release():
    """Return the folder of a built checkout of the first release, which runs on the same libraries.

    It is built once under build/, unless PLANESMAN_RELEASE names a built checkout.
    """
    folder = Path(os.environ.get("PLANESMAN_RELEASE", ROOT / "build" / RELEASE))
    if not list(folder.glob("hil/_native*.so")):
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=folder, check=True)
    return folder


def time_command(checkout, folder, *arguments, status=0, **variables):
    """Run a command of `checkout` in `folder`, and return its wall time in seconds and its stderr.

    `status` is the expected exit status, and `variables` are added to the environment. The command is run as
    `python -m hil`, which every release has.
    """
    environment = {**os.environ, "PYTHONPATH": str(checkout), **variables}
    started = time.perf_counter()
    process = subprocess.run(
        [sys.executable, "-m", "hil", *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert process.returncode == status, process.stderr
    return time.perf_counter() - started, process.stderr


def test_the_lane_change_in_lockstep(report, release, tmp_path):
    """Report the wall time of `hil lane-change`, relative to the first release's."""
    before_s, release_s, after_s = (
        time_command(checkout, tmp_path, "hil", "lane-change")[0] for checkout in (ROOT, release, ROOT)
    )
    current_s = (before_s + after_s) / 2
    report(
        f"`hil lane-change`, over {RELEASE}", current_s / release_s, 0.5, f"{current_s:.1f} s beside {release_s:.1f} s"
    )


@pytest.mark.parametrize(("words", "status"), [("--help", 0), ("sim lane-change --durration 5", 2)])
def test_help_and_a_mistyped_flag(report, release, tmp_path, words, status):
    """Report how many numerical libraries are imported just to print help or a usage error, and the time taken."""
    current_s, release_s = (
        time_command(checkout, tmp_path, *words.split(), status=status)[0] for checkout in (ROOT, release)
    )
    log = time_command(ROOT, tmp_path, *words.split(), status=status, PYTHONPROFILEIMPORTTIME="1")[1]
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    detail = f"{current_s:.2f} s, beside {release_s:.2f} s at {RELEASE}"
    report(f"Numerical libraries that `{words}` imports", len(imported & NUMERICAL_LIBRARIES), 0, detail)
