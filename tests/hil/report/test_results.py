"""What `sim`, `report` and `export` leave behind."""

import csv
import json
import shutil
import sys
from pathlib import Path

import pytest
from flying import fly

from ctrl_core import InputError
from ctrl_core.errors import require_extra
from ctrl_core.files.text import escape_spreadsheet_formula
from firmware_host.recording.reader import read_recording
from hil.report.runs import Run
from hil.runners.replay import replay

HOSTILE = "<script>alert(1)</script> $\\nosuch$"


def test_a_run_its_export_and_an_overlay(planesman, tmp_path):
    flags = "--duration", 20, "--set", f"description={HOSTILE}", "--json"
    result = planesman("sim", "canyon", *flags, "--out", "_$\\x$<b>")
    summary, folder = json.loads(result.stdout), tmp_path / "_$\\x$<b>"
    assert (result.returncode, summary["outcome"], summary["sim_time_s"]) == (0, "duration", pytest.approx(20))
    page = (folder / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert not any(text in page for text in ("<script>alert", "$<b>", "http://", "https://"))
    assert '"Clearance"' in page
    assert replay(folder, {})["identical"]

    assert [planesman("export", folder).returncode for _ in range(2)] == [0, 2]
    rows, ticks = list(csv.DictReader((folder / "ticks.csv").read_text().splitlines())), read_recording(folder).ticks
    assert [float(row["plane_rad.5"]) for row in rows] == ticks["plane_rad"][:, 4].tolist()
    assert (rows[-1]["mode"], float(rows[-1]["position_m.down"]), "plane_rad.6" in rows[-1]) == (
        "follow",
        ticks["position_m"][-1, 2],
        False,
    )

    assert planesman("sim", "zigzag", "--duration", 5, "--out", "trial").returncode == 0
    assert planesman("report", folder, "trial", "--out", "both.html").returncode == 0
    assert "<th>trial</th>" in (tmp_path / "both.html").read_text()


def test_losing_the_boat_is_exit_status_1(planesman):
    result = planesman("sim", "depth-change", "--set", "speed_mps=1.2", "--no-record")
    assert (result.returncode, "broke the surface" in result.stdout) == (1, True)


@pytest.mark.parametrize(
    ("cell", "written"), [("=1+1", "'=1+1"), (" @x", "' @x"), ("-a", "'-a"), ("a=1", "a=1"), (-1.5, -1.5)]
)
def test_text_stays_text_in_a_spreadsheet(cell, written):
    assert escape_spreadsheet_formula(cell) == written


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match="'plot' extra"):
        require_extra("matplotlib", "plot", "report")


def test_what_was_not_put_to_the_test_is_noted():
    late = {"kind": "dropout", "target": "depth", "at_s": 50}
    off_grid = {"control_points": [[90_000, 0, 90], [93_000, 0, 90]]}
    notes = fly("canyon", duration_s=5, path=off_grid, faults=[late], expect__centred_by="time-out")["notes"]
    assert [note.split()[0] for note in notes] == ["faults.0", "expect.centred_by", "100%"]
    assert fly("canyon", duration_s=5)["notes"] == []


def test_nobody_elses_files_are_replaced_or_borrowed(planesman, tmp_path):
    assert planesman("sim", "lane-change", "--duration", 5, "--out", "run").returncode == 0
    run = tmp_path / "run"
    (run / "dive.mcap").write_bytes((run / "recording.mcap").read_bytes())
    (run / "report.html").write_text("mine")
    assert [planesman("report", name).returncode for name in ("run", "run/dive.mcap")] == [2, 0]
    assert "has no true state" in (run / "dive.html").read_text()
    assert planesman("hil", "lane-change", "--junit", "run/report.html").returncode == 2
    assert (run / "report.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("summary.json", '{"format": 3}'),
        ("summary.json", '{"format": 2, "checks": []}'),
        ("latency_ns.npy", ""),
        ("truth.mcap", ""),
    ],
)
def test_a_damaged_side_file_is_named(tmp_path, name, content):
    run = shutil.copytree(Path(__file__).parents[2] / "formats/1/run", tmp_path / "run")
    (run / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}: .*move it"):
        Run.from_recording(run, read_recording(run))


def test_replay_says_when_the_recording_is_cut_short(tmp_path):
    whole = Path(__file__).parents[2] / "formats/1/run/recording.mcap"
    (tmp_path / "cut.mcap").write_bytes(whole.read_bytes()[:-100])
    assert [replay(run, {})["whole"] for run in (whole, tmp_path / "cut.mcap")] == [True, False]
