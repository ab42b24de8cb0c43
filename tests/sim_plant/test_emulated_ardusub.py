"""The emulated ArduSub is sent what the real firmware was sent, and must do what that was recorded doing."""

import struct

import pytest
from flying import plant_of, scenario

from firmware_host.devices.mavlink import MavlinkFrames
from sim_plant.emulator.ardusub import ArduSub

# SITL's vectored frame, with the first three outputs taken from it.
AS_RECORDED = {"FRAME_CONFIG": 1}
STICK = [1500, 1500, 1900]
SERVO_PERIOD_S = 0.25


def replayed(path, version=(4, 7, 0), armed=False, sticks_us=(), **parameters):
    """What the firmware said and what the emulator says, each as (seconds, message); and when the companion died."""
    settings = {"version": list(version), "armed": armed, "sticks_us": list(sticks_us)}
    flown = scenario(
        "lane-change",
        vehicle="remus100",
        speed_mps=1.5,
        link="mavlink",
        sensors__fix={"rate_hz": 5},
        plant__autopilot=settings | {"parameters": AS_RECORDED | parameters},
    )
    plant, real, ours, log, place, first_us, last_s = plant_of(flown), [], [], path.read_bytes(), 0, None, 0

    def send(port, data, is_imu=False):
        ours.append((plant.c.now_ns / 1e9, MavlinkFrames().feed(data)[0]))

    autopilot = ArduSub(flown.config, flown.world.plant.autopilot, plant, send)
    while place < len(log):
        (time_us,), end = struct.unpack_from(">Q", log, place), place + 20 + log[place + 9]
        first_us, (frame,), place = first_us or time_us, MavlinkFrames().feed(log[place + 8 : end]), end
        plant.advance(now_ns := 1000 * (time_us - first_us))
        if frame.system == 1:
            real.append((now_ns / 1e9, frame))
            autopilot.poll(now_ns)
        elif autopilot.receive(0, frame.raw, now_ns):
            last_s = now_ns / 1e9
    return real, ours, last_s


def said(side, number, *fields):
    return [(time_s, tuple(getattr(f.message(), name) for name in fields)) for time_s, f in side if f.id == number]


def changes(series):
    return [now for now, before in zip(series, [(0, None), *series], strict=False) if now[1] != before[1]]


def outputs(side, count=3):
    return said(side, 36, *(f"servo{n + 1}_raw" for n in range(count)))


@pytest.mark.parametrize(
    ("name", "set_up"),
    [
        ("disarmed-4.7", {}),
        ("armed-4.7", {"armed": True}),
        ("rc3-trim-1100-4.7", {"RC3_TRIM": 1100}),
        ("receiver-stick-4.7", {"sticks_us": STICK}),
        ("receiver-stick-4.6-patched", {"sticks_us": STICK, "version": (4, 6, 0)}),
        ("receiver-no-timeout-4.7", {"SIM_RC_FAIL": 0, "RC_OVERRIDE_TIME": -1}),
    ],
)
def test_after_the_companion_is_killed(reference, name, set_up):
    real, ours, died_s = replayed(reference(f"autopilots/captures/kill-{name}.tlog"), **set_up)

    def aftermath(series):
        return changes([entry for entry in series if entry[0] > died_s + 0.1])

    def alike(read, slack_s):
        (their_times, theirs), (times, values) = (zip(*aftermath(read(side)), strict=True) for side in (real, ours))
        assert values == theirs
        assert times[1:] == pytest.approx(their_times[1:], abs=slack_s)

    alike(outputs, 2 * SERVO_PERIOD_S)
    alike(lambda side: said(side, 65, "chancount"), 0)
    alike(lambda side: said(side, 0, "type", "autopilot", "base_mode", "custom_mode", "system_status"), 1)
    theirs, texts = ([t for t in said(side, 253, "text") if "heartbeat" not in t[1][0]] for side in (real, ours))
    assert texts == [(pytest.approx(time_s, abs=0.05), text) for time_s, text in theirs]


def test_the_mixer_drives_the_frames_other_outputs_once_armed(reference):
    real, ours, died_s = replayed(reference("autopilots/captures/kill-armed-4.7.tlog"), armed=True)
    theirs, widths = (next(w for time_s, w in outputs(side, 6) if time_s > died_s + 0.1) for side in (real, ours))
    assert widths == pytest.approx(theirs, abs=2 * 30)  # the firmware has a dead zone on each channel
    assert widths[4] == 1100


def test_overrides_reach_the_outputs_while_it_is_disarmed(reference):
    real, ours, _ = replayed(reference("autopilots/captures/overrides-4.7.tlog"))
    theirs, widths = ([entry[1] for entry in changes(outputs(side, 6))] for side in (real, ours))
    assert (widths, len(widths)) == (theirs, 7)


@pytest.mark.parametrize("minor", [6, 7])
def test_the_handshake(reference, minor):
    real, ours, _ = replayed(reference(f"autopilots/captures/handshake-4.{minor}.tlog"), version=(4, minor, 0))
    for asked in ((22, "param_id", "param_value", "param_type", "param_index"), (77, "command", "result")):
        theirs, answers = (sorted(entry[1] for entry in said(side, *asked)) for side in (real, ours))
        assert answers == theirs != []
    assert [said(side, 148, "flight_sw_version")[0][1][0] >> 16 for side in (real, ours)] == 2 * [0x400 + minor]
    assert said(ours, 193, "flags")[-1][1] == said(real, 193, "flags")[-1][1]
