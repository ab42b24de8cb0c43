"""What a release wrote must open in every later one. Add a folder for each new format, and never edit an old one."""

import json
import shutil
from pathlib import Path

import pytest
from flying import fly

from firmware_host.recording.reader import read_recording
from hil.replay import replay
from hil.report.runs import Run

FORMATS = pytest.mark.parametrize(
    "stored", sorted((Path(__file__).parent / "formats").iterdir()), ids=lambda path: path.name
)


@FORMATS
def test_a_recording(stored):
    run, summary = (
        Run.of(stored / "run", read_recording(stored / "run")),
        json.loads((stored / "run/summary.json").read_text()),
    )
    assert (run.recording.whole, len(run.ticks)) == (True, summary["timing"]["ticks"])
    assert run.states["position_m"][:, 2].max() == pytest.approx(summary["tracking"]["max_depth_m"])
    # To the bit only with the libraries that made it.
    assert replay(stored / "run", {})["max_plane_difference_deg"] < 0.01


@FORMATS
def test_a_scenario_with_its_vehicle_and_a_controller_file(stored):
    summary = fly(str(stored / "run/scenario.toml"), controller=str(stored / "controller.toml"))
    assert (summary["passed"], summary["preset"]) == (True, "paper")


@FORMATS
def test_a_campaign(stored, planesman, tmp_path):
    shutil.copytree(stored / "campaign", tmp_path / "campaign")
    assert json.loads(planesman("campaign", "campaign", "--json").stdout)["runs"] == 3
    assert (tmp_path / "campaign/rows.csv").read_bytes() == (stored / "campaign/rows.csv").read_bytes()
