"""The decoders against real devices' bytes, and independent decodes of them."""

import csv
import json
import random
import struct
from collections import Counter

import numpy as np
import pynmea2
import pytest
from scipy.spatial.transform import Rotation

from firmware_host.devices.mavlink import MavlinkDecoder
from firmware_host.devices.messages import Depth, Dvl, Fix, Imu, Range
from firmware_host.devices.table import DEVICES


@pytest.fixture
def capture(reference):
    """Decodes a capture whole and in random pieces, which must agree."""

    def decode(device, name, kind=object):
        make = MavlinkDecoder if device == "mavlink" else DEVICES[device].decoder
        data, whole, pieces, chance = (
            reference(f"devices/captures/{name}").read_bytes(),
            make(),
            make(),
            random.Random(0),
        )
        messages, again, place = whole.feed(data) + whole.finish(), [], 0
        while place < len(data):
            size = chance.choice([1, 1, 2, 7, 61, 900])
            again += pieces.feed(data[place : place + size])
            place += size
        assert repr(again + pieces.finish()) == repr(messages)
        assert pieces.skipped_bytes == whole.skipped_bytes
        return [message for message in messages if isinstance(message, kind)]

    decode.table = lambda name: list(csv.DictReader(reference(f"devices/captures/{name}").read_text().splitlines()))
    decode.lines = lambda name: [
        json.loads(line) for line in reference(f"devices/captures/{name}").read_text().splitlines()
    ]
    return decode


def rotation(imu):
    return Rotation.from_quat(np.roll(imu.quaternion, -1))


def yaw_pitch_roll(imu):
    return rotation(imu).as_euler("ZYX", degrees=True)


def test_vectornav_binary_among_text(capture):
    packets, rows = (
        capture("vectornav", "vn100_binary_with_text.bin", Imu),
        capture.table("vn100_binary_with_text.expected.csv"),
    )
    assert len(packets) == 99
    # The source's parser missed the packet that follows a CRC ending in the sync byte.
    del packets[sum(int(row["byte_offset"]) < 11754 for row in rows)]
    for imu, row in zip(packets, rows, strict=True):
        found = [*yaw_pitch_roll(imu), *imu.rate_radps, *imu.acceleration_mps2]
        names = ["Yaw", "Pitch", "Roll", "GyroX", "GyroY", "GyroZ", "AccX", "AccY", "AccZ"]
        assert found == pytest.approx([float(row[name]) for name in names], rel=1e-6)


def test_vectornav_common_group(capture):
    (imu,) = capture("vectornav", "vn100_binary_common_group.bin")
    assert [*yaw_pitch_roll(imu), *imu.acceleration_mps2] == pytest.approx(
        [1.52352, 88.26934, -14.66632, 9.78052, 0.0643, -0.30648], abs=1e-5
    )


def test_vectornav_text_agrees_with_gravity_at_a_tilted_pose(capture):
    still = capture("vectornav", "vn100_ymr_still.txt")
    assert (len(still), len(capture("vectornav", "vn100_ymr_turning.txt"))) == (163, 2196)
    assert yaw_pitch_roll(still[0]) == pytest.approx([-165.970, -37.299, 1.252])
    assert rotation(still[0]).apply(still[0].acceleration_mps2) == pytest.approx([0, 0, -9.85], abs=0.05)


@pytest.mark.parametrize(
    ("name", "attitudes"),
    [("euler_float32", 95), ("euler_fp1220", 95), ("euler_fp1632", 95), ("quaternion_float32", 92)],
)
def test_xsens_in_every_number_format(capture, name, attitudes):
    packets = capture("xsens", f"xsens_{name}.bin")
    assert sum(imu.quaternion is not None for imu in packets) == attitudes
    for imu, row in zip(packets, capture.lines(f"xsens_{name}.expected.jsonl"), strict=True):
        assert imu.device_time_s == pytest.approx(row["SampleTimeFine"] / 1e4, abs=1e-9)
        if "StatusWord" in row:
            assert imu.valid == bool(row["StatusWord"] & 2)
        for found, key in ((imu.rate_radps, "RateOfTurn"), (imu.acceleration_mps2, "Acceleration")):
            assert found == (tuple(np.multiply(row[key], [1, -1, -1])) if key in row else None)
        if imu.quaternion:
            roll, pitch, yaw = row.get("EulerAngles") or Rotation.from_quat(np.roll(row["Quaternion"], -1)).as_euler(
                "xyz", degrees=True
            )
            assert (
                rotation(imu).inv() * Rotation.from_euler("ZYX", [90 - yaw, -pitch, roll], degrees=True)
            ).magnitude() < 1e-6
        if imu.quaternion and imu.acceleration_mps2:
            assert rotation(imu).apply(imu.acceleration_mps2) == pytest.approx([0, 0, -9.8], abs=0.3)


