"""How long a user waits for a whole command, beside the first release."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
RELEASE = "5c1081f"
NUMERICAL = {"numpy", "scipy", "matplotlib"}


@pytest.fixture(scope="module")
def release():
    """Built once under build/, unless PLANESMAN_RELEASE names a built checkout. It runs on the same libraries."""
    folder = Path(os.environ.get("PLANESMAN_RELEASE", ROOT / "build" / RELEASE))
    if not list(folder.glob("hil/_native*.so")):
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=folder, check=True)
    return folder


def timed(checkout, folder, *arguments, status=0, **variables):
    """The seconds that it took, and what it wrote to stderr. Every release has `python -m hil`."""
    environment = {**os.environ, "PYTHONPATH": str(checkout), **variables}
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "hil", *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == status, done.stderr
    return time.perf_counter() - started, done.stderr


def test_the_lane_change_in_lockstep(report, release, tmp_path):
    before_s, then_s, after_s = (timed(each, tmp_path, "hil", "lane-change")[0] for each in (ROOT, release, ROOT))
    now_s = (before_s + after_s) / 2
    report(f"`hil lane-change`, over {RELEASE}", now_s / then_s, 0.5, f"{now_s:.1f} s beside {then_s:.1f} s")


@pytest.mark.parametrize(("words", "status"), [("--help", 0), ("sim lane-change --durration 5", 2)])
def test_help_and_a_mistyped_flag(report, release, tmp_path, words, status):
    now_s, then_s = (timed(each, tmp_path, *words.split(), status=status)[0] for each in (ROOT, release))
    log = timed(ROOT, tmp_path, *words.split(), status=status, PYTHONPROFILEIMPORTTIME="1")[1]
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    detail = f"{now_s:.2f} s, beside {then_s:.2f} s at {RELEASE}"
    report(f"Numerical libraries that `{words}` imports", len(imported & NUMERICAL), 0, detail)
