"""What `sim`, `report` and `export` leave behind."""

import csv
import json
import sys

import pytest

from ctrl_core import InputError
from ctrl_core.errors import require_extra
from firmware_host.recording.reader import read_recording
from hil.export import as_text
from hil.replay import replay

HOSTILE = "<script>alert(1)</script> $\\nosuch$"


def test_a_run_its_export_and_an_overlay(planesman, tmp_path):
    flags = "--duration", 20, "--set", f"description={HOSTILE}", "--json"
    result = planesman("sim", "canyon", *flags, "--out", "_$\\x$<b>")
    summary, folder = json.loads(result.stdout), tmp_path / "_$\\x$<b>"
    assert (result.returncode, summary["outcome"], summary["sim_time_s"]) == (0, "duration", pytest.approx(20))
    page = (folder / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert not any(text in page for text in ("<script", "<b>", "http://", "https://"))
    assert ">Clearance<" in page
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
    assert as_text(cell) == written


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match="'plot' extra"):
        require_extra("matplotlib", "plot", "report")
