"""What `plan` writes, and a ground station's plan named in a scenario, are flown and judged by the plant's truth."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer
from flying import fly_logged, hazards_of
from geographiclib.geodesic import Geodesic

from ctrl_core.errors import InputError
from hil.definitions.scenario import load_scenario
from hil.routes import outputs
from planesman.cli.commands import plan

CASES = Path(__file__).parents[2] / "cases/routes"
ORIGIN = "41.185,-8.706"


@pytest.fixture
def planned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(draws=False, **options):
        Path("a.toml").unlink(missing_ok=True)
        with monkeypatch.context() as patch:
            if not draws:
                patch.setattr(outputs, "_draw_picture", lambda *_: [])
            plan.command(vehicle="remus100", out=Path("a.toml"), **options)
        return "a.toml"

    return run


def degrees(north, east):
    place = Geodesic.WGS84.Direct(41.185, -8.706, np.degrees(np.arctan2(east, north)), np.hypot(north, east))
    return [place["lat2"], place["lon2"]]


def waypoint(north, east, hold_s=0):
    return {"command": 16, "frame": 3, "params": [hold_s, 0, 0, None, *degrees(north, east), -8]}


def saved(items, **fences):
    Path("a.plan").write_text(json.dumps({"mission": {"items": items}, "geoFence": fences}))
    return Path("a.plan")


def flown(name):
    summary, *logs = fly_logged(name)
    assert summary["passed"] and not hazards_of(summary)
    return summary, next(log for log in logs if "motion" in log.dtype.names)


def test_a_plans_fence_and_hold_are_both_obeyed(planned):
    summary, truth = flown(planned(waypoints=CASES / "fence.plan"))
    assert np.hypot(*(truth["position_m"][:, :2] - [333.17, 0]).T).min() > 70
    (hold,) = (step for step in summary["steps"] if step["do"] == "loiter")
    holding = truth["position_m"][(truth["time_s"] > hold["start_s"]) & (truth["time_s"] < hold["end_s"])]
    assert hold["end_s"] - hold["start_s"] == pytest.approx(120, abs=3)
    assert np.linalg.norm(holding - [222.1, 0, 8], axis=1).max() < 30


def test_a_hold_is_turned_away_from_a_fence_or_refused(planned, capsys):
    wall = {"inclusion": False, "polygon": [degrees(*at) for at in [(-50, 22), (250, 22), (250, 60), (-50, 60)]]}
    items = [waypoint(0, 0, 30), waypoint(100, 0, 50), waypoint(200, 0)]
    _, truth = flown(planned(waypoints=saved(items, polygons=[wall]), origin=ORIGIN, fence_margin=10))
    assert truth["position_m"][:, 1].max() < 13
    lane = {"inclusion": True, "polygon": [degrees(*at) for at in [(-50, 9), (250, 9), (250, -9), (-50, -9)]]}
    with pytest.raises(typer.Exit):
        planned(waypoints=saved(items, polygons=[lane]))
    assert "no room to circle for a hold" in capsys.readouterr().err


LINES = np.array([[[0, 0], [120, 0]], [[110, 15], [10, 15]], [[20, 30], [100, 30]]]) @ [[0.8, 0.6], [-0.6, 0.8]]


@pytest.mark.parametrize("is_planned", [True, False])
def test_a_plans_survey_is_flown_along_its_lines_at_its_speed(planned, is_planned):
    ends = [place for start, end in LINES for place in (start, (start + 9 * end) / 10, end)]
    items = [*(waypoint(*place) for place in ends), {"command": 206, "frame": 2, "params": [0] * 7}]
    survey = {"type": "ComplexItem", "complexItemType": "survey", "TransectStyleComplexItem": {"Items": items}}
    speed = {"command": 178, "frame": 2, "params": [1, 1.8, -1, 0, 0, 0, 0]}
    path = saved([waypoint(-60, 20), speed, survey])
    if is_planned:
        planned(waypoints=path, origin=ORIGIN)
    else:
        origin = "origin = { latitude_deg = 41.185, longitude_deg = -8.706 }"
        Path("a.toml").write_text(f'format = 2\nvehicle = "remus100"\nspeed_mps = 1.5\nmission = "a.plan"\n{origin}')
        assert [step.do for step in load_scenario("a.toml").config.mission.mission] == ["goto", "survey"]
    _, truth = flown("a.toml")
    wanted = np.linspace(LINES[:, 0], LINES[:, 1], 20).reshape(-1, 2)
    misses = np.linalg.norm(truth["position_m"][:, None, :2] - wanted, axis=2)
    assert misses.min(axis=0).max() < 1
    assert np.median(truth["motion"][misses.argmin(axis=0), 0]) == pytest.approx(1.8, abs=0.1)


def test_a_route_close_over_a_ridge_flies_as_written(planned):
    depths = 20 - 11 * np.exp(-(((np.arange(61) * 5 - 150) / 12) ** 2))
    Path("ridge.xyz").write_text("".join(f"{e} {5 * n} {-depths[n]}\n" for n in range(61) for e in (-200, 200)))
    summary, _ = flown(planned(grid="ridge.xyz", start="20,0,12", goal="240,0,12", water_level=0.5))
    assert 0.6 < summary["tracking"]["min_altitude_m"] < 1.3


def test_fences_from_files_and_the_picture_and_track(planned):
    ring = [degrees(*at)[::-1] for at in [(90, -20), (130, -20), (130, 20), (90, 20)]]
    Path("reef.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    options = {"waypoints": CASES / "route.gpx", "depth": 6, "keep_out": [Path("reef.geojson")]}
    scenario = tomllib.loads(Path(planned(True, **options, track=[Path("a.kml")])).read_text())
    assert scenario["failsafes"]["keep_out"][0]["polygon_m"][0] == pytest.approx([90, -20], abs=1e-3)
    assert outputs._was_drawn_by_plan(Path("a.png")) and ",-6.000" in Path("a.kml").read_text()
    Path("a.png").write_text("mine")
    planned(True, waypoints=CASES / "route.kml")
    assert Path("a.png").read_text() == "mine"
    with pytest.raises(InputError, match="in degrees, and the route in metres"):
        planned(start="0,0,5", goal="200,0,5", keep_out=[Path("reef.geojson")])


def test_a_route_that_ends_facing_a_cliff_does_not_climb_into_it(planned, capsys):
    Path("cliff.xyz").write_text(
        "".join(f"{e} {n} {-2 if n > 110 else -30}\n" for n in range(0, 200, 5) for e in (-200, 200))
    )
    assert flown(planned(grid="cliff.xyz", start="20,0,15", goal="100,0,15"))[0]["tracking"]["min_altitude_m"] > 10
    assert 'at_end is "stop"' in capsys.readouterr().err
    assert (
        load_scenario(planned(grid="cliff.xyz", start="20,0,15", goal="60,0,15")).config.mission.limits.at_end
        == "surface"
    )
