"""Scenario files: as people save them, and as they get them wrong."""

import pytest

from ctrl_core import InputError
from hil.definitions.scenario import load_scenario
from hil.runners.simulation import Simulation

SMALLEST = """\
vehicle = "bb2"
speed_mps = 2.0
[path]
control_points = "lane.csv"
[controller]
preset = "paper"
adaptation = true
period_s = 0.05
[sea]
state = 0
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "lane.csv").write_text("north,east,depth\n0,0,50\n100,0,50\n200,10,45\n")
    (tmp_path / "lane.toml").write_text(SMALLEST)
    return tmp_path / "lane.toml"


@pytest.mark.parametrize(
    "saved",
    [
        SMALLEST.encode("utf-8-sig"),
        SMALLEST.encode("utf-16"),
        SMALLEST.replace("\n", "\r\n").encode(),
        SMALLEST.replace("vehicle", "Vehicle")
        .replace("[path]", "[PATH]")
        .replace("paper", "Paper")
        .replace("bb2", "BB2")
        .encode(),
        ("# 20 °C\n" + SMALLEST).encode("cp1252"),
    ],
)
def test_a_file_as_people_save_it(file, saved):
    clean = load_scenario(file).document()
    file.write_bytes(saved)
    assert load_scenario(file).document() == clean


def test_a_name_in_a_guessed_code_page_is_refused(file):
    file.write_bytes(('description = "Пату"\n' + SMALLEST).encode("cp1251"))
    with pytest.raises(InputError, match="line 1 is not in UTF-8"):
        load_scenario(file)


def test_a_saved_scenario_needs_no_other_file(file, tmp_path):
    original = load_scenario(file, ["sensors=realistic", "sensors.dvl.rate_hz=2", "vehicle.mass_kg=4.4e6"])
    original.save(tmp_path / "whole.toml")
    (tmp_path / "lane.csv").unlink()
    again = load_scenario(tmp_path / "whole.toml")
    assert again.document() == original.document()
    assert (again.world.sensors.dvl.rate_hz, again.world.sensors.dvl.age_s, again.config.mission.vehicle.mass_kg) == (
        2,
        0.164,
        4.4e6,
    )


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("controller.adaptaton=true", "controller.adaptaton: unknown key; did you mean adaptation?"),
        ("speed_mps=fast", "speed_mps: should be a valid number, not 'fast'"),
        ("speed_mps=nan", "speed_mps: should be a finite number"),
        ("speed_mps=41", "speed_mps: the propeller reaches 40 m/s at most"),
        ("controller.period_s=1.5", "controller.period_s: should be less than or equal to 1"),
        ("controller.preset=best", "controller.preset: should be 'paper' or 'extended'"),
        ("path.control_points=[[0,0,50]]", "path.control_points: give 2 to 1001 control points, not 1"),
        (
            "path.control_points=[[0,0,50],[0,0,50],[9,0,50]]",
            "path.control_points: the path stalls near control point 1",
        ),
        ("path.control_points=[[0,0,50],[9,0,nan]]", "path.control_points.1.2: should be a finite number"),
        ("path.control_points=gone.csv", "path.control_points: cannot read"),
        ("path.waypoints=[[0,0,50],[9,0,50]]", "path: give exactly one of"),
        ("vehicle=bb3", "vehicle: bb3: no such vehicle"),
        ("sensors=good", "sensors: no sensor set called 'good'"),
        ("sea.hs_m=2", "sea: give either state, or both hs_m and tp_s"),
        ("sea=5", "sea: should be a table"),
        ("serial.imu.device=pd0", "serial: imu.device: no imu called 'pd0'"),
        ("failsafes.actions.imu_stale=hold", "failsafes: actions.imu_stale: nothing can steer"),
        ('faults=[{kind="jam",at_s=1,plane=6,angle_deg=5}]', "faults.0.plane: the vehicle's planes are 1 to 5"),
        ('faults=[{kind="delay",at_s=1,target="imu"}]', "faults.0: a delay fault needs delay_s"),
        ("faults.3.at_s=1", "faults: should be a valid list"),
        ("outputs.propeller.channel=0", "outputs: channels [0, 1, 2, 3, 4, 0] are not all different"),
        ("speed_mps.x.y=1", "speed_mps.x.y: there is no table"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_field(file, assignment, message):
    with pytest.raises(InputError) as refusal:
        load_scenario(file, [assignment])
    assert str(refusal.value).startswith(f"{file}: {message}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no settings"),
        ("speed_mps = 2,5", "write decimals with a point"),
        ("vehicle = “bb2”", "straight quotes"),
        ('vehicle = "C:\\Users\\boat.toml"', "forward slashes"),
        ("format = 3", "upgrade planesman"),
        ('format = "1"', "without quotes"),
        ("x = " + 5000 * "[", "not valid TOML"),
        (8_000_001 * "#", "over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_file_that_cannot_be_read(file, text, message):
    file.write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(file)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("path.control_points=[[0,0,-50],[9,0,-50]]", "depth is positive down"),
        ("sea.current_mps=[0,2.1]", "cannot hold the path"),
        ("sea.floor_m=52", "starts in the sea floor"),
        ('faults=[{kind="kill",at_s=1}]', "use planesman hil"),
    ],
)
def test_a_scenario_that_cannot_be_flown(file, assignment, message):
    with pytest.raises(InputError, match=message):
        Simulation(load_scenario(file, [assignment]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sim", "lane.toml", "--set", "sea.stat=1"], "lane.toml: sea.stat: unknown key"),
        (["sim", "lane.toml", "--out", "."], "already there"),
        (["hil", "lane.toml", "--pace", "fast"], "--pace fast"),
        (["run", "lane.toml"], "lane.toml: serial.imu.port: missing"),
        (["run", "lane.toml", "--port", "mavlink=gone"], "lane.toml: mavlink.port: gone: no such port"),
        (["decode", "pd0", "gone"], "gone: No such file"),
        (["replay", "lane.csv"], "not a planesman recording"),
    ],
)
def test_the_command_says_it_in_one_line(planesman, file, arguments, message):
    result = planesman(*arguments)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert not list(file.parent.glob("runs/*"))


def test_points_in_degrees_over_a_grid_in_metres_need_an_origin(file):
    (file.parent / "lane.csv").write_text("lat,lon,depth\n10,20,50\n10.01,20,50\n")
    canyon = {"terrain.grid": "generated-canyon"}
    with pytest.raises(InputError, match="origin: the path is in degrees"):
        load_scenario(file, overrides=canyon)
    assert load_scenario(file, overrides=canyon | {"origin": {"latitude_deg": 10, "longitude_deg": 20}}).grid


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"terrain.grid": "generated-canyon", "sea.floor_m": 100}, "sea.floor_m: terrain.grid gives"),
        ({"faults": [{"kind": "dropout", "target": "fix", "at_s": 1}]}, "faults.0.target: there are no fixes"),
        ({"controller.based_on": "designed.toml"}, "is for extended, not paper"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(file, changes, message):
    (file.parent / "designed.toml").write_text('preset = "extended"')
    with pytest.raises(InputError, match=message):
        load_scenario(file, overrides=changes)


def test_one_plane_of_a_named_vehicle_can_be_changed(file):
    planes = load_scenario(file, ["vehicle.planes.1.limit_deg=20"]).config.mission.vehicle.planes
    assert [plane.limit_deg for plane in planes] == [30, 20, 30, 30, 30]
