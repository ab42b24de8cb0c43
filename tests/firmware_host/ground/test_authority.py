"""Who may give orders. Frames are signed, and ours are checked, by pymavlink."""

import hashlib
import math
import random
import socket

import pytest
from pymavlink.dialects.v20 import common as mav

from ctrl_core.errors import InputError
from ctrl_core.files.schema import validate
from firmware_host.configuration.ground import GroundSettings
from firmware_host.ground.station_link import bind_udp_socket

ACCEPTED, DENIED = mav.MAV_RESULT_ACCEPTED, mav.MAV_RESULT_DENIED
NOW = 40_000_000_000_000


def sign(rig, key_file, timestamp=NOW, link=0):
    signing = rig.mav.signing
    signing.secret_key, signing.sign_outgoing = bytes.fromhex(key_file.read_text()), True
    signing.timestamp, signing.link_id = timestamp, link


def arming(rig):
    return rig.mav.command_long_encode(1, 1, mav.MAV_CMD_COMPONENT_ARM_DISARM, 0, 1, 0, 0, 0, 0, 0, 0)


def fix(rig):
    return rig.mav.gps_input_encode(0, 0, 0, 0, 0, 3, 450_000_000, 100_000_000, *[0] * 7, 2, 0, 9)


def assert_read_only(rig, reason):
    assert rig.arm() == DENIED
    assert reason in rig.text
    assert rig.set("SPEED_MPS", 3) == 2
    assert rig.ask(rig.mav.mission_count_encode(1, 1, 1), "MISSION_ACK").type == mav.MAV_MISSION_DENIED
    rig.send(fix(rig))
    assert len(rig.download()) == 2
    assert not rig.orders


@pytest.fixture
def keyed(make_rig, key_file):
    return lambda: make_rig(ground_station={"key_file": str(key_file)})


def test_off_loopback_it_is_read_only_unless_opted_in(make_rig):
    assert_read_only(make_rig(ground_station={"listen": "0.0.0.0:14555"}), "read-only")
    assert make_rig(ground_station={"listen": "0.0.0.0:14555", "allow_unsigned": True}).arm() == ACCEPTED
    assert GroundSettings().listen.startswith("127.0.0.1:")
    assert GroundSettings(listen="[::1]:14555").obeys_unsigned
    assert not GroundSettings(listen="[::]:14555").obeys_unsigned


def test_unsigned_and_wrongly_signed_orders_are_refused_and_lock_nobody_out(keyed, key_file):
    rig = keyed()
    assert_read_only(rig, "not signed")
    rig.run(5)
    sign(rig, key_file, 2 * NOW)
    rig.mav.signing.secret_key = bytes(32)
    assert_read_only(rig, "wrong signature")
    sign(rig, key_file)
    assert (rig.arm(), rig.mode) == (ACCEPTED, "ready")


def test_a_replay_is_refused_even_after_a_restart(keyed, key_file):
    rig = keyed()
    sign(rig, key_file)
    rig.send(rig.mav.heartbeat_encode(6, 8, 0, 0, 0))
    frame = rig.send(arming(rig))
    assert rig.command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 0) == ACCEPTED
    for station in (rig, keyed()):
        assert (station.ask(frame, "COMMAND_ACK").result, station.mode) == (DENIED, "disarmed")
        assert "replayed" in station.text
    sign(station, key_file, NOW + 3)
    assert station.arm() == ACCEPTED


def test_a_second_station_may_lag_by_a_minute(keyed, key_file):
    rig = keyed()
    for link, lag_s, result in ((0, 0, ACCEPTED), (1, 59, ACCEPTED), (2, 61, DENIED)):
        sign(rig, key_file, NOW - lag_s * 100_000, link)
        assert rig.arm() == result


HOUR = 3600 * 100_000


@pytest.mark.parametrize(
    ("ahead_h", "result"), [(1, ACCEPTED), (5.75, ACCEPTED), (26, ACCEPTED), (1.1, DENIED), (27, DENIED)]
)
def test_one_stations_time_zone_does_not_lock_another_out(keyed, key_file, ahead_h, result):
    rig = keyed()
    sign(rig, key_file, NOW + round(ahead_h * HOUR))
    assert rig.arm() == ACCEPTED
    sign(rig, key_file, NOW, link=1)
    assert rig.arm() == result


def test_nor_does_it_after_a_restart_and_neither_can_be_replayed(keyed, key_file):
    rig, frames = keyed(), []
    for link, ahead in enumerate((9 * HOUR, 0)):
        sign(rig, key_file, NOW + ahead, link)
        frames.append(rig.send(arming(rig)))
    later = keyed()
    assert [later.ask(frame, "COMMAND_ACK").result for frame in frames] == [DENIED, DENIED]
    for link in (2, 1):  # a new station, and a known one
        sign(later, key_file, NOW + round(0.37 * HOUR), link)
        assert later.arm() == ACCEPTED


def test_a_released_stamp_file_still_holds(keyed, key_file):
    key_file.with_name("link.key.stamp").write_text(f'{{"format": 1, "newest": {NOW}}}')
    keyed()
    rig = keyed()
    sign(rig, key_file)
    assert rig.arm() == DENIED
    sign(rig, key_file, NOW + 1)
    assert rig.arm() == ACCEPTED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_passphrase_gives_the_key_that_stations_make_of_it(make_rig, key_file, encoding):
    key_file.write_text("öppna havet 42\r\n", encoding=encoding)
    rig = make_rig(ground_station={"passphrase_file": str(key_file)})
    assert rig.arm() == DENIED
    signing = rig.mav.signing
    signing.secret_key = hashlib.sha256("öppna havet 42".encode()).digest()
    signing.sign_outgoing, signing.timestamp = True, NOW
    assert rig.arm() == ACCEPTED


