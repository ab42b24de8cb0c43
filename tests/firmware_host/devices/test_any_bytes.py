"""What every decoder must do with any bytes at all."""

import math
import struct
from binascii import crc_hqx

import pytest
from fastcrc import crc8, crc16
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import sample

from firmware_host.devices import microstrain, nortek, teledyne
from firmware_host.devices.framing import nmea_sentence
from firmware_host.devices.mavlink import MavlinkDecoder, dialect, pack_values
from firmware_host.devices.messages import Other
from firmware_host.devices.table import DEVICES

ATTITUDE = dialect.MAVLink_attitude_message
ALIKE = ("vn300", "pd4-down", "pd6-down")  # each frames its bytes as another does
DECODERS = {name: (device.decoder, sample(name)) for name, device in DEVICES.items() if name not in ALIKE}
DECODERS["mavlink"] = MavlinkDecoder, pack_values(ATTITUDE, 0, 1, 1, (5, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6))
LONGEST_FRAME = 8200
every_decoder = pytest.mark.parametrize("name", DECODERS)


def whole(name, data):
    decoder = DECODERS[name][0]()
    return decoder.feed(data) + decoder.finish()


@st.composite
def wreckage(draw, good):
    """Random bytes seldom get past a sync pattern, so pieces of good frames are mixed in."""
    pieces = st.slices(len(good)).map(lambda part: good[part.start : part.stop])
    openings = st.integers(1, len(good)).map(lambda size: good[:size])
    return b"".join(draw(st.lists(st.binary(max_size=40) | pieces | openings, max_size=8)))


@every_decoder
@given(data=st.data(), piece=st.integers(1, 64))
def test_it_finds_the_next_good_frames_however_the_bytes_are_split(name, data, piece):
    make, good = DECODERS[name]
    stream, decoder = data.draw(wreckage(good)) + 4 * good, make()
    messages = [m for start in range(0, len(stream), piece) for m in decoder.feed(stream[start : start + piece])]
    messages += decoder.finish()
    expected = 3 * whole(name, good)
    assert messages[-len(expected) :] == expected
    assert repr(messages) == repr(whole(name, stream))


@every_decoder
@settings(max_examples=10)
@given(data=st.data())
def test_a_live_stream_is_never_held_up_for_good(name, data):
    make, good = DECODERS[name]
    decoder = make()
    decoder.feed(data.draw(wreckage(good)))
    caught_up = (decoder.feed(good) == whole(name, good) for _ in range(LONGEST_FRAME // len(good) + 2))
    assert any(caught_up)


@pytest.mark.parametrize("name", [name for name in DECODERS if not name.startswith(("pd6", "waterlinked-json"))])
@given(place=st.integers(0, 400), bit=st.integers(0, 7))
def test_a_flipped_bit_never_changes_a_reading(name, place, bit):
    """It can cost a frame, and with it the part of a joined reading that the frame held."""
    damaged = bytearray(good := DECODERS[name][1])
    damaged[place % len(damaged)] ^= 1 << bit
    for heard in whole(name, bytes(damaged)):
        assert any(
            type(sent) is type(heard) and all(a in (b, None) for a, b in zip(heard, sent, strict=True))
            for sent in whole(name, good)
        )


@every_decoder
def test_memory_and_work_are_bounded_on_endless_false_starts(name):
    """What is kept is all that can be scanned again, so bounding it keeps the time linear too."""
    decoder, opening = DECODERS[name][0](), DECODERS[name][1][:9].strip()
    for _ in range(100):
        assert decoder.feed(25 * opening) == []
        assert len(decoder._pending) <= LONGEST_FRAME
    assert decoder.skipped_bytes > 10_000


def _text(frame):
    return nmea_sentence(frame[1:-5])


def _nortek(frame):
    size = struct.unpack_from("<H", frame, 4)[0]
    return nortek._encode_frame(frame[2:4], frame[10 : 10 + size]) + (
        _nortek(rest) if len(rest := frame[10 + size :]) > 9 else b""
    )


def _microstrain(frame):
    return b"".join(part[:-2] + microstrain._checksum(part[:-2]) for part in (frame[:20], frame[20:]))


RESEAL = {
    "vectornav": lambda frame: frame[:-2] + crc_hqx(frame[1:-2], 0).to_bytes(2, "big"),
    "xsens": lambda frame: frame[:-1] + bytes([-sum(frame[1:-1]) & 0xFF]),
    "exail": lambda frame: frame[:-4] + sum(frame[:-4]).to_bytes(4, "big"),
    "waterlinked": lambda frame: b"%s*%02x\r\n" % (frame[:-5], crc8.smbus(frame[:-5])),
    "mavlink": lambda frame: frame[:-2] + struct.pack("<H", crc16.mcrf4xx(frame[1:-2] + bytes([ATTITUDE.crc_extra]))),
    "microstrain": _microstrain,
    **dict.fromkeys(["nortek", "nortek-dvl1000"], _nortek),
    **dict.fromkeys(["pd0", "pd4", "waterlinked-pd4", "ping"], lambda frame: teledyne.with_checksum(frame[:-2])),
    **dict.fromkeys(["vectornav-ascii", "isdpt", "bar30", "nmea"], _text),
    **dict.fromkeys(["pd6", "waterlinked-json"], bytes),
}
NASTY = [b"\xff\xff\xff\xff", b"\0\0\0\0", b"\x7f\xc0\0\0", b"\0\0\x80\x7f", b"nan,", b"inf,", b"9e999", b",,", b"-"]


@pytest.mark.parametrize("name", RESEAL)
@given(edits=st.lists(st.tuples(st.integers(0, 400), st.sampled_from(NASTY) | st.binary(max_size=4)), max_size=4))
def test_nonsense_with_a_good_checksum_gives_no_crash_and_no_nan(name, edits):
    frame = bytearray(good := DECODERS[name][1])
    assert RESEAL[name](good) == good
    for place, patch in edits:
        start = place % (len(frame) - len(patch))
        frame[start : start + len(patch)] = patch
    for message in whole(name, RESEAL[name](bytes(frame))):
        if not isinstance(message, Other):
            parts = [part for field in message for part in (field if isinstance(field, tuple) else [field])]
            assert all(math.isfinite(part) for part in parts if isinstance(part, float))
