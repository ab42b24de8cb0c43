import math

import numpy as np
import openpyxl
import pytest

from ctrl_core.errors import InputError
from ctrl_core.files.logs import read_log

CLEAN = "time_s,pitch_rad,depth_m,gps_north_m,note\n0,0.1,2.5,7,a\n0.5,0.2,3.5,,b\n1.25,0.3,4.5,9,c\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, *renames, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return read_log(tmp_path / "log.csv", renames)

    return from_text


def assert_is_clean(log):
    assert log.time_s - log.time_s[0] == pytest.approx([0, 0.5, 1.25])
    assert log.columns["pitch_rad"] == pytest.approx([0.1, 0.2, 0.3], abs=1e-4)
    assert log.columns["depth_m"] == pytest.approx([2.5, 3.5, 4.5])
    assert log.forward_filled("gps_north_m") == pytest.approx([7, 7, 9])
    assert list(log.samples("gps_north_m")[1]) == [7, 9]


HEADER, *ROWS = CLEAN.splitlines(keepends=True)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        "Dive 3, Tuesday\n\n" + CLEAN.upper() + "\n,,,\n",
        CLEAN.replace(",,", ",NaN,"),
        CLEAN + "1.5,0.",
        CLEAN + "Average,0.2,3.5,8,\n",
        HEADER + "".join(ROWS[::-1]),
        HEADER + ROWS[1] + ROWS[0] + HEADER + ROWS[2],
        "Time (ms),Pitch (°),Depth [m],GPS north\n0,5.73,2.5,7\n500,11.46,3.5,\n1250,17.19,4.5,9\n",
        "time,pitch,depth,gps_north\nms,deg,m,m\n0,5.73,2.5,7\n500,11.46,3.5,\n1250,17.19,4.5,9\n",
        "time,pitch_rad,depth_m,gps_north_m\n2024-05-01T23:59:59Z,.1,2.5,7\n2024-05-01 23:59:59.5,.2,3.5,\n"
        "2024-05-02T00:00:00.25Z,.3,4.5,9\n",
    ],
)
def test_a_log_reads_the_same_however_it_was_saved(read, text):
    assert_is_clean(read(text))
    assert_is_clean(read(text, encoding="utf-16"))


def test_a_workbook_reads_like_text(tmp_path):
    book = openpyxl.Workbook()
    for row in [HEADER.split(",")[:4], [0, 0.1, 2.5, 7], [0.5, 0.2, 3.5, None], [1.25, 0.3, 4.5, 9]]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert_is_clean(read_log(tmp_path / "log.xlsx"))


def test_other_headings_are_mapped_with_their_unit_and_sign(read):
    text = "T,Nose down,Z,gps_north_m,depth_m\n0,-5.73,-2.5,7,0\n500,-11.46,-3.5,,0\n1250,-17.19,-4.5,9,0\n"
    assert_is_clean(read(text, "time_ms=T", "pitch_deg=-Nose down", "depth_m=-z"))


@pytest.mark.parametrize(
    ("text", "renames", "message"),
    [
        ("", (), "is empty"),
        (HEADER, (), "no rows"),
        (CLEAN.replace("time_s", "Timestamp"), (), "no column time_s.*--column 'time_s=Timestamp'"),
        (CLEAN.replace("3.5", "deep"), (), "line 3, column depth_m: 'deep' is not a number"),
        (CLEAN.replace("note", "pitch_deg"), (), "two columns give pitch_rad"),
        (CLEAN.replace("0.5,", "50,"), (), "line 4: the time goes back"),
        (CLEAN.replace(",b", ",b,7,8"), (), "line 3 has 7 cells"),
        (CLEAN, ("pitch=note",), "did you mean pitch_rad"),
        (CLEAN, ("roll_deg=Heel",), "lacks the heading.*roll_rad"),
        (CLEAN, ("roll_deg",), "write NAME=HEADING"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, renames, message):
    with pytest.raises(InputError, match=message):
        read(text, *renames)


def test_an_angle_without_a_unit_is_not_guessed(read):
    with pytest.raises(InputError, match=r"no column pitch_rad.*pitch_rad=Pitch.*pitch_deg"):
        read(CLEAN.replace("pitch_rad", "Pitch")).samples("pitch_rad")


def test_a_real_log_agrees_with_numpy(reference):
    path = reference("logs/lauv_noptilus2.csv")
    log, table = read_log(path), np.genfromtxt(path, delimiter=",", names=True)
    assert log.has("dvl_water_u_mps", "rudder_meas_rad", "propeller_rps") and not log.has("gps_lat_deg")
    for name, values in log.columns.items():
        np.testing.assert_array_equal(values, table[name])
    assert math.isnan(log.forward_filled("rudder_cmd_rad")[0])