def test_our_frames_are_believed_though_our_clock_says_1970(keyed, key_file, monkeypatch):
    monkeypatch.setattr("time.time", lambda: 0.0)
    rig = keyed()
    sign(rig, key_file)
    rig.arm()
    rig.parser.signing.secret_key, rig.parser.signing.timestamp = rig.mav.signing.secret_key, NOW
    rig.heard.clear()
    rig.run(1)
    assert rig.heard and all(message.get_signed() for message in rig.heard)


def test_an_unsigned_item_cannot_join_a_signed_upload(keyed, key_file):
    rig = keyed()
    sign(rig, key_file)
    rig.send(rig.mav.mission_count_encode(1, 1, 1))
    rig.mav.signing.sign_outgoing = False
    rig.send(rig.item(0, (2000, 0, 50)), wait_s=0.3)
    assert not rig.orders


def flood(rig, frames, seconds):
    for _ in range(100 * seconds):
        for frame in frames:
            rig.send(frame, wait_s=0)
        rig.run(0.01)


def test_a_flood_without_the_key_reaches_the_loop_as_nothing(keyed, key_file):
    rig = keyed()
    noise = random.Random(1).randbytes(1000)
    flood(rig, [arming(rig), fix(rig), noise] * 10, seconds=1)
    assert not rig.orders
    assert len(rig.all("COMMAND_ACK")) <= 700
    sign(rig, key_file)
    assert rig.arm() == ACCEPTED


def test_a_flood_of_good_orders_reaches_the_loop_at_a_bounded_rate(rig):
    speeds = [rig.mav.param_set_encode(1, 1, b"SPEED_MPS", 1 + n / 10, 9) for n in range(10)]
    flood(rig, [arming(rig), fix(rig)] * 10 + speeds, seconds=1)
    kinds = [order["op"] for order in rig.orders]
    assert 100 < len(kinds) <= 202
    assert kinds.count("fix") <= 7 and kinds.count("set") <= 31


@pytest.mark.parametrize(
    ("text", "mode", "fix"),
    [
        ("hunter2", 0o600, "64 hexadecimal"),
        ("0" * 64, 0o600, "not all zero"),
        ("ab" * 32, 0o644, "chmod 600"),
    ],
)
def test_a_bad_key_file_is_refused_without_quoting_it(keyed, key_file, text, mode, fix):
    key_file.write_text(text)
    key_file.chmod(mode)
    with pytest.raises(InputError, match=fix) as error:
        keyed()
    assert text not in str(error.value)


def test_a_file_that_is_not_a_stamp_is_left_alone(make_rig, key_file):
    key = key_file.read_bytes()
    with pytest.raises(InputError, match="not a stamp file"):
        make_rig(ground_station={"key_file": str(key_file), "stamp_file": str(key_file)})
    assert key_file.read_bytes() == key


@pytest.mark.parametrize(
    ("table", "fix"),
    [
        ({"listen": "boat:14555"}, "numeric address"),
        ({"listen": "127.0.0.1:65536"}, "numeric address"),
        ({"key_file": "ab" * 32}, "looks like a key"),
        ({"key_file": "k", "passphrase_file": "p"}, "remove one"),
        ({"key_file": "k", "allow_unsigned": True}, "remove one"),
        ({"send_to": "192.0.2.1:14550"}, "cannot be reached"),
    ],
)
def test_bad_settings(table, fix):
    with pytest.raises(InputError, match=fix) as error:
        validate(GroundSettings, table, "boat.toml")
    assert "abab" not in str(error.value)


def test_a_busy_port_is_named():
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"ground_station\.listen: 127\.0\.0\.1"):
            bind_udp_socket(f"127.0.0.1:{taken.getsockname()[1]}")


def test_no_field_value_ends_the_station(rig):
    chance = random.Random(2)
    kinds = [kind for kind in mav.mavlink_map.values() if kind.msgname.startswith(("PARAM", "MISSION", "COMMAND"))]
    floats = [0, 1, -1, 4, 30, 148, 242, 300, 3e38, -3e38, 1e-40, math.inf, math.nan]
    likely = {
        **{name: [1] for name in ("target_system", "target_component")},
        **{name: [0, 0, 0, 1] for name in ("seq", "mission_type")},
        "count": [0, 1, 1, 2, 65_535],
        "command": [16, 16, 21, 176, 178, 400, 511, 512],
        "param_id": [b"SPEED_MPS", b"FS_MAX_DEPTH_M", b"\xff" * 16],
        "param_type": [9, 6],
    }
    by_type = {"float": floats, "char": [b""], "int32_t": [0, 450_100_000, -(2**31)], "int16_t": [-1, 0, 999]}
    for _ in range(3000):
        kind = chance.choice([*kinds, mav.MAVLink_gps_input_message, mav.MAVLink_mission_item_int_message])
        fields = zip(kind.fieldnames, kind.fieldtypes, strict=True)
        values = [chance.choice(likely.get(name) or by_type.get(ctype, [0, 1, 3])) for name, ctype in fields]
        rig.send(kind(*values), wait_s=0.01)
    assert {"arm", "mode", "set", "fix"} <= {order["op"] for order in rig.orders}
    assert rig.command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 0) == ACCEPTED