def test_xsens_replies_and_status(capture):
    assert len(capture("xsens", "xsens_mti300_frames.bin")) == 10
    packets = capture("xsens", "xsens_mti300_frames.bin", Imu)
    assert [imu.valid for imu in packets] == [True, False, True]
    yaw, pitch, roll = Rotation.from_quat([-0.32308814, 0.01374718, -0.05691256, 0.944556]).as_euler(
        "ZYX", degrees=True
    )
    assert yaw_pitch_roll(packets[0]) == pytest.approx([90 - yaw, -pitch, roll], abs=1e-4)


def test_water_linked_serial(capture):
    assert capture("waterlinked", "waterlinked_a50_wrz.txt") == [Dvl(True, "body", (0, -0.001, 0), 0.21, 0.164445)]
    examples = capture("waterlinked", "waterlinked_vendor_examples.txt")
    pings = [message for message in examples if isinstance(message, Dvl)]
    assert (len(examples), [ping.valid for ping in pings]) == (17, 4 * [True] + 3 * [False])
    assert [ping.velocity_mps for ping in pings[:2]] == [(0.12, -0.4, 2.0), (0.007, 0.017, 0.006)]


def test_water_linked_json_passes_on_no_invalid_velocity(capture):
    messages = capture("waterlinked", "waterlinked_a50_tcp.jsonl")
    assert Counter(m.velocity_mps if isinstance(m, Dvl) else m.type for m in messages) == {
        None: 232,
        "dead_reckoning": 180,
    }
    for ping, report in zip(
        capture("waterlinked", "waterlinked_tcp_locked.jsonl"),
        capture.lines("waterlinked_tcp_locked.jsonl"),
        strict=True,
    ):
        assert (*ping.velocity_mps, ping.altitude_m) == tuple(report[key] for key in ("vx", "vy", "vz", "altitude"))


def test_pd0_from_a_cruising_auv(capture):
    pings = capture("pd0", "rdi_auv_ship_frame.pd0")
    assert Counter((ping.valid, ping.frame, ping.levelled) for ping in pings) == {
        (True, "body", True): 1999,
        (False, "body", True): 1,
    }
    assert np.median([ping.velocity_mps[0] for ping in pings if ping.valid]) == pytest.approx(1.56, abs=0.002)
    for ping, row in zip(pings, capture.table("rdi_auv_ship_frame.expected.csv"), strict=False):
        v1, v2, v3 = (int(row[f"bt_vel{slot}_mm_s"]) / 1000 for slot in (1, 2, 3))
        ranges = [int(row[f"range{beam}_cm"]) / 100 for beam in (1, 2, 3, 4)]
        assert [*ping.velocity_mps, ping.altitude_m] == pytest.approx([-v2, -v1, v3, np.mean([r for r in ranges if r])])


@pytest.mark.parametrize(
    ("device", "name", "frame", "count"),
    [
        ("pd0", "rdi_glider_no_lock.pd0", "ned", 54),
        ("pd0", "rdi_ship_beam_frame.pd0", "beam", 100),
        ("pd4", "rdi_pd4_no_lock.bin", "body", 1),
    ],
)
def test_no_lock_and_beam_data_give_no_velocity(capture, device, name, frame, count):
    assert Counter(ping[:3] for ping in capture(device, name)) == {(False, frame, None): count}


def test_pd6(capture):
    assert capture("pd6", "rdi_pd6_two_pings.txt") == [Dvl(False, "body", None), Dvl(True, "body", (0, 0, 0), 0.55)]


def test_isdpt(capture):
    assert capture("isdpt", "isd4000_two_lines.txt") == [Depth(-0.485, pytest.approx(96890), 30.81)]


def test_nmea_from_a_cold_start(capture, reference):
    fixes = capture("nmea", "nmea_mtk3301_cold_start.txt", Fix)
    assert fixes[:7] == 7 * [Fix(False)]
    assert fixes[7] == pytest.approx(Fix(True, 52.216368917, 6.885023233, 2.88, None, 29_676), abs=1e-9)
    lines = reference("devices/captures/nmea_mtk3301_cold_start.txt").read_text().splitlines()
    theirs = [pynmea2.parse(line) for line in lines if "GGA" in line][7:]
    assert np.array([fix[1:3] for fix in fixes[7:]]) == pytest.approx(
        np.array([(gga.latitude, gga.longitude) for gga in theirs]), abs=1e-12
    )


