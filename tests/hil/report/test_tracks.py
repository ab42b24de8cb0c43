import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from ctrl_core.files.geodesy import Origin
from ctrl_core.files.points import read_points
from ctrl_core.terrain.raster import ChartSource
from ctrl_core.terrain.read import read_grid
from hil.report.junit import write_junit
from hil.report.tracks import TOLERANCE_M, Track, degrees_converter, write_tracks

AWKWARD = 'a<b>&"\x00\x1b\ud800\ufffe\uffff]]>é'
ANGLES = np.linspace(0, 5, 5000)
ARC = np.column_stack([300 * np.sin(ANGLES), 300 * (1 - np.cos(ANGLES)), 10 + ANGLES])


@pytest.mark.parametrize("name", ["a.kml", "a.geojson"])
def test_a_track_across_the_antimeridian_is_thinned_and_reads_back(tmp_path, name):
    origin = Origin(-17, 179.998)
    write_tracks(tmp_path / name, AWKWARD, [Track("flown", ARC)], degrees_converter(origin, None))
    rows = read_points(tmp_path / name, origin=origin, z=None).rows
    assert len(rows) < 300
    assert rows[[0, -1]] == pytest.approx(ARC[[0, -1]], abs=2e-3)
    assert np.hypot(*((rows[1:, :2] + rows[:-1, :2]) / 2 - [0, 300]).T) == pytest.approx(300, abs=TOLERANCE_M + 2e-3)


def test_geojson_has_longitude_first_and_is_cut_at_the_antimeridian(tmp_path):
    write_tracks(
        tmp_path / "a.geojson",
        "",
        [Track("flown", np.array([[0, 0, 5], [0, 190, 7.0]]))],
        degrees_converter(Origin(60, 179.998), None),
    )
    west, east = json.loads((tmp_path / "a.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    end = Geodesic.WGS84.Direct(60, 179.998, 90, 190)
    assert (west[-1][0], east[0][0]) == (180, -180)
    assert east[-1] == pytest.approx([end["lon2"], end["lat2"], -7], abs=1e-8)


def test_a_route_in_a_charts_own_coordinates_is_placed_by_the_chart():
    grid = read_grid(ChartSource(str(Path(__file__).parents[2] / "cases/routes/utm.tif")))
    assert degrees_converter(None, grid)(8_766_154.4, 433_700.3) == pytest.approx((78.95, 11.9), abs=3e-6)
    assert degrees_converter(None, read_grid(ChartSource("generated-canyon"))) is None


def test_no_character_makes_junit_invalid(tmp_path):
    check = {"name": AWKWARD, "passed": False, "value": AWKWARD, "wanted": AWKWARD}
    write_junit([{"scenario": AWKWARD, "checks": [check], "wall_time_s": 1, "message": AWKWARD}], tmp_path / "j.xml")
    assert ElementTree.parse(tmp_path / "j.xml").find(".//failure").text == 'a<b>&"?????]]>é'
