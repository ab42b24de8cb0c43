"""The codecs against their makers' own vectors and layouts."""

import math
import struct
from binascii import crc_hqx

import numpy as np
import pynmea2
import pytest
from fastcrc import crc8
from samples import SAMPLES, TILTED, decode, sample
from scipy.spatial.transform import Rotation

from firmware_host.devices import bar30, framing, maestro, microstrain, nortek, ping, teledyne
from firmware_host.devices.mavlink import MavlinkFrames, dialect, pack_values
from firmware_host.devices.messages import Depth, Dvl, Fix, Other, Range
from firmware_host.devices.pressure import depth_from_pressure, pressure_at_depth
from firmware_host.devices.table import DEVICES


@pytest.mark.parametrize(("device", "kind"), [(name, kind) for name in DEVICES for kind in DEVICES[name].kinds])
def test_the_emulator_says_what_the_decoder_hears(device, kind):
    """With the decoders held to real captures, this holds the encoders to them too."""

    def relayed(reading):
        encode = DEVICES[device].encoder()
        data = encode(reading) or encode(SAMPLES["imu"])  # a Nucleus sends its depth with its attitude
        return [message for message in decode(device, data) if type(message) is type(reading)][-1]

    sent = SAMPLES[kind]
    heard = relayed(sent)
    if kind == "imu":
        assert abs(np.dot(heard.quaternion, sent.quaternion)) == pytest.approx(1)
        heard = heard._replace(quaternion=sent.quaternion)
    unsent = {"exail": ("frame", "altitude_m", "acceleration_mps2", "hdop"), "bar30": ("depth_m", "temperature_c")}
    unsent |= {"nortek": ("pressure_pa", "temperature_c"), "vectornav-ascii": ("device_time_s",)}
    for field in set(sent._fields) - set(unsent.get(device, ())):
        value = getattr(sent, field)
        assert getattr(heard, field) == (pytest.approx(value, rel=2e-6) if isinstance(value, float | tuple) else value)
    if kind != "depth":
        assert not relayed(Dvl(False, "body", None) if kind == "dvl" else sent._replace(valid=False)).valid


def test_vectornavs_own_examples():
    (imu,) = decode("vectornav", bytes.fromhex("FA 01 08 00 93 50 2E 42 83 3E F1 3F 48 B5 04 BB 92 88"))
    found = Rotation.from_quat(np.roll(imu.quaternion, -1)).as_euler("ZYX", degrees=True)
    assert found == pytest.approx([43.578686, 1.8847202, -0.002025], abs=1e-5)
    assert [m.type for m in decode("vectornav", b"$VNWRG,75,3,16,01,0721*D415\r\n$VNWRG,06,14*59\r\n")] == 2 * ["reply"]
    assert decode("vectornav", b"$VNWRG,06,14*5C\r\n") == []
    assert (len(sample("vectornav")), len(sample("vectornav-ascii"))) == (56, 122)


def xsens_frame(payload):
    size = bytes([len(payload)]) if len(payload) < 255 else b"\xff" + struct.pack(">H", len(payload))
    body = b"\xff\x36" + size + payload
    return b"\xfa" + body + bytes([-sum(body) & 0xFF])


@pytest.mark.parametrize(
    ("world", "to_ned"), [(0, [[0, 1, 0], [1, 0, 0], [0, 0, -1]]), (4, np.eye(3)), (8, np.diag([1, -1, -1]))]
)
def test_xsens_world_frames_in_float64_with_an_extended_length(world, to_ned):
    attitude = struct.pack(">HB4d", 0x2013 | world, 32, *TILTED)
    (imu,) = decode("xsens", xsens_frame(attitude + struct.pack(">HB250x", 0x7010, 250)))
    expected = to_ned @ Rotation.from_quat(np.roll(TILTED, -1)).as_matrix() @ np.diag([1, -1, -1])
    assert Rotation.from_quat(np.roll(imu.quaternion, -1)).as_matrix() == pytest.approx(expected)


@pytest.mark.parametrize("wrap", [864_000_000, 2**32])
def test_xsens_time_wraps(wrap):
    before, after = decode("xsens", b"".join(xsens_frame(struct.pack(">HBI", 0x1060, 4, t)) for t in (wrap - 50, 50)))
    assert after.device_time_s - before.device_time_s == pytest.approx(0.01)


