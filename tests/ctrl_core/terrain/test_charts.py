"""Charts that say where they are. Places are worked out by GeographicLib and PROJ, and not by the product."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from geographiclib.geodesic import Geodesic
from pyproj import CRS, Transformer
from rasterio import Affine
from scipy.interpolate import RegularGridInterpolator
from scipy.io import netcdf_file

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.terrain import read, window
from ctrl_core.terrain.grid import Box
from ctrl_core.terrain.raster import ChartSource
from hil.definitions.scenario import load_scenario

CASES = Path(__file__).parents[2] / "cases/routes"
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul")  # Older releases of affine have only `*`.
UTM = Affine(10, 0, 600_000, 0, -10, 4_073_000)
IN_UTM = (4_072_900, 600_100)
FLAT = np.full((20, 20), -90.0)


def tiff(path, values=FLAT, crs="EPSG:32610", transform=UTM, band=None, **options):
    values = np.array(values, ndmin=3)
    shape = dict(zip(("count", "height", "width"), values.shape, strict=True))
    with rasterio.open(
        path, "w", "GTiff", crs=crs, transform=transform, dtype=values.dtype, **shape, **options
    ) as file:
        for name, value in (band or {}).items():
            setattr(file, name, value)
        file.write(values)
    return path


def grid_of(path, at=IN_UTM, origin=None, margin_m=500, **settings):
    with read.open_chart(ChartSource(str(path), **settings)) as chart:
        return chart.grid(origin, Box.around(np.array([at], float)), margin_m)


def floor_of(path, at=IN_UTM, **settings):
    return grid_of(path, at, **settings).floor_at(*at)


def in_chart(crs, origin, north, east):
    places = [
        Geodesic.WGS84.Direct(*origin, np.degrees(np.arctan2(e, n)), np.hypot(n, e))
        for n, e in zip(north, east, strict=True)
    ]
    project = Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    return np.array(project.transform([place["lon2"] for place in places], [place["lat2"] for place in places]))


@pytest.fixture(autouse=True)
def few_nodes(monkeypatch):
    monkeypatch.setattr(window, "_USUAL_WARPED_NODES", 30_000)


@pytest.mark.parametrize(
    ("crs", "origin", "cell", "turn_deg"),
    [
        ("EPSG:32633", Origin(78.95, 11.9), 40, 0),  # grid north is 3° off
        ("EPSG:32610", Origin(36.8, -121.8), 40, 30),
        ("EPSG:3857", Origin(53.7, -3.5), 60, 0),
        ("EPSG:3857", Origin(-17, 179.7), 40, 0),
        ("EPSG:2227", Origin(37.6, -122.9), 120, 0),  # US feet
        ("EPSG:27700", Origin(50.3, -4.2), 40, 0),  # another datum
        ("EPSG:3413", Origin(88.5, 100), 40, 0),
        ("EPSG:2193", Origin(-41.3, 174.8), 40, 0),  # northing first
        ("EPSG:2048", Origin(-34.3, 18.6), 40, 0),  # westing and southing
        ("EPSG:4326", Origin(80, 179), 0.001, 0),
        ("EPSG:4269", Origin(44, -68), 0.0005, -20),
    ],
)
def test_a_chart_is_placed_within_a_centimetre_50_km_from_the_origin(tmp_path, crs, origin, cell, turn_deg):
    north, east = np.random.default_rng(1).uniform(-150, 150, (2, 20)) + np.array([[35_000], [35_000]])
    x, y = in_chart(crs, origin, north, east)
    place = (
        Affine.translation(x.mean(), y.mean())
        * Affine.rotation(turn_deg)
        * Affine(cell, 0, -30 * cell, 0, -cell, 30 * cell)
    )
    columns, rows = ~place * (x, y)
    for values, expected in zip(np.indices((60, 60)) + 0.5, (rows, columns), strict=True):
        path = tiff(tmp_path / "slope.tif", -values, crs, place)
        grid = grid_of(path, (35_000, 35_000), origin, z_units="metres")
        assert grid.floor_at(north, east) == pytest.approx(expected, abs=0.01 / 111)


@pytest.mark.parametrize("most_nodes", [window.MAX_WARPED_NODES, 2000])
def test_a_resampled_floor_is_never_deeper_than_the_chart_nor_above_its_top(tmp_path, monkeypatch, most_nodes):
    monkeypatch.setattr(window, "MAX_WARPED_NODES", most_nodes)
    random, origin = np.random.default_rng(2), Origin(78.95, 11.9)
    depth = np.where(random.random((80, 80)) < 0.02, 20, random.uniform(90, 100, (80, 80)))
    (x,), (y,) = in_chart("EPSG:32633", origin, [0], [0])
    place = Affine.translation(x, y) * Affine.rotation(25) * Affine(10, 0, -400, 0, -10, 400)
    grid = grid_of(tiff(tmp_path / "needles.tif", -depth, "EPSG:32633", place), (0, 0), origin)
    north, east = random.uniform(-200, 200, (2, 3000))
    columns, rows = ~place * in_chart("EPSG:32633", origin, north, east)
    chart = RegularGridInterpolator((np.arange(80) + 0.5,) * 2, depth)(np.column_stack([rows, columns]))
    assert np.all(grid.floor_at(north, east) <= chart + 1e-6)
    assert np.nanmin(grid.depth_m) == pytest.approx(20)
    assert bool(grid.notes) == (most_nodes == 2000)


@pytest.mark.parametrize(("crs", "width"), [("EPSG:4326", 360), ("EPSG:3857", 2 * np.pi * 6378137)])
def test_a_chart_of_the_world_is_read_across_its_seam(tmp_path, crs, width):
    depth = np.tile(100.0 + (np.arange(3600) + 10) % 3600, (4, 1))
    step = width / 3600
    path = tiff(tmp_path / "world.tif", -depth, crs, Affine(step, 0, -width / 2, 0, -step, 2 * step))
    grid = grid_of(path, (0, 0), Origin(0, 180))
    assert grid.floor_at(0, [-1113.2, 1113.2]) == pytest.approx([109.4, 109.6], abs=1e-3)


def test_heights_in_feet():
    assert floor_of(CASES / "feet-heights.tif", (4_072_500, 600_500)) == pytest.approx(27.432, abs=1e-3)


@pytest.mark.parametrize("name", ["g3.nc", "g4.nc", "lzw.tif"])
def test_gebcos_forms(name):
    grid = grid_of(CASES / name, (0, 0))
    assert grid.floor_at(0, 0) == 40
    assert grid.origin == pytest.approx((53.7, -3.48), abs=0.02)
    assert grid.extent_m.size == pytest.approx((7 * 463.8, 7 * 275.1), rel=0.01)


def test_web_mercator_is_not_taken_for_metres():
    with pytest.raises(InputError, match=r"scale is 1\.6.*route in degrees"):
        grid_of(CASES / "esriweb.tif", (7_113_543, -391_400))


@pytest.mark.parametrize("origin", [None, Origin(36.8, -121.8)])
def test_a_route_in_utm_keeps_its_coordinates(tmp_path, origin):
    grid = grid_of(tiff(tmp_path / "a.tif"), origin=origin)
    assert grid.extent_m == (4_072_805, 4_072_995, 600_005, 600_195)
    assert "bears 0.7° true" in grid.notes[0]


def test_a_route_in_degrees_over_a_projected_chart_needs_no_origin_and_reads_it_once(tmp_path, monkeypatch):
    with rasterio.open(CASES / "utm.tif") as case:
        rows, columns = np.indices(case.shape) + 0.5
        x, y = case.transform * (columns, rows)
        tiff(tmp_path / "utm.tif", -(x - 431_000) - (y - 8_764_000) / 2, case.crs, case.transform)
    shutil.copy(CASES / "sv.csv", tmp_path)
    (tmp_path / "s.toml").write_text(
        'vehicle="remus100"\nspeed_mps=1.5\npath.waypoints="sv.csv"\nterrain.grid="utm.tif"'
    )
    opened, open_chart = [], read.open_chart
    monkeypatch.setattr(read, "open_chart", lambda source: opened.append(source) or open_chart(source))
    for _ in range(2):
        scenario = load_scenario(tmp_path / "s.toml")
        north, east, _ = np.array(scenario.config.mission.path.waypoints).T
        assert scenario.grid.floor_at(north, east) == pytest.approx([2700.3 + 2154.4 / 2, 2729.9 + 2711.7 / 2], abs=0.1)
    assert len(opened) == 1


@pytest.mark.parametrize(
    ("file", "settings", "depth"),
    [
        *(({"compress": method}, {}, 90) for method in ("lzw", "zstd", "lerc", "packbits", "lzma")),
        ({"compress": "deflate", "predictor": 3, "tiled": True, "bigtiff": "yes"}, {}, 90),
        ({"values": FLAT.astype("int16"), "band": {"scales": [0.1], "offsets": [-20]}}, {}, 29),
        ({"band": {"units": ["ft"]}}, {}, 27.432),
        ({"band": {"units": ["Fathoms"]}}, {}, 164.592),
        ({"values": -FLAT, "crs": "EPSG:32610+6358"}, {}, 27.432),  # depths in US feet
        ({"values": [FLAT / -90, FLAT], "band": {"descriptions": ["Uncertainty", "Elevation"]}}, {}, 90),
        ({"transform": Affine(-10, 0, 600_200, 0, 10, 4_072_800)}, {}, 90),
        ({"nodata": -90}, {}, np.nan),
        ({}, {"water_level_m": 2.5}, 92.5),
        ({"values": -FLAT}, {"water_level_m": -1.5}, 88.5),
        ({"values": -FLAT, "crs": "EPSG:32610+5703"}, {"water_level_m": 100}, 10),  # a lake
        ({}, {"z_units": "feet", "water_level_m": 1}, 28.432),
    ],
)
def test_values_become_metres_below_the_water(tmp_path, file, settings, depth):
    assert floor_of(tiff(tmp_path / "a.tif", **file), **settings) == pytest.approx(depth, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("file", "settings", "cause"),
    [
        ({"crs": "EPSG:2227"}, {}, "laid out in feet.*terrain.z_units"),
        ({"band": {"units": ["dB"]}}, {}, "'dB'"),
        ({"crs": "EPSG:32610+5703", "band": {"units": ["ft"]}}, {}, "1 m and as 'ft'"),
        ({"values": -FLAT, "crs": "EPSG:32610+5703"}, {}, "terrain.z"),
        ({"values": -FLAT}, {"water_level_m": 100}, "terrain.z"),
        ({"crs": "EPSG:4979", "transform": Affine(1e-4, 0, 5, 0, -1e-4, 5)}, {}, "ellipsoid"),
        ({"crs": "+proj=utm +zone=10 +ellps=bessel"}, {}, "datum.*terrain.crs"),
        ({"values": np.zeros((3, 9, 9), "uint8"), "photometric": "rgb"}, {}, "picture"),
        ({"values": [FLAT, FLAT]}, {}, "which of its bands"),
        ({}, {"units": "degrees"}, "remove terrain.units"),
        ({}, {"crs": "EPSG:1"}, "no known coordinate system"),
    ],
)
def test_what_a_chart_leaves_in_doubt_is_asked(tmp_path, file, settings, cause):
    with pytest.raises(InputError, match=cause):
        grid_of(tiff(tmp_path / "a.tif", **file), **settings)


def test_pixels_as_points_lie_where_pixels_as_areas_do(tmp_path):
    with rasterio.open(tiff(tmp_path / "a.tif"), "r+") as file:
        file.update_tags(AREA_OR_POINT="Point")
    assert grid_of(tmp_path / "a.tif").extent_m == (4_072_805, 4_072_995, 600_005, 600_195)


def sparse(path, size, **options):
    shape = {"width": size, "height": size, "count": 1, "dtype": "float32", "sparse_ok": True}
    return rasterio.open(path, "w", "GTiff", crs="EPSG:32610", transform=UTM, **shape, **options)


def test_only_a_window_of_a_10_gb_chart_is_read(tmp_path):
    with sparse(tmp_path / "a.tif", 50_000, tiled=True, nodata=0) as file:
        file.write(FLAT, 1, window=((0, 20), (0, 20)))
    grid = grid_of(tmp_path / "a.tif")
    assert grid.floor_at(*IN_UTM) == 90 and grid.depth_m.size < 300_000
    assert grid.is_outside_window(np.array([IN_UTM, (4_060_000, 600_100), (4_080_000, 600_100)])).tolist() == [0, 1, 0]
    with pytest.raises(InputError, match="limit of 1,000,000,000"):
        grid_of(tmp_path / "a.tif", margin_m=400_000)


def test_a_window_of_land_is_not_taken_for_depths(tmp_path):
    heights = np.full((1200, 1200), 30, "int16")
    heights[900:] = -30
    with pytest.raises(InputError, match="from -30 to 30"):
        grid_of(tiff(tmp_path / "a.tif", heights))


def test_a_block_that_would_swell_is_refused(tmp_path):
    sparse(tmp_path / "a.tif", 20_000, blockysize=20_000, compress="deflate").close()
    with pytest.raises(InputError, match="blocks of over"):
        grid_of(tmp_path / "a.tif")


def test_a_route_off_the_chart_has_no_floor(tmp_path):
    for origin in (None, Origin(10, 10)):
        assert np.isnan(grid_of(tiff(tmp_path / "a.tif"), (0, 0), origin).depth_m).all()


def netcdf(path, latitudes=None, order=("lat", "lon"), name="z", **attributes):
    latitudes = 10 + np.arange(12) / 30 if latitudes is None else latitudes
    with netcdf_file(path, "w") as file:
        for axis, values, unit in [("lat", latitudes, "north"), ("lon", 339.8 + np.arange(12) / 30, "east")]:
            file.createDimension(axis, 12)
            variable = file.createVariable(axis, "d", [axis])
            variable[:], variable.units = values, f"degrees_{unit}"
        file.createVariable("tid", "b", order)[:] = 1
        floor = file.createVariable(name, "f", order)
        floor[:] = np.broadcast_to(900 * (latitudes[:, None] - 10) - 30, (12, 12))
        for key, value in attributes.items():
            setattr(floor, key, value)
    return path


@pytest.mark.parametrize("latitudes", [10 + np.arange(12) / 30, 10 + np.arange(12)[::-1] / 30])
def test_netcdf_is_read_by_its_attributes(tmp_path, latitudes):
    path = netcdf(tmp_path / "a b#?.nc", latitudes, positive="down", units="feet")
    assert floor_of(path, (0, 0), origin=Origin(10.1, -20)) == pytest.approx(60 * 0.3048, abs=1e-3)


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ({"latitudes": 10 + (np.arange(12) / 30) ** 1.3, "positive": "up"}, "regular"),
        ({"order": ("lon", "lat"), "positive": "up"}, "regular"),
        ({"name": "salinity"}, r"variables \(.*salinity"),
        ({}, "terrain.z"),
        ({"standard_name": "height_above_reference_ellipsoid"}, "ellipsoid"),
    ],
)
def test_doubtful_netcdf(tmp_path, file, cause):
    with pytest.raises(InputError, match=cause):
        grid_of(netcdf(tmp_path / "a.nc", **file), (0, 0))


def test_gebcos_heights_are_from_the_sea_whatever_their_standard_name(tmp_path):
    names = {"standard_name": "height_above_reference_ellipsoid", "long_name": "Elevation relative to sea level"}
    path = netcdf(tmp_path / "a.nc", name="elevation", **names)
    assert floor_of(path, (0, 0), origin=Origin(10.01, -20)) == pytest.approx(21, abs=1e-3)


@pytest.mark.parametrize("name", ["g3.nc", "g4.nc", "utm.tif"])
def test_a_chart_cut_short_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes((CASES / name).read_bytes()[:-100])
    with pytest.raises(InputError, match="again"):
        grid_of(tmp_path / name, (8_766_000, 433_000) if name == "utm.tif" else (0, 0))


def test_a_bag_holds_elevations(tmp_path):
    heights = np.tile(np.linspace(-95, 0, 20, dtype="float32")[:, None], 20) + 5
    rasterio.shutil.copy(tiff(tmp_path / "a.tif", heights), tmp_path / "a.bag", driver="BAG")
    assert floor_of(tmp_path / "a.bag", (4_072_985, 600_100)) == pytest.approx(85)


@pytest.mark.parametrize("how", ["link", "storage", "virtual", "nesting"])
def test_hdf5_is_not_followed_to_other_files(tmp_path, how):
    other = str(shutil.copy(CASES / "g4.nc", tmp_path / "other.nc"))
    with h5py.File(tmp_path / "a.nc", "w") as file:
        if how == "link":
            file["elevation"] = h5py.ExternalLink(other, "elevation")
        elif how == "storage":
            file.create_dataset("elevation", (8, 8), "i2", external=[(other, 0, 128)])
        elif how == "virtual":
            layout = h5py.VirtualLayout((8, 8), "i2")
            layout[:] = h5py.VirtualSource(other, "elevation", (8, 8))
            file.create_virtual_dataset("elevation", layout)
        else:
            file["loop"] = file
    with pytest.raises(InputError, match="nested" if how == "nesting" else "not followed"):
        grid_of(tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b'<VRTDataset rasterXSize="8"><SourceFilename>a.tif</SourceFilename></VRTDataset>', "virtual raster"),
        (b"\x1f\x8b\x08\0", "gzip"),
        (b"PK\3\4", "zip"),
        (b"%PDF-1.4", "PDF"),
        (b"<!DOCTYPE html>\n<html>", "web page"),
    ],
)
def test_other_kinds_of_file_are_named(tmp_path, content, kind):
    (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(InputError, match=kind):
        grid_of(tmp_path / "a.tif")


def test_a_text_grid_is_placed_by_its_prj_file_or_by_a_setting(tmp_path):
    path = tmp_path / "a.asc"
    path.write_text("ncols 2\nnrows 2\nxllcenter 433000\nyllcenter 8765000\ncellsize 2000\n-100 -300\n-100 -300\n")
    here = {"at": (0, 0), "origin": Origin(78.95, 11.9)}
    assert np.isnan(floor_of(path, **here))
    assert floor_of(path, **here, crs="EPSG:32633") == pytest.approx(170.03, abs=0.01)
    path.with_suffix(".prj").write_text(CRS("EPSG:32633").to_wkt("WKT1_ESRI"))
    assert floor_of(path, **here) == pytest.approx(170.03, abs=0.01)
    path.with_suffix(".prj").write_text(CRS("+proj=utm +zone=33 +ellps=intl +nadgrids=shift.gsb").to_wkt())
    with pytest.raises(InputError, match="names another file"):
        floor_of(path, **here)


def test_a_fence_in_degrees_is_not_lost_beside_a_route_in_utm(tmp_path):
    (tmp_path / "reef.csv").write_text("lat,lon\n36.8,-121.87\n36.801,-121.87\n36.8,-121.871\n")
    changes = {
        "path": {"waypoints": [[*IN_UTM, 50], [4_072_990, 600_100, 50]]},
        "terrain.grid": str(tiff(tmp_path / "a.tif")),
        "origin": {"latitude_deg": 36.8, "longitude_deg": -121.87},
        "failsafes.keep_out": [{"polygon_m": str(tmp_path / "reef.csv")}],
    }
    with pytest.raises(InputError, match="both in degrees"):
        load_scenario("lane-change", overrides=changes)
