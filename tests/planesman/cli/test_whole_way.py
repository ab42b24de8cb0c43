"""The manual's walk-through, on a hull in MuJoCo of which nothing is known but its measurements."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs/vehicles.md").read_text(encoding="utf-8")


@pytest.fixture
def simulator():
    pytest.importorskip("mujoco")
    (script,) = re.findall(r"^    python (.*)", PAGE, flags=re.MULTILINE)
    with subprocess.Popen([sys.executable, ROOT / script, "0"], stdout=subprocess.PIPE, text=True) as server:
        yield server.stdout.readline().split()[-1]
        server.terminate()


@pytest.mark.long
def test_measure_dive_identify_design_and_go(planesman, simulator, tmp_path):
    page = PAGE.replace("127.0.0.1:9002", simulator)
    for name, text in re.findall(r" as `(\S+\.toml)`.*?```toml\n(.*?)```", page, flags=re.DOTALL):
        (tmp_path / name).write_text(text, encoding="utf-8")
    results = []
    for command in re.findall(r"^    planesman (.*)", page, flags=re.MULTILINE):
        done = planesman(*command.split(), "--json")
        assert done.returncode == 0, command + done.stdout + done.stderr
        results.append(json.loads(done.stdout))
    _, dive, fitted, tuned, lane = results
    assert dive["tracking"]["max_depth_m"] < 6.3 and dive["recovery"]["state"] == "afloat"
    assert fitted["validation"]["heading_deg"] < fitted["validation"]["no_change"]["heading_deg"] / 10
    assert (tmp_path / "fitted/identify.png").read_bytes().startswith(b"\x89PNG")
    assert "within_uncertainty" in tuned["design"]
    assert lane["tracking"]["max_cross_track_m"] < 0.5
    print(dive["tracking"], fitted["fin_moments_over_inertia"], fitted["validation"], lane["tracking"], lane["fins"])