def sentence(body):
    return b"%s*%02x\r\n" % (body, crc8.smbus(body))


def test_water_linked_counts_a_ping_once_and_skips_what_it_does_not_know():
    old, new = sentence(b"wrx,200.00,1.500,-0.250,0.125,0.005,12.50,y,0"), sample("waterlinked")
    assert len(decode("waterlinked", 3 * (old + new))) == len(decode("waterlinked", 3 * (new + old))) == 3
    assert len(decode("waterlinked", 3 * old)) == 3
    others = b'{"type": "novel"}\n{"type": "velocity_water", "vx": 1}\n{"type": "velocity"}\n' + sentence(
        b"wrs,1,2,3,y"
    )
    assert [type(message) for message in decode("waterlinked", others + new)] == [Other, Other, Other, Dvl]


@pytest.mark.parametrize(
    ("configuration", "expected"),
    [
        (0x80, ("body", (2.0, 1.0, -0.3))),
        (0xC0, ("ned", (2.0, 1.0, -0.3))),
        (0x40, ("instrument", None)),
        (0, ("beam", None)),
    ],
)
def test_pd4_by_its_layout_with_a_three_beam_solution_and_a_leak(configuration, expected):
    frame = bytearray(45)
    struct.pack_into("<BBHB4h4H", frame, 0, 0x7D, 0, 45, configuration, 1000, 2000, 300, -32768, 500, 0, 700, 600)
    frame[39] = 0b100
    (heard,) = decode("pd4", teledyne.with_checksum(frame))
    assert (heard.frame, heard.velocity_mps, heard.altitude_m, heard.leak) == (*expected, 6.0, True)


@pytest.mark.parametrize(
    ("device", "line", "velocity"),
    [
        ("pd6", b":BS, +1000, +2000,  +300,A", [(2.0, 1.0, -0.3)]),
        ("pd6-down", b":BS, +1000, +2000,  +300,A", [(2.0, 1.0, 0.3)]),
        ("pd6", b":BS, +1000 +2000,  +300,A", []),
        ("pd6", b":BS, +1000,+21000,  +300,A", []),
    ],
)
def test_pd6_signs_and_damage(device, line, velocity):
    assert [heard.velocity_mps for heard in decode(device, line + b"\r\n:BD,0,0,0,5.0,0\r\n")] == velocity


def test_a_corrupt_pd0_length_costs_one_ensemble():
    good = sample("pd0")
    assert len(decode("pd0", good[:3] + b"\x10" + good[4:] + 30 * good)) == 30


def test_valeports_padding():
    assert decode("isdpt", b"$ISDPT,   0.996,M,  0.1004,B,00.00,C*2b\r\n") == [Depth(0.996, pytest.approx(10040), 0)]


def test_unesco_check_values():
    assert depth_from_pressure(1e8, None, math.radians(30)) == pytest.approx(9712.653, abs=5e-4)
    assert depth_from_pressure(1e6, None, math.radians(45)) == pytest.approx(99.164, abs=5e-4)
    assert pressure_at_depth(9712.653, None, math.radians(30)) == pytest.approx(1e8, rel=1e-7)
    assert depth_from_pressure(98062, 1000, math.radians(45)) == pytest.approx(10, abs=1e-4)


def test_pololus_vectors():
    assert maestro.crc7(b"\x83\x01") == 0x17
    assert maestro.MaestroEncoder([0], crc=True, multiple_targets=False).encode_targets([6000]).hex() == "8400702e2b"
    assert (
        maestro.MaestroEncoder([0], crc=True, multiple_targets=False, device_number=12).encode_targets([6000]).hex()
        == "aa0c0400702e22"
    )
    assert maestro.MaestroEncoder([3, 4], crc=True).encode_targets([0, 6000]).hex() == "9f02030000702e24"
    assert maestro.MaestroEncoder([5, 1]).encode_targets([6000, 0]).hex() == "8405702e84010000"
    orders = maestro.MaestroDecoder(True).feed(
        bytes.fromhex("9f02030000702e24 aa0c0400702e22 8400702e2c 8400 8400702e2b")
    )
    assert [order.errors or order.targets for order in orders] == [{3: 0, 4: 6000}, {0: 6000}, 8, 16, {0: 6000}]


