import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from pymavlink import mavwp

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.points import MAX_POINTS, read_points

ROWS = [[0, -2.5, 50], [1200.25, 35, 60.5]]
DEGREES = [[36.8, -121.815, 50], [36.81, -121.805, 60]]
DEGREES_IN_METRES = np.array([[0, 0, 50], [1109.7866, 892.3266, 60]])  # by GeographicLib


@pytest.fixture
def read(tmp_path):
    def run(content, origin=None, z=None, axes=None):
        path = tmp_path / "points"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_points(path, origin=origin, z=z, axes=axes)

    return run


@pytest.mark.parametrize(
    "content",
    [
        "north,east,depth\n0,-2.5,50\n1200.25,35,60.5",
        "\ufeffNORTH;East;Depth (m)\r\n0;-2,5;50\r\n;;\r\n1.200,25;35;60,5\r\n",
        "north\teast\tdepth\n0\t−2,5\t50\n1\xa0200,25\t35\t60,5\n".encode("utf-16"),
        'Dive 7\n\nid,depth_m,east_m,north_m,note\n#1,50,-2.5,0,"a, b"\n#2,60.5,35,"1,200.25",=1+1\n',
        "sep=;\nnorthing;easting;elevation\n0;-2.5;-50\n1200.25;35;-60.5\n",
        "# north east depth\n0  -2.5  50\n# 5 5 5\n1200.25  35  60.5\n",
        "n,north,east,depth,altitude\n1,0,-2.5,50,9\n2,1200.25,35,60.5,9\nTotal,1200.25,32.5,110.5,18\n",
        "north,east,depth\nkm,m,[m]\n0,-2.5,50\n1.20025,35,60.5\n",
    ],
)
def test_a_table_reads_alike_however_it_was_saved(read, content):
    assert read(content).rows == pytest.approx(np.array(ROWS))


def test_feet_are_converted(read):
    assert read("north,east,depth [ft]\n0,0,100\n").rows[0, 2] == pytest.approx(30.48)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("north,east,z\n0,0,5\n", "path.z"),
        ("north,east,altitude\n0,0,5\n", "path.z"),
        ("north,east,depth\n0,0,-5\n", "path.z"),
        ("x,y,depth\n0,0,5\n", "path.axes"),
        ("0,0,5\n", "path.axes"),
        ("north;east;depth\n1.200;0;5\n", "line 2.*thousands"),
        ("north\teast\tdepth\n1,200\t0\t5\n", "thousands"),
        ("north,east,depth\n0,5,0,5,50\n", "line 2 has 5 cells"),
        ("north,east,depth\n0,0,5\n#DIV/0!,0,5\n", "line 3, column north"),
        ("north,east,depth\n0,0,5\n1,2\n", "line 3, column depth: the cell is empty"),
        ("north,east,depth\n0,nan,5\n", "finite east"),
        ("north,east,depth,Depth\n0,0,5,6\n", "2 columns give the depth"),
        ("north,east,depth\nm,m,fathoms\n0,0,5\n", "line 2"),
        ("lat,lon,depth\n-121.8,36.8,5\n", "out of range"),
        ("lat,lon,depth\n36.8,-121.8,5\n36.8,121.8,5\n", "point 2 .* origin"),
        ("north,east\n0,0\n", "no depths.*--depth"),
        ("north,depth\n0,0\n", "no header"),
        ("north,east,depth\n", "no rows"),
        ("", "empty"),
        (b"PK\x03\x04 cut short", "workbook"),
        ('{"mission": {}}', "lacks 'items'"),
    ],
)
def test_doubt_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_settings_resolve_what_is_ambiguous(read):
    assert read("x,y,z\n1,2,3\n", z="down", axes="north-east").rows.tolist() == [[1, 2, 3]]
    assert read("1,2,-3\n", z="up", axes="east-north").rows.tolist() == [[2, 1, 3]]


def test_degrees_are_measured_from_the_origin_or_the_first_point(read):
    content = "Lat,Lon,Depth\n36.8,-121.815,50\n36.81,-121.805,60\n"
    assert read(content).origin == Origin(36.8, -121.815)
    assert read(content).rows == pytest.approx(DEGREES_IN_METRES, abs=1e-3)
    assert read(content, origin=Origin(36.81, -121.815)).rows[0] == pytest.approx([-1109.74, 0, 50], abs=0.01)


def test_a_segment_column_splits_the_rows(read):
    points = read("segment,north,east,depth\na,0,0,5\n,1,0,5\nb,1,0,5\nb,2,0,5\nb,3,0,5\n")
    assert [rows[:, 0].tolist() for rows in points.segments] == [[0, 1], [1, 2, 3]]


def test_the_row_limit_from_both_sides(read):
    content = "north,east,depth\n" + "1,2,3\n" * MAX_POINTS
    assert len(read(content).rows) == MAX_POINTS
    with pytest.raises(InputError, match="limit of 60,000"):
        read(content + "1,2,3\n")


