"""A read with one whole IMU packet takes a short cut to the kernel. It must end as the long way does."""

import math

import pytest
from flying import scenario
from hypothesis import given
from hypothesis import strategies as st

from ctrl_core.kernel.binding import Kernel, ffi
from ctrl_core.rotations import quaternion_from_euler
from firmware_host.devices.mavlink import Sender, dialect
from firmware_host.devices.messages import Imu
from firmware_host.devices.vectornav import encode_binary
from firmware_host.links.base import LinkContext
from firmware_host.links.pulses import PulseCalibration, PulseConverter
from firmware_host.mavlink.ardusub import ArduSub
from firmware_host.mavlink.profiles import ProfileSpec
from firmware_host.runtime.prepare import prepare_loop_spec

LOOP_SPECS = {link: prepare_loop_spec(scenario(link=link).config, start=True) for link in ("serial", "mavlink")}
ANGLES, RATES = (0.3, -0.4, 2.5), (0.125, -0.25, 0.5)
PRESSURE = dialect.MAVLink_scaled_pressure2_message(0, 2000, 0, 900).pack(dialect.MAVLink(None, 1, 1))
every_link = pytest.mark.parametrize("link", LOOP_SPECS)


def packet(link, time_ms):
    if link == "serial":
        return encode_binary(Imu(quaternion_from_euler(*ANGLES), RATES, None, True, time_ms / 1e3))
    return dialect.MAVLink_attitude_message(time_ms, *ANGLES, *RATES).pack(dialect.MAVLink(None, 1, 1))


def inputs_after(link, reads, piece=None):
    """Each read comes 10 ms after the last, in pieces of this size."""
    kernel = Kernel(LOOP_SPECS[link].kernel_config)
    connected = LOOP_SPECS[link].link.connect(LinkContext(kernel, lambda *_: None, lambda _: None))
    for number, data in enumerate(reads):
        for start in range(0, len(data), piece or len(data)):
            connected.receive(0, data[start : start + (piece or len(data))], number * 10_000_000)
    return kernel.readings, bytes(ffi.buffer(kernel.readings)), kernel


@every_link
def test_a_tilted_pose_reaches_the_kernel(link):
    inputs, *_owner = inputs_after(link, [packet(link, time_ms) for time_ms in (500, 510, 518)])
    assert list(inputs.attitude) == pytest.approx(quaternion_from_euler(*ANGLES), abs=1e-7)
    assert (tuple(inputs.rate_radps), inputs.imu.valid) == (RATES, 1)
    assert inputs.imu.time_s == pytest.approx(0.018, abs=2e-5)


def test_what_comes_with_an_attitude_is_heard_too():
    inputs, *_owner = inputs_after("mavlink", [PRESSURE + packet("mavlink", 5) + PRESSURE])
    assert (inputs.imu.valid, inputs.depth_m) == (1, pytest.approx(9.8, abs=0.05))


@every_link
@given(data=st.data())
def test_it_is_the_same_a_byte_at_a_time(link, data):
    whole = st.integers(0, 3000).map(lambda time_ms: packet(link, time_ms))
    cut = st.tuples(whole, st.integers(1, 39)).map(lambda pair: pair[0][: pair[1]])
    flipped = st.tuples(whole, st.integers(0, 39)).map(
        lambda pair: bytes(byte ^ (place == pair[1]) for place, byte in enumerate(pair[0]))
    )
    piece = whole | cut | flipped | st.just(PRESSURE) | st.binary(min_size=1, max_size=60)
    reads = data.draw(st.lists(st.lists(piece, min_size=1, max_size=3).map(b"".join), max_size=8))
    assert inputs_after(link, reads)[1] == inputs_after(link, reads, piece=1)[1]


def test_overrides_on_any_channel_are_what_pymavlink_sends():
    pulses = PulseCalibration.from_spans([2, 8, 15], [1500, 1400, 1100], [400, -300, 800], [20, 30], max_rps=10)
    meter = PulseConverter(pulses, 1)
    meter.command.plane_rad[0:2], meter.command.propeller_rps = [math.radians(10), math.radians(30)], 2.5
    channels = [65535, 65535, 1700, *5 * [65535], 1100, *6 * [0], 1300, 0, 0]
    wanted = dialect.MAVLink_rc_channels_override_message(7, 9, *channels).pack(dialect.MAVLink(None, 255, 191))
    assert ArduSub(ProfileSpec(pulses, (7, 9), 255, 20)).encoder(Sender(255, 191), meter)() == wanted


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_command_that_is_no_number_gives_neutral(value):
    meter = PulseConverter(PulseCalibration.from_spans([0, 1], [1510, 1500], [400, 500], [20], max_rps=10), 4)
    meter.command.plane_rad[0] = meter.command.propeller_rps = value
    assert meter.compute_widths() == [6040, 6000]


def test_a_calibration_that_runs_past_zero_stays_hard_over():
    meter = PulseConverter(PulseCalibration.from_spans([0, 1], [900, 1500], [1000, 500], [20], max_rps=10), 1)
    meter.command.plane_rad[0] = math.radians(-20)
    assert meter.compute_widths() == [1, 1500]
