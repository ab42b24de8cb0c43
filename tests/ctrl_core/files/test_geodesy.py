import subprocess
import sys

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin, to_global, to_local

ORIGINS = [Origin(36.8, -121.815), Origin(-62, 179.999), Origin(0, 0), Origin(78.95, 11.9), Origin(-89, 40)]


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize(("distance_m", "tolerance_m"), [(0, 1e-6), (1000, 1e-5), (50_000, 0.003), (500_000, 3)])
def test_places_keep_their_geodesic_distance_and_bearing(origin, distance_m, tolerance_m):
    for bearing in range(0, 360, 15):
        place = Geodesic.WGS84.Direct(*origin, bearing, distance_m)
        expected = distance_m * np.cos(np.radians(bearing)), distance_m * np.sin(np.radians(bearing))
        found = to_local(origin, place["lat2"], place["lon2"])
        assert np.hypot(*np.subtract(found, expected)) < tolerance_m
        latitude, longitude = to_global(origin, *found)
        assert -180 <= longitude < 180
        assert Geodesic.WGS84.Inverse(latitude, longitude, place["lat2"], place["lon2"])["s12"] < 1e-6


def test_arrays_cross_the_antimeridian_the_short_way():
    origin, longitudes = Origin(0, 179.99), np.array([-179.99, 179.98])
    north, east = to_local(origin, np.zeros(2), longitudes)
    assert east == pytest.approx([2226.39, -1113.195], abs=0.01)
    assert to_global(origin, north, east)[1] == pytest.approx(longitudes, abs=1e-11)


def test_the_poles_are_refused():
    assert to_local(Origin(89, 0), 89, 0) == (0, 0)
    with pytest.raises(InputError, match="latitude"):
        to_local(Origin(89.1, 0), 89, 0)


def test_plain_numbers_need_no_numpy():
    script = "import sys; from ctrl_core.files.geodesy import *; o = Origin(1, 2); to_global(o, *to_local(o, 1.1, 2))"
    subprocess.run([sys.executable, "-c", f"{script}; assert 'numpy' not in sys.modules"], check=True)