def test_a_nucleus_out_of_the_water(capture):
    messages = capture("nortek", "nortek_nucleus.bin")
    assert Counter(getattr(m, "type", type(m)) for m in messages) == {
        Imu: 99,
        Depth: 99,
        Dvl: 15,
        "water_track": 15,
        Range: 5,
    }
    assert yaw_pitch_roll(messages[0]) == pytest.approx([284.0294 - 360, 7.5189, -0.9795], abs=1e-3)
    assert (messages[0].device_time_s, messages[1].depth_m) == pytest.approx((5.301, 0.6429), abs=1e-4)
    assert {m for m in messages if isinstance(m, Dvl | Range)} == {Dvl(False, "body", None), Range(False)}


def test_a_dvl1000_without_lock(capture):
    assert capture("nortek-dvl1000", "nortek_dvl1000_df21.bin") == [Dvl(False, "body", None)]


def test_microstrain_fields_are_joined_across_packets(capture):
    assert len(capture("microstrain", "microstrain_mip.bin")) == 178
    packets = capture("microstrain", "microstrain_mip.bin", Imu)
    assert [*packets[0].rate_radps, *np.divide(packets[0].acceleration_mps2, 9.80665)] == pytest.approx(
        [-0.0030306, 0.0003115, -0.0042688, 0.0174176, -0.0066652, -0.98564], abs=1e-7
    )
    assert packets[0].device_time_s == 282.809
    attitudes = [imu for imu in packets if imu.quaternion]
    first_filtered = attitudes[4]  # after it, the plain sensor's angles are left out
    assert np.radians(yaw_pitch_roll(first_filtered)) == pytest.approx([-1.1539786, 0.0174389, 0.0067967], abs=1e-7)
    assert np.diff([imu.device_time_s for imu in attitudes[4:]]) == pytest.approx(0.05)
    for imu in attitudes[4:]:
        assert imu.valid and imu.rate_radps
        assert rotation(imu).apply(imu.acceleration_mps2) == pytest.approx([0, 0, -9.67], abs=0.05)


def test_exail_while_it_aligns(capture):
    imu, ping, fix = capture("exail", "exail_stdbin_v2.bin")
    assert yaw_pitch_roll(imu) == pytest.approx([209.982 - 360, -0.206, 0.016], abs=1e-4)
    assert (imu.valid, ping, fix.valid) == (False, Dvl(False, "ned", None), False)
    assert fix[1:3] == pytest.approx((2.1332412116, 48.0000371788), abs=1e-10)


def test_exails_signs_agree_with_its_own_quaternion(capture, reference):
    packets = capture("exail", "exail_stdbin_v3.bin", Imu)
    data = reference("devices/captures/exail_stdbin_v3.bin").read_bytes()
    # Block 26 of the last frame turns north-west-up into forward-port-up.
    w, x, y, z = struct.unpack_from(">4f", data, len(data) - 729 + 25 + 261)
    flip = Rotation.from_euler("x", np.pi)
    assert len(packets) == 17
    assert (flip * Rotation.from_quat([x, y, z, w]) * flip * rotation(packets[-1])).magnitude() < 1e-4


def test_exails_position_and_velocity_once_its_status_is_clear(reference):
    frame = bytearray(reference("devices/captures/exail_stdbin_v2.bin").read_bytes()[:-4])
    frame[frame.index(b"\x4c\0\0\0")] = 0
    imu, ping, fix = DEVICES["exail"].decoder().feed(bytes(frame) + sum(frame).to_bytes(4, "big"))
    assert imu.valid and ping.velocity_mps == pytest.approx((-0.00158, -0.02776, -0.04512), abs=1e-5)
    assert (fix.valid, fix.error_m) == (True, pytest.approx(14.1923))


def test_the_ardusub_log(capture):
    messages = [message.fields for message in capture("mavlink", "ardusub_411.tlog")]
    assert len(messages) == 23292 - 4  # four fail their CRC
    wanted = ("ATTITUDE", "LOCAL_POSITION_NED", "SCALED_PRESSURE2")
    own = [m for m in messages if (m["system"], m["component"]) == (1, 1) and m["message"] in wanted]
    assert [sum(m["message"] == name for m in own) for name in wanted] == [3461, 524, 456]
    for message, row in zip(own, capture.lines("ardusub_411.expected.jsonl"), strict=False):
        del row["log_time_us"]
        assert {"mavpackettype": message["message"], **message["fields"]} == row


def test_the_decode_command(planesman, reference):
    result = planesman("decode", "pd0", reference("devices/captures/rdi_auv_ship_frame.pd0"))
    first = json.loads(result.stdout.splitlines()[0])
    assert (first["type"], first["valid"], first["frame"], first["velocity_mps"]) == (
        "dvl",
        True,
        "body",
        [0.137, 0.058, 0.012],
    )
    assert "2000 messages; skipped 0 bytes" in result.stderr
