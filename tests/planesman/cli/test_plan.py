import json
import tomllib

import pytest

FLAT = "ncols 2\nnrows 2\nxllcenter -500\nyllcenter -500\ncellsize 3000\n-100 -100\n-100 -100\n"
ENDS = ("--start", "0,0,40", "--goal", "900,-200,60")


def test_a_planned_scenario_finds_its_grid_from_its_own_folder(planesman, tmp_path):
    (tmp_path / 'the "bay".asc').write_text(FLAT)
    result = planesman("plan", *ENDS, "--grid", 'the "bay".asc', "--out", "dives/a.toml", "--json")
    assert json.loads(result.stdout)["min_clearance_m"] == pytest.approx(39.95, abs=0.05)
    scenario = tomllib.loads((tmp_path / "dives/a.toml").read_text())
    assert scenario["terrain"] == {"grid": '../the "bay".asc'}
    assert scenario["path"]["segments"][-1][-1] == [900, -200, 60]


def test_waypoints_in_degrees_set_the_origin_unless_a_grid_in_metres_needs_one(planesman, tmp_path):
    (tmp_path / "route.csv").write_text("lat,lon,depth\n36.8,-121.8,40\n36.81,-121.8,40\n")
    (tmp_path / "flat.asc").write_text(FLAT)
    scenario = tomllib.loads(planesman("plan", "--waypoints", "route.csv").stdout)
    assert scenario["origin"] == {"latitude_deg": 36.8, "longitude_deg": -121.8}
    refused = planesman("plan", "--waypoints", "route.csv", "--grid", "flat.asc")
    assert refused.returncode == 2
    assert "--origin" in refused.stderr


def test_a_blocked_route_exits_1_and_writes_nothing(planesman, tmp_path):
    result = planesman("plan", *ENDS, "--max-depth", 50, "--out", "a.toml", "--json")
    assert result.returncode == 1
    assert json.loads(result.stdout)["blocked"]["limit"] == "depth"
    assert not (tmp_path / "a.toml").exists()


def test_an_existing_file_is_kept(planesman, tmp_path):
    (tmp_path / "a.toml").write_text("mine")
    assert planesman("plan", *ENDS, "--out", "a.toml").returncode == 2
    assert (tmp_path / "a.toml").read_text() == "mine"


def test_the_bb2_flies_the_monterey_plan(planesman, reference):
    grid = reference("bathymetry/monterey_canyon_head_lonlat.asc")
    route = ("--start", "290,850,85", "--goal", "-950,-820,120", "--min-depth", 80, "--clearance", 30)
    assert planesman("plan", *route, "--grid", grid, "--out", "dives/monterey.toml").returncode == 0
    summary = json.loads(planesman("sim", "dives/monterey.toml", "--json").stdout)
    assert summary["outcome"] == "completed"
    assert summary["tracking"]["max_cross_track_m"] < 2
    assert summary["tracking"]["min_altitude_m"] > 30
