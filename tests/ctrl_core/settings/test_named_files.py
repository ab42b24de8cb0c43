import json
from pathlib import Path

import numpy as np
import pytest

from ctrl_core.errors import InputError
from ctrl_core.settings.named_files import resolve_files

FENCE_PLAN = str(Path(__file__).parents[2] / "cases/routes/fence.plan")
ORIGIN = {"latitude_deg": 0.0, "longitude_deg": 0.0}
MILLIDEGREE_M = np.array([110.574, 111.319])  # at the equator


def square(size):
    return [[x * size / 1000, y * size / 1000] for x, y in [(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)]]


@pytest.fixture
def folder(tmp_path):
    shapes = {
        "Lane": ("LineString", [[0, 0], [0, 0.001]]),
        "Bay": ("Polygon", [square(9), square(1)]),
        "Reefs": ("MultiPolygon", [[square(2)], [square(3)]]),
        "Plot": ("Polygon", [square(4)]),
    }
    features = [
        {"type": "Feature", "properties": {"Name": name}, "geometry": {"type": kind, "coordinates": rows}}
        for name, (kind, rows) in shapes.items()
    ]
    (tmp_path / "site.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return tmp_path


def test_a_route_a_survey_and_fences_come_from_one_file(folder):
    document = {
        "mission": [
            {"do": "follow", "Waypoints": "site.geojson#Lane", "depth_m": 5},
            {"do": "survey", "area_m": "site.geojson#Plot", "spacing_m": 20, "depth_m": 5},
        ],
        "failsafes": {"fence": {"polygon_m": "site.geojson#Bay"}, "keep_out": [{"polygon_m": "site.geojson#Reefs"}]},
    }
    untouched, resolved = json.dumps(document), resolve_files(document, folder)
    (follow, survey), fences = resolved["mission"], resolved["failsafes"]
    assert resolved["origin"] == ORIGIN and json.dumps(document) == untouched
    assert np.array(follow["waypoints"]) == pytest.approx(np.array([[0, 0, 5], [110.574, 0, 5]]), abs=1e-3)
    rings = [survey["area_m"], *(fence["polygon_m"] for fence in (fences["fence"], *fences["keep_out"]))]
    assert np.max(rings, axis=1) == pytest.approx(np.outer([4, 9, 2, 3, 1], MILLIDEGREE_M), abs=0.01)
    assert resolve_files(resolved, folder) == resolved


@pytest.mark.parametrize("document", [{"path": {"waypoints": FENCE_PLAN}}, {"mission": FENCE_PLAN}])
def test_a_plan_becomes_steps_and_fences(document):
    resolved = resolve_files(document, Path())
    assert [step["do"] for step in resolved["mission"]] == ["follow", "loiter", "goto"]
    assert resolved["mission"][1]["for_s"] == 120 and resolved["failsafes"]["keep_out"][0]["radius_m"] == 60
    assert "path" not in resolved


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"path": {"waypoints": [[0, 0, 5]]}, "failsafes": {"fence": {"polygon_m": "site.geojson#Bay"}}}, "origin"),
        ({"mission": [{"to_m": [0, 0, 5]}, {"area_m": "site.geojson#Plot"}]}, "mission.1.area_m: .*origin"),
        ({"mission": [{"area_m": "site.geojson"}]}, "4 areas"),
        ({"mission": [{"area_m": "site.geojson#Bay"}]}, "holes"),
        ({"mission": [{"waypoints": FENCE_PLAN}]}, "whole mission"),
        ({"path": {"waypoints": "site.geojson"}}, "path.waypoints: .*no depths"),
        ({"path": {"waypoints": "site.geojson", "depth_m": -5}}, "path.depth_m: should be"),
    ],
)
def test_what_would_be_a_guess_is_refused(folder, document, cause):
    with pytest.raises(InputError, match=cause):
        resolve_files(document, folder)
