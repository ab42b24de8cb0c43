import math

import pytest

from firmware_host.devices.json_physics import (
    MalformedDatagram,
    Servos,
    State,
    decode_servos,
    decode_state,
    encode_servos,
    encode_state,
)

# A reply in the form that ArduSub accepts.
REPLY = (
    b'\n{"timestamp":0.0025,"imu":{"gyro":[0,0,0],"accel_body":[0,0,-9.80665]},"position":[0,0,3.1],'
    b'"quaternion":[1,0,0,0],"velocity":[0,0,0],"rng_1":16.9}\n'
)


def test_the_bytes_of_a_servo_packet():
    packet = bytes.fromhex("1a48 9001 07000000 dc05 e803") + bytes(28)
    assert encode_servos(Servos(7, 400, [1500, 1000])) == packet
    assert decode_servos(packet) == (7, 400, [1500, 1000, *14 * [0]])
    wide = encode_servos(Servos(0, 400, 17 * [1500]))
    assert (len(wide), wide[:2], decode_servos(wide).pulses_us[16]) == (72, b"\x81\x73", 1500)
    with pytest.raises(MalformedDatagram):
        decode_servos(packet[:-1])


def test_the_text_of_a_reply():
    state = State(0.0025, [0, 0, 3.1], [1, 0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, -9.80665], 16.9)
    assert encode_state(state) == REPLY
    assert decode_state(b"half a line" + REPLY) == state


def test_euler_angles_will_do():
    state = decode_state(REPLY.replace(b'"quaternion":[1,0,0,0]', b'"attitude": [0, 0.4, 0]'))
    assert state.attitude == pytest.approx([math.cos(0.2), 0, math.sin(0.2), 0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"{", b"\xff", "not a JSON object"),
        (b"velocity", b"speed", "no velocity"),
        (b"3.1", b"NaN", "position is .* not 3 finite numbers"),
        (b"0.0025", b'"now"', "timestamp is 'now'"),
        (b"[1,0,0,0]", b"[0,0,0,0]", "length of 0"),
        (b'"imu"', b'"IMU"', "no gyro"),
    ],
)
def test_a_garbled_reply_says_how(old, new, message):
    with pytest.raises(MalformedDatagram, match=message):
        decode_state(REPLY.replace(old, new))
