"""The decoders against real devices' bytes, and independent decodes of them."""

import csv
import json
import random
from collections import Counter

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from firmware_host.devices.mavlink import MavlinkDecoder
from firmware_host.devices.messages import Depth, Dvl, Imu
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
