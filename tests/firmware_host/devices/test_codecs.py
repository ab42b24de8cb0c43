"""The codecs against their makers' own vectors and layouts, and under damage."""

import math
import struct

import numpy as np
import pytest
from fastcrc import crc8
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from firmware_host.devices import maestro, teledyne
from firmware_host.devices.mavlink import MavlinkFrames, dialect, pack_values
from firmware_host.devices.messages import Depth, Dvl, Imu, Other
from firmware_host.devices.pressure import depth_from_pressure, pressure_at_depth
from firmware_host.devices.table import DEVICES

TILTED = tuple(np.roll(Rotation.from_euler("ZYX", [130, -20, 35], degrees=True).as_quat(), 1))
SAMPLES = {
    "imu": Imu(TILTED, (0.01, -0.02, 0.03), (1.0, -2.0, -9.5), True, 12.5),
    "dvl": Dvl(True, "body", (1.5, -0.25, 0.125), 12.5),
    "depth": Depth(42.5, 528_000.0, 9.5),
}


def decode(device, data):
    decoder = DEVICES[device].decoder()
    return decoder.feed(data) + decoder.finish()


def sample(device):
    return DEVICES[device].encode(SAMPLES[DEVICES[device].kind])


@pytest.mark.parametrize("device", DEVICES)
def test_the_emulator_says_what_the_decoder_hears(device):
    """With the decoders held to real captures, this holds the encoders to them too."""
    sent, (heard,) = SAMPLES[DEVICES[device].kind], decode(device, sample(device))
    if isinstance(sent, Imu):
        assert abs(np.dot(heard.quaternion, sent.quaternion)) == pytest.approx(1)
        assert [*heard.rate_radps, *heard.acceleration_mps2] == pytest.approx(
            [*sent.rate_radps, *sent.acceleration_mps2]
        )
    else:
        assert heard == (pytest.approx(sent) if isinstance(sent, Depth) else sent)
    if not isinstance(sent, Depth):
        spoiled = sent._replace(valid=False) if isinstance(sent, Imu) else Dvl(False, "body", None)
        assert not decode(device, DEVICES[device].encode(spoiled))[0].valid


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
    (ping,) = decode("pd4", teledyne.with_checksum(frame))
    assert (ping.frame, ping.velocity_mps, ping.altitude_m, ping.leak) == (*expected, 6.0, True)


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
    assert [ping.velocity_mps for ping in decode(device, line + b"\r\n:BD,0,0,0,5.0,0\r\n")] == velocity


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
    assert maestro.Maestro([0], crc=True, multiple_targets=False).targets([6000]).hex() == "8400702e2b"
    assert (
        maestro.Maestro([0], crc=True, multiple_targets=False, device_number=12).targets([6000]).hex()
        == "aa0c0400702e22"
    )
    assert maestro.Maestro([3, 4], crc=True).targets([0, 6000]).hex() == "9f02030000702e24"
    assert maestro.Maestro([5, 1]).targets([6000, 0]).hex() == "8405702e84010000"
    orders = maestro.MaestroReader(True).feed(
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
    assert [frame.values(type(message)) for frame in frames] == 3 * [(1234, 0.5, -0.25, 1.0, 0.125, 0, 0)]


@pytest.mark.parametrize("device", DEVICES)
@given(noise=st.binary(max_size=300), cut=st.integers(0, 400), piece=st.integers(1, 64))
def test_it_resynchronises_after_damage(device, noise, cut, piece):
    good = sample(device)
    stream = good[:cut] + noise + 4 * good
    decoder = DEVICES[device].decoder()
    messages = [m for start in range(0, len(stream), piece) for m in decoder.feed(stream[start : start + piece])]
    assert (messages + decoder.finish())[-3:] == 3 * decode(device, good)


@pytest.mark.parametrize("device", [name for name in DEVICES if not name.startswith(("pd6", "waterlinked-json"))])
@given(place=st.integers(0, 400), bit=st.integers(0, 7))
def test_a_flipped_bit_never_changes_a_reading(device, place, bit):
    damaged = bytearray(sample(device))
    damaged[place % len(damaged)] ^= 1 << bit
    assert decode(device, bytes(damaged)) in ([], decode(device, sample(device)))


@pytest.mark.parametrize("device", DEVICES)
def test_memory_and_work_are_bounded_on_endless_false_starts(device):
    """What is kept is all that can be scanned again, so bounding it keeps the time linear too."""
    decoder, opening = DEVICES[device].decoder(), sample(device)[:9].strip()
    for _ in range(200):
        assert decoder.feed(25 * opening) == []
        assert len(decoder._pending) <= 8200
    assert decoder.skipped_bytes > 30_000
