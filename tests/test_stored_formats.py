"""What a release wrote must open in every later one. Add a folder for each new format, and never edit an old one.

Each folder's files were written by that release. `exports.json`, `interface.json` and `answers.json` hold what it
made of them, and what tests/interface.py found in it.
"""

import csv
import json
import shutil
from pathlib import Path

import interface
import pytest
from flying import fly

from ctrl_core.files.release import RELEASE
from firmware_host.recording.reader import read_recording
from hil.report.drawing import draw_report
from hil.report.export import export_csv
from hil.runners.replay import replay

FORMATS = Path(__file__).parent / "formats"
RUNS = ["sim-run", "serial-run", "mavlink-run", "vehicle-run"]


@pytest.fixture(params=sorted(FORMATS.iterdir()), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def loaded(path):
    return json.loads(path.read_text())


def is_ours(stored):
    return read_recording(stored / "run").header["version"] == RELEASE


@pytest.mark.parametrize("run", RUNS)
def test_export_gives_every_row_and_the_old_columns(stored, run):
    recording = read_recording(stored / run)
    written = {
        path.name: list(csv.DictReader(path.read_text().splitlines())) for path in export_csv(recording, stored / "csv")
    }
    assert recording.complete
    for name, was in loaded(stored / "exports.json")[run].items():
        assert len(written[name]) == was["rows"]
        assert {**written[name][-1], "format": was["last"]["format"]}.items() >= was["last"].items()


@pytest.mark.parametrize("run", RUNS)
def test_report_draws_it(stored, run):
    draw_report(stored / run, read_recording(stored / run))
    page = (stored / run / "report.html").read_text()
    assert "Plane angles" in page and "mode follow, because of checks_passed" in page


@pytest.mark.parametrize("run", ["run", *RUNS])
def test_replay_goes_through_it_and_names_the_release(stored, run):
    result = replay(stored / run, {})
    assert (result["ticks"], result["same_release"]) == (len(read_recording(stored / run).ticks), is_ours(stored))


def test_the_papers_law_commands_what_it_did(stored, planesman):
    result = planesman("replay", stored / "run", "--json")
    assert ("recorded by another release" in result.stderr) != is_ours(stored)
    # To the bit only with the libraries that made it.
    assert json.loads(result.stdout)["max_plane_difference_deg"] < 0.01


@pytest.mark.parametrize("name", ["planned.toml", "starter.toml", "sim-run/scenario.toml", "serial-run/scenario.toml"])
def test_a_scenario_flies(stored, name):
    assert fly(str(stored / name))["passed"]


def test_a_mission_flies_on_a_measured_hull():
    summary = fly(str(FORMATS / "2/mission.toml"))
    assert summary["passed"] and [step["completed"] for step in summary["steps"]] == 5 * [True]


@pytest.mark.parametrize(
    ("name", "controller", "preset"),
    [("run/scenario.toml", "controller.toml", "paper"), ("planned.toml", "remus-controller.toml", "extended")],
)
def test_a_controller_file_flies(stored, name, controller, preset):
    summary = fly(str(stored / name), controller=str(stored / controller))
    assert (summary["passed"], summary["preset"]) == (True, preset)


def test_a_suite_passes_with_the_summarys_old_keys(stored, planesman):
    summaries = json.loads(planesman("suite", stored / "suite.toml", "--json").stdout)
    assert [summary["passed"] for summary in summaries] == [True, True]
    assert interface.keys_of(summaries[0]) >= set(loaded(stored / "interface.json")["summary keys"])


def test_a_finished_campaign_is_summed_up_and_left_alone(stored, planesman):
    rows = (stored / "campaign/rows.csv").read_bytes()
    summary = json.loads(planesman("campaign", stored / "campaign", "--json").stdout)
    assert (summary["runs"], (stored / "campaign/rows.csv").read_bytes()) == (3, rows)
    assert interface.keys_of(summary) >= set(loaded(stored / "interface.json")["campaign keys"])


def test_a_half_finished_campaign_is_resumed_by_its_own_release_and_flown_afresh_by_another(stored, planesman):
    if is_ours(stored):
        assert json.loads(planesman("campaign", stored / "half-campaign", "--json").stdout)["runs"] == 4
        return
    rows = (stored / "half-campaign/rows.csv").read_bytes()
    refused = planesman("campaign", stored / "half-campaign")
    assert refused.returncode == 2 and "its 2 rows were flown by planesman" in refused.stderr
    assert json.loads(planesman("campaign", stored / "half-campaign", "--out", "new", "--json").stdout)["runs"] == 4
    assert (stored / "half-campaign/rows.csv").read_bytes() == rows


def test_a_new_campaign_names_no_absolute_path(stored, planesman):
    assert planesman("campaign", stored / "campaign.toml", "--out", stored / "new").returncode == 0
    assert str(stored) not in (stored / "new/campaign.json").read_text()


def test_every_released_name_is_still_there(stored):
    now = interface.declared() | {"replay keys": interface.keys_of(replay(stored / "serial-run", {}))}
    released = loaded(stored / "interface.json")
    assert {kind: set(released[kind]) - names for kind, names in now.items()} == {kind: set() for kind in now}


def test_a_script_gets_the_same_answers(stored):
    assert interface.scripted_answers() == pytest.approx(loaded(stored / "answers.json"), rel=1e-9, abs=1e-12)
