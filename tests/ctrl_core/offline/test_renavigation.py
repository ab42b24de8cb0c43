import json
import tomllib

import numpy as np
import pytest
from flying import scenario

from ctrl_core.errors import InputError
from ctrl_core.files.logs import Log, read_log
from ctrl_core.offline.renavigation.dive_errors import summarise_dives
from ctrl_core.offline.renavigation.log_replay import renavigate_table
from hil.runners.simulation import Simulation
from planesman.cli.commands.renavigate import command

IVER = "logs/iver2_puddingstone_dives12.csv"


def dives(log, **overrides):
    return summarise_dives(renavigate_table(log, overrides).ticks)["dives"]


def eastward(heading_error_deg=0.0, keep=slice(None), **changes):
    """Due east at 1 m/s, with a fix at the start, and more after each of two dives of 400 s."""
    time_s = np.arange(0, 830, 0.5)
    fixed = (time_s == 0) | ((time_s % 410 >= 400) & (time_s % 1 == 0))
    columns = {
        "heading_rad": np.full(len(time_s), np.radians(90 + heading_error_deg)),
        "depth_m": np.where((time_s > 0) & (time_s % 410 < 400), 5.0, 0.0),
        "speed_mps": np.ones(len(time_s)),
        "gps_north_m": np.where(fixed, 0, np.nan),
        "gps_east_m": np.where(fixed, time_s, np.nan),
    } | changes
    return Log("log.csv", time_s[keep], {name: values[keep] for name, values in columns.items() if values is not None})


def test_the_ivers_two_dives(reference):
    found = dives(read_log(reference(IVER)))
    assert [dive["distance_m"] for dive in found] == pytest.approx([1402, 1449], rel=0.01)
    assert sum(dive["error_m"] for dive in found) <= 0.01 * (1402 + 1449)
    assert all(dive["error_m"] < dive["stated_m"] for dive in found)


def test_nothing_later_in_a_log_changes_what_came_before(reference):
    log = read_log(reference(IVER))
    early = log.time_s < 1260
    cut = Log(log.source, log.time_s[early], {name: values[early] for name, values in log.columns.items()})
    assert dives(cut) == dives(log)[:1]


def test_a_vehicle_with_no_dvl_is_inside_its_radius(reference):
    (dive,) = dives(read_log(reference("logs/riptide_hagg2.csv")))
    assert dive["error_m"] < dive["stated_m"]


def test_the_first_dives_error_is_the_compasss_and_the_second_has_learnt_it():
    first, second = dives(eastward(2.0))
    assert [first["distance_m"], first["error_m"]] == pytest.approx([400, 400 * np.radians(2)], rel=0.01)
    assert second["error_m"] < 2


def test_uneven_rows_change_little_and_a_gap_widens_the_radius():
    rows = np.arange(1660)
    whole = dives(eastward(2.0))[0]
    uneven = dives(eastward(2.0, (rows % 7 != 3) & (rows % 5 != 1)))[0]
    gapped = dives(eastward(2.0, (rows < 300) | (rows > 420)))[0]
    assert uneven["error_m"] == pytest.approx(whole["error_m"], abs=0.2)
    assert gapped["error_m"] < 25 < gapped["stated_m"] - whole["stated_m"]


def test_a_magnetic_heading_has_its_declination_given_or_learnt():
    log = eastward(heading_rad=None, heading_magnetic_rad=np.full(1660, np.radians(78)))
    assert dives(log, **{"navigation.declination_deg": 12.0})[0]["error_m"] < 1
    first, second = dives(log)
    assert 80 < first["error_m"] < first["stated_m"]
    assert second["error_m"] < 10


def test_a_fix_that_the_logger_holds_is_used_once():
    log = eastward(2.0)
    assert dives(eastward(2.0, **{name: log.forward_filled(name) for name in ("gps_north_m", "gps_east_m")})) == dives(
        log
    )


def test_fixes_in_degrees():
    east_m = eastward().columns["gps_east_m"]
    log = eastward(gps_north_m=None, gps_east_m=None, gps_lat_deg=0 * east_m, gps_lon_deg=10 + east_m / 111_319.5)
    assert dives(log)[0]["error_m"] < 1


@pytest.mark.parametrize("column", ["heading_rad", "depth_m", "speed_mps", "gps_north_m", "gps_east_m"])
def test_a_missing_column_is_named(column):
    with pytest.raises(InputError, match=f"log.csv has no column .*{column}"):
        dives(eastward(**{column: None}))


def test_degrees_under_a_heading_in_radians_are_refused():
    with pytest.raises(InputError, match="look like degrees"):
        dives(eastward(heading_rad=np.full(1660, 90.0)))


def test_a_run_of_our_own(tmp_path, capsys):
    flown = scenario(
        format=2,
        speed_mps=4.0,
        duration_s=300,
        path__control_points=[[0, 0, 80], [2000, 0, 20]],
        sensors={"imu": {"heading_bias_deg": 2.0}, "fix": {"rate_hz": 0.004}},
    )
    simulation = Simulation(flown)
    with simulation.recording(tmp_path) as sink:
        worst_m = simulation.run(sink=sink)["navigation"]["max_horizontal_error_m"]
    command(tmp_path, out=tmp_path / "again", as_json=True)
    (dive,) = json.loads(capsys.readouterr().out)["dives"]
    assert dive["error_m"] == pytest.approx(worst_m, rel=0.05)
    assert (tmp_path / "again/track.png").stat().st_size > 10_000
    learnt = tomllib.loads((tmp_path / "again/learnt.toml").read_text())
    assert scenario(navigation=learnt["navigation"]).config.mission.navigation.learnt.heading_cosine_deg != 0
