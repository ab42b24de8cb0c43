import datetime

import pytest
from flying import scenario

from ctrl_core.errors import InputError
from ctrl_core.settings import navigation

MONTEREY = {"latitude_deg": 36.8, "longitude_deg": -121.8}


def test_only_format_2_expects_a_magnetic_compass_and_what_is_written_stands():
    assert scenario(format=1).config.mission.navigation == navigation.Navigation()
    assert scenario(format=2).config.mission.navigation.compass == "magnetic"
    assert scenario(format=2, navigation={"Compass": "GYRO"}).config.mission.navigation.compass == "gyro"


@pytest.mark.parametrize("form", [1, 2])
def test_an_origin_alone_changes_no_heading(form):
    assert scenario(format=form, origin=MONTEREY).config.mission.navigation.declination_deg == 0


def test_declination_against_the_models_published_check_value():
    assert navigation.declination_deg(-80, -120, datetime.date(2025, 1, 1)) == pytest.approx(68.78, abs=0.01)


def test_the_recorded_settings_hold_the_angle_and_not_the_request(monkeypatch):
    monkeypatch.setattr(navigation, "declination_deg", lambda latitude, longitude, day: latitude + longitude)
    recorded = scenario(origin=MONTEREY, navigation__declination_deg="Auto").document()
    assert recorded["navigation"]["declination_deg"] == pytest.approx(-85)


def test_what_stands_in_the_way_of_declination_is_named():
    with pytest.raises(InputError, match=r"declination_deg.*add \[origin\]"):
        scenario(navigation__declination_deg="auto")
    with pytest.raises(InputError, match="1970-01-01; set its clock"):
        navigation.declination_deg(36.8, -121.8, datetime.date(1970, 1, 1))
    with pytest.raises(InputError, match="magnetic pole"):
        navigation.declination_deg(85.8, 139.3, datetime.date(2025, 1, 1))
