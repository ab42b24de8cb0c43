import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin, to_local
from ctrl_core.terrain.grid import Grid
from ctrl_core.terrain.raster import ChartSource
from ctrl_core.terrain.read import read_grid

# Every file below holds these depths, with the south-west node at north 200, east 100.
DEPTHS = np.array([[40, 50, 60.5], [10, 20, np.nan]])
ESRI = "ncols 3\nnrows 2\nxllcorner 95\nyllcorner 195\ncellsize 10\nNODATA_value -1\n-10 -20 -1\n-40 -50 -60.5\n"
XYZ = "110 210 -20\n100 200 -40\n110 200 -50\n120 200 -60.5\n100 210 -10\n"


@pytest.fixture
def read(tmp_path):
    def run(text=None, origin=None, z=None, units=None):
        if text is not None:
            (tmp_path / "grid").write_text(text)
        return read_grid(ChartSource(str(tmp_path / "grid"), z, units), origin)

    return run


def assert_is_the_sample(grid):
    assert grid.extent_m == (200, 210, 100, 120)
    np.testing.assert_array_equal(grid.depth_m, DEPTHS)
    assert grid.depth_m.flags.c_contiguous


@pytest.mark.parametrize(
    "text",
    [
        ESRI,
        ESRI.upper().replace(".", ",").replace("\n", "\r\n"),
        ESRI.replace("corner 95", "center 100").replace("corner 195", "center 200"),
        XYZ,
        XYZ + "120 210 NaN\n",
        "X;Y;Z\n" + XYZ.replace(" ", ";").replace(".", ",").replace("-", ""),
        "depth,north,east\n40,200,100\n50,200,110\n60.5,200,120\n10,210,100\n20,210,110\n-9999,210,120\n",
    ],
)
def test_text_grids(read, text):
    assert_is_the_sample(read(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ESRI.replace("-10", "10"), "terrain.z"),
        (ESRI.replace("cellsize 10", "cellsize 0.1").replace("195", "19"), "terrain.units"),
        (ESRI.replace("cellsize 10", "cellsize 0.001"), "not longitude and latitude"),
        (ESRI.replace("cellsize 10", "cellsize -10"), "positive"),
        (ESRI.replace("cellsize 10\n", ""), "cellsize"),
        (ESRI.replace(" -60.5", ""), "5 values"),
        (ESRI.replace("-50", "deep"), "'deep' is not a number"),
        (ESRI.replace("ncols 3", "ncols 12500000"), "6 values"),
        (ESRI.replace("ncols 3", "ncols 12500001"), "limit of 25,000,000"),
        (XYZ + "100 200 -41\n", "two depths"),
        (XYZ + "133.3 207 -41\n", "regular lattice"),
    ],
)
def test_doubtful_grids_are_refused_with_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_coast_reads_once_its_direction_is_given(read):
    assert read(ESRI.replace("-10", "10"), z="up").depth_m[1, :2].tolist() == [-10, 20]


def test_degrees_across_the_antimeridian(read):
    nodes = [(x, y, -50 - k) for k, x in enumerate([179.999, -180, -179.999]) for y in (0, 0.001)]
    grid = read("".join(f"{x} {y} {z}\n" for x, y, z in nodes), origin=Origin(0, 180))
    assert grid.extent_m == pytest.approx((0, 110.574, -111.319, 111.319), abs=0.5)
    assert grid.floor_at(50, [-55.66, 0, 55.66]) == pytest.approx([50.5, 51, 51.5], abs=1e-4)


def test_the_two_monterey_grids_agree(reference):
    metres, degrees = (
        read_grid(ChartSource(str(reference(f"bathymetry/monterey_canyon_head_{name}.asc"))))
        for name in ("10m", "lonlat")
    )
    assert degrees.origin == pytest.approx((36.8, -121.815), abs=1e-6)
    north, east = np.meshgrid(np.arange(-1150, 1151, 10), np.arange(-920, 921, 10), indexing="ij")
    # The grid in metres was laid out with a fixed length for each degree.
    places = to_local(degrees.origin, 36.8 + north / 110_973.90, -121.815 + east / 89_244.26)
    lost = (metres.depth_m - degrees.floor_at(*places))[2:-2, 2:-2]
    assert lost.min() > -0.05 and np.median(lost) < 0.05 and np.quantile(lost, 0.99) < 0.9


def test_clearance_over_a_tilted_plane_is_along_its_normal():
    north, east = np.meshgrid(np.arange(41) * 10.0, np.arange(61) * 7.0, indexing="ij")
    grid = Grid(1000, -500, 10, 7, 100 + 0.5 * north - 0.2 * east, "slope")
    points = [[1203, -299, 100 + 101.5 - 40.2 - height] for height in (30, 0.5, -12)]
    assert grid.clearance(points) == pytest.approx(np.array([30, 0.5, -12]) / np.sqrt(1.29), abs=1e-6)


def test_floor_and_clearance_match_a_dense_cloud_on_rough_ground():
    random = np.random.default_rng(3)
    grid = Grid(0, 0, 10, 8, random.uniform(40, 70, (7, 6)), "rough")
    floor = RegularGridInterpolator((np.arange(7) * 10, np.arange(6) * 8), grid.depth_m)
    plane = np.stack(np.meshgrid(np.linspace(0, 60, 601), np.linspace(0, 40, 401)), axis=-1).reshape(-1, 2)
    points = random.uniform([0, 0, 20], [60, 40, 80], (300, 3))
    assert grid.floor_at(points[:, 0], points[:, 1]) == pytest.approx(floor(points[:, :2]))
    sampled, _ = KDTree(np.column_stack([plane, floor(plane)])).query(points)
    clearance = grid.clearance(points)
    assert np.array_equal(clearance > 0, points[:, 2] < floor(points[:, :2]))
    assert np.all(np.abs(clearance) <= sampled + 1e-9)
    assert np.all(np.abs(clearance) >= sampled - 0.2)
    assert np.abs(np.abs(clearance) - sampled)[sampled > 5].max() < 0.01


def test_unknown_water_is_unknown_to_clearance_and_solid_to_the_planner():
    depth = np.full((21, 21), 100.0)
    depth[10, 10] = np.nan  # Takes out the cells from 90 to 110.
    grid = Grid(0, 0, 10, 10, depth, "holed")
    points = np.array([[87.0, 86, 50], [100, 100, 50], [7, 50, 50], [-1, 50, 50], [50, 50, 80]])
    np.testing.assert_allclose(grid.clearance(points), [50, np.nan, 50, np.nan, 20])
    np.testing.assert_allclose(grid.conservative_clearance(points), [5, 0, 7, -1, 20])