def test_a_workbook_is_searched_for_its_one_table(read, tmp_path):
    def saved(*names):
        book = openpyxl.Workbook()
        book.active.append(["Notes only"])
        for name in names:
            sheet = book.create_sheet(name)
            for row in [
                ["Dive 7"],
                [],
                [None, "North", "East", "Depth"],
                [None, 0, "-2,5", 50],
                [None, *ROWS[1]],
            ]:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return (tmp_path / "book.xlsx").read_bytes()

    assert read(saved("Out")).rows.tolist() == ROWS
    with pytest.raises(InputError, match="'Out', 'Back'"):
        read(saved("Out", "Back"))


def item(latitude, longitude, depth, command=16, frame=3):
    parameters = [0, 0, 0, None, latitude, longitude, -depth]
    return {"type": "SimpleItem", "command": command, "frame": frame, "params": parameters}


def plan(*items):
    return json.dumps({"fileType": "Plan", "mission": {"items": items}})


def test_a_plan_gives_its_waypoints_and_those_of_its_surveys(read):
    survey = {"type": "ComplexItem", "TransectStyleComplexItem": {"Items": [item(*DEGREES[1])]}}
    change_speed = item(0, 0, 0, command=178, frame=2) | {"params": [1, 2, -1, 0, 0, 0, 0]}
    assert read(plan(item(*DEGREES[0]), change_speed, survey)).rows == pytest.approx(DEGREES_IN_METRES, abs=1e-3)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (item(36.8, -121.8, 5, frame=10), "frame 10"),
        (item(0, 0, 0, command=177), "command 177"),
        (item(0, 0, 0, command=20), "command 20"),
        (item(0, 0, 5), "no position"),
    ],
)
def test_a_mission_that_would_be_flown_differently_is_refused(read, bad, cause):
    with pytest.raises(InputError, match=f"item 2: .*{cause}"):
        read(plan(item(*DEGREES[0]), bad))


def test_waypoints_written_by_pymavlink_are_read_without_home(tmp_path):
    mission = mavwp.MAVWPLoader()
    for latitude, longitude, depth in [[36.7, -121.7, 0], *DEGREES]:
        mission.add_latlonalt(latitude, longitude, -depth)
    mission.save(str(tmp_path / "a.waypoints"))
    points = read_points(tmp_path / "a.waypoints", origin=None, z=None)
    assert points.rows == pytest.approx(DEGREES_IN_METRES, abs=1e-3)


def test_a_row_of_uncalculated_formulas_is_not_taken_for_a_blank_one(tmp_path):
    book = openpyxl.Workbook()
    for row in [["north", "east", "depth", "leg"], [*ROWS[0], "=A2"], [*ROWS[1], "=A3-A2"]]:
        book.active.append(row)
    book.save(path := tmp_path / "points.xlsx")
    assert read_points(path, origin=None, z=None).rows.tolist() == ROWS
    book.active.append(["=A3+100", "=B3", "=C3"])
    book.save(path)
    with pytest.raises(InputError, match="line 4"):
        read_points(path, origin=None, z=None)


def test_a_lone_d_gives_way_to_another_vertical_column(read):
    assert read("north,east,alt,d\n0,0,-5,0\n90,0,-6,90", z="up").rows[:, 2].tolist() == [5, 6]
    assert read("n,e,alt,d\n0,0,20,5\n90,0,21,6").rows[:, 2].tolist() == [5, 6]


@pytest.mark.parametrize(
    "content",
    [
        (Path(__file__).parents[2] / "cases/routes/two-tables.csv").read_text(),
        "X(m),Y(m),floor,,x,y,z\n0,0,-100,,0,0,-50\n0,900,-100,,600,0,-50\n0,950,-100,,,,\n",
        "x,y,floor,X(m),Y(m),z\n0,0,-100,0,0,-50\nTotal,900,-100,600,0,-50\n",
        "x,y,z,north,east\n0,0,-50,0,0\n600,0,-50,0,900\n",
        "x,y,z,,station,depth\n0,0,-50,,1,100\n600,0,-50,,2,100\n,,,,3,100\n",
        "x,y,,z\n0,0,,-50\n600,0,,-50\n",
    ],
)
def test_of_two_tables_side_by_side_the_complete_one_is_read(read, content):
    assert read(content, z="up", axes="north-east").rows.tolist() == [[0, 0, 50], [600, 0, 50]]


@pytest.mark.parametrize(
    ("content", "second"),
    [
        ("north,east,depth,,lat,lon,depth\n0,0,5,,1,1,9\n", "5 to 7"),
        ("north,east,z,lat,lon,depth\n0,0,5,1,1,9\n", "4 to 6"),
        ("north,east,,station,depth\n0,0,,1,9\n", "4 to 5"),
        ("north,east,depth,,,,\n0,0,5,,x,y,z\n9,0,5,,1,1,9\n", "5 to 7"),
    ],
)
def test_two_tables_that_could_each_be_meant_are_both_named(read, content, second):
    with pytest.raises(InputError, match=rf"two tables.*columns 1 to . \('north, east.*columns {second}"):
        read(content)
