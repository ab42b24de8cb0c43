import numpy as np
import pytest

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin, metres_per_degree, to_global, to_local


def earth_centred(latitude_deg, longitude_deg):
    major, minor = 6378137.0, 6356752.314245
    reduced, longitude = (
        np.arctan(minor / major * np.tan(np.radians(latitude_deg))),
        np.radians(longitude_deg),
    )
    across = major * np.cos(reduced)
    return np.array([across * np.cos(longitude), across * np.sin(longitude), minor * np.sin(reduced)])


@pytest.mark.parametrize("origin", [Origin(36.8, -121.815), Origin(-62, 179.999), Origin(0, 0)])
def test_distances_match_chords_of_the_ellipsoid(origin):
    latitude, longitude = to_global(origin, 600.0, 800.0)
    assert latitude > origin.latitude_deg
    assert -180 <= longitude < 180
    assert np.linalg.norm(earth_centred(latitude, longitude) - earth_centred(*origin)) == pytest.approx(1000, abs=0.1)
    assert to_local(origin, latitude, longitude) == pytest.approx((600, 800))


def test_the_antimeridian_is_crossed_the_short_way():
    _, east = to_local(Origin(0, 179.99), np.zeros(2), np.array([-179.99, 179.98]))
    assert east == pytest.approx([2226.39, -1113.195], abs=0.01)


def test_the_scale_matches_the_monterey_survey():
    assert metres_per_degree(Origin(36.8, -121.815)) == pytest.approx((110_973.90, 89_244.26), abs=0.05)


def test_the_poles_are_refused():
    assert metres_per_degree(Origin(89, 0))[1] > 0
    with pytest.raises(InputError, match="latitude"):
        metres_per_degree(Origin(89.1, 0))