def test_mavlink_framing_against_pymavlinks_own():
    sender = dialect.MAVLink(None, 7, 9)
    message = dialect.MAVLink_attitude_message(1234, 0.5, -0.25, 1.0, 0.125, 0, 0)
    trimmed, first_version = message.pack(sender), message.pack(sender, force_mavlink1=True)
    assert pack_values(type(message), 0, 7, 9, (1234, 0.5, -0.25, 1.0, 0.125, 0, 0)) == trimmed
    sender.signing.secret_key, sender.signing.sign_outgoing = bytes(32), True
    frames = MavlinkFrames().feed(trimmed + first_version + message.pack(sender))
    assert [frame.unpack_fields(type(message)) for frame in frames] == 3 * [(1234, 0.5, -0.25, 1.0, 0.125, 0, 0)]


def vectornav_packet(body):
    return b"\xfa" + body + crc_hqx(body, 0).to_bytes(2, "big")


@pytest.mark.parametrize(
    ("status", "as_vn100", "as_vn200"),
    [(0, True, False), (1, True, True), (0b110, False, True), (3, False, True), (0x12, True, False)],
    ids=["initialising", "aligning", "tracking with a fix", "GNSS lost", "IMU error"],
)
def test_a_vn200s_status_is_not_a_vn100s(status, as_vn100, as_vn200):
    packet = vectornav_packet(struct.pack("<BH4f3fH", 0x01, 0x1030, 0, 0, 0, 1, 0, 0, 0, status))
    assert [decode(name, packet)[0].valid for name in ("vectornav", "vn200", "vn300")] == [as_vn100, as_vn200, as_vn200]


def test_a_vn300s_other_groups_are_stepped_over_byte_by_byte():
    masks = 0x0009, 0x0400, 0x0038, 0x0005, 0x0013  # time, IMU, GNSS, attitude, INS
    fields = struct.pack("<Q2x3f26xH4fH36x", 7_000_000_000, 0.5, 0.25, -1, 0, 1, 0, 0, 0, 2)
    decoder, packet = DEVICES["vn300"].decoder(), vectornav_packet(struct.pack("<B5H", 0x3E, *masks) + fields)
    heard = [message for byte in packet for message in decoder.feed(bytes([byte]))]
    assert heard == [((0, 1, 0, 0), (0.5, 0.25, -1), None, True, 7.0)]


@pytest.mark.parametrize(
    ("device", "bottom_status", "velocity", "levelled"),
    [
        ("pd4", 0, (2.0, 1.0, -0.3), True),
        ("pd4-down", 0, (2.0, 1.0, 0.3), False),
        ("waterlinked-pd4", 0, (1.0, 2.0, 0.3), False),
        ("waterlinked-pd4", 1, None, False),
    ],
)
def test_water_linkeds_pd4_is_not_levelled_whatever_it_says(device, bottom_status, velocity, levelled):
    frame = struct.pack("<BBHB4h4HB23x", 0x7D, 0, 45, 0b10100011, 1000, 2000, 300, 0, *4 * [500], bottom_status)
    (heard,) = decode(device, teledyne.with_checksum(frame))
    assert (heard.velocity_mps, heard.levelled) == (velocity, levelled)


@pytest.mark.parametrize("place", [(36.8, -121.8), (-0.0000001, 179.9999999), (-59.9999999999, 8.05), (89.5, -0.5)])
def test_gga_as_another_parser_reads_it(place):
    line = DEVICES["nmea"].encode(Fix(True, *place, 0.9, None, 86_399.9996))
    theirs, (ours,) = pynmea2.parse(line.decode(), check=True), decode("nmea", line)
    assert [theirs.latitude, theirs.longitude, *ours[1:3]] == pytest.approx(2 * place, abs=1e-8)
    assert (theirs.gps_qual, theirs.timestamp.hour, ours.device_time_s) == (1, 0, 0)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (b"123519,4807,S,01131.5,W,4,08,,,,,,,", [Fix(True, -48 - 7 / 60, -11.525, None, None, 45_319)]),
        (b",4807.0,N,1131.5,E,2,,1.2", [Fix(True, 48 + 7 / 60, 11.525, 1.2)]),
        *((b"123519,4807.0,N,01131.5,E,%d,08,0.9,,,,,," % quality, [Fix(False)]) for quality in (0, 6, 7, 8)),
        (b",,,,,,,,,,,,,", [Fix(False)]),
        (b"123519,,,,,1,,,,,,,,", [Fix(False)]),
        (b"123519,8960.0,N,01131.5,E,1,08,0.9,,,,,,", []),
        (b"123519,9100.0,N,01131.5,E,1,08,0.9,,,,,,", []),
        (b"123519,4807.0,,01131.5,E,1,08,0.9,,,,,,", []),
    ],
)
def test_gga_in_its_variety(fields, expected):
    assert decode("nmea", framing.nmea_sentence(b"GLGGA," + fields)) == expected


def test_the_bar30s_data_sheet_example():
    calibration = [0x2000, 34982, 36352, 20328, 22354, 26646, 26146]
    (reading,) = decode("bar30", bar30.format_line(calibration, 4958179, 6815414))
    assert reading == (None, pytest.approx(399_980, abs=10), pytest.approx(19.81, abs=0.01))
    assert decode("bar30", bar30.format_line(calibration, 0, 6815414)) == []
    calibration[3] ^= 0x100
    assert decode("bar30", bar30.format_line(calibration, 4958179, 6815414)) == []


def test_ping_against_bytes_from_its_makers_library():
    assert ping.REQUEST.hex() == "4252020006000000bb045b01"
    assert ping.encode(Range(True, 7.515)).hex() == "42520500bb0400005b1d0000643402"
    distance = "42521800bc040000a05b0000610000000c0000000000000030750000000000007903"
    assert decode("ping", bytes.fromhex(distance)) == [Range(True, 23.456)]


@pytest.mark.parametrize(("confidence", "valid"), [(89, False), (90, True)])
def test_a_doubtful_ping_is_dropped(confidence, valid):
    frame = teledyne.with_checksum(struct.pack("<2sHHxxIB", b"BR", 5, 1211, 4000, confidence))
    assert decode("ping", frame) == [Range(valid, 4.0 if valid else None)]


@pytest.mark.parametrize(
    ("packet", "size", "status", "floats", "expected"),
    [
        ((0xB4, 0x20), 128, (12, 0xE28), {48: (4, 0, 6), 96: (1, 2, 3)}, Dvl(True, "body", (1, 2, 3), 5)),
        ((0xB4, 0x20), 128, (12, 0x638), {48: (4, 5, 6), 96: (1, 2, 3)}, Dvl(False, "body", None)),
        ((0xBE, 0x20), 128, (12, 0xE38), {96: (1, 2, 3)}, Other("water_track", {"id": 0xBE, "family": 0x20})),
        ((0xAA, 0x20), 42, (12, 1), {36: (8,)}, Range(True, 8)),
        (
            (0x1B, 0x10),
            212,
            (20, 0xB070),
            {52: (4, 5, 6, 0), 132: (1, 2, -32.768, 3), 180: (-0.125,)},
            Dvl(True, "body", (1, 2, 3), 5, 0.125),
        ),
    ],
)
def test_nortek_with_bottom_lock_by_its_layout(packet, size, status, floats, expected):
    data = bytearray(size)
    struct.pack_into("<I", data, *status)
    for offset, values in floats.items():
        struct.pack_into(f"<{len(values)}f", data, offset, *values)
    assert decode("nortek", nortek._encode_frame(packet, bytes(data))) == [expected]


def test_an_attitude_loses_its_rates_soon_after_they_stop():
    both = DEVICES["nortek"].encoder()(SAMPLES["imu"])
    attitudes = [m for m in decode("nortek", both + 6 * both[50:]) if getattr(m, "quaternion", None)]
    assert [imu.rate_radps is not None for imu in attitudes] == 5 * [True] + 2 * [False]


@pytest.mark.parametrize(("state", "valid"), [(1, False), (2, True)])
def test_a_microstrain_filter_that_is_initialising_is_not_believed(state, valid):
    stream = microstrain._encode_packet(0x82, {0x10: struct.pack(">3H", state, 1, 0)}) + sample("microstrain")
    assert decode("microstrain", stream)[-1].valid == valid
