import struct

import numpy as np
import pytest
from flying import fly, scenario
from wired import Wired

from ctrl_core.kernel.binding import Kernel, lib
from firmware_host.devices.mavlink import dialect, pack_values
from firmware_host.links.base import Hooks
from firmware_host.runtime.prepare import prepare_flight

PX4 = {"mavlink__autopilot": "px4"}
RATES = {**PX4, "mavlink__command": "rates"}
ACTUATORS = {**PX4, "mavlink__accept": ["no_actuator_timeout"]}
BEND = {"path__control_points": [[0, 0, 50], [150, 0, 50], [300, 0, 53], [700, 100, 60]], "speed_mps": 4.0}


def beside(**changes):
    return Wired(link="mavlink", **changes)


def parsed(wired, name):
    """What was sent, as pymavlink's own parser reads it."""
    return [m for m in dialect.MAVLink(None).parse_buffer(b"".join(wired.sent)) if m.get_type() == name]


@pytest.mark.parametrize("profile", [{}, ACTUATORS, RATES], ids=["ardusub", "px4 actuators", "px4 rates"])
def test_each_profile_flies_as_the_law_does_without_a_wire(profile):
    wired = beside(**BEND, **profile).run(100)
    assert wired.mode == "follow"
    expected = fly(**BEND, duration_s=wired.truth.time_s)["tracking"]["max_depth_m"]
    assert wired.truth.position_m[2] == pytest.approx(expected, abs=0.1)
    assert expected > 53


def test_overrides_touch_only_our_channels_and_end_at_neutral():
    wired = beside(**BEND).run(20)
    wired.loop.run(lambda: False)
    *_, flying, last = parsed(wired, "RC_CHANNELS_OVERRIDE")
    assert (flying.get_srcSystem(), flying.target_system, flying.chan6_raw) == (255, 1, 1550)
    assert flying.chan5_raw == round(1500 + 490 * np.degrees(wired.kernel.outputs.command.plane_rad[4]) / 30)
    assert [getattr(last, f"chan{n}_raw") for n in range(1, 11)] == 6 * [1500] + [65535, 65535, 0, 0]


@pytest.mark.parametrize(
    ("changes", "risk"),
    [
        ({"plant__autopilot__parameters": {"FS_PILOT_INPUT": 0}}, "pilot_failsafe_off"),
        ({"plant__autopilot__parameters": {"FS_PILOT_TIMEOUT": 5.5}}, "slow_failsafe"),
        ({"plant__autopilot__version": [4, 1, 1]}, "old_firmware"),
        ({"outputs__propeller": {"channel": 6}}, "channels_above_6"),
        (PX4, "no_actuator_timeout"),
        ({**RATES, "plant__autopilot__parameters": {"COM_OBL_RC_ACT": 0}}, "offboard_loss_keeps_running"),
    ],
)
def test_a_risk_forbids_arming_until_it_is_accepted_by_name(changes, risk):
    refused = beside(**changes).run(4)
    assert (refused.mode, refused.rig.plant.condition) == ("disarmed", "held")
    assert f'add "{risk}" to mavlink.accept' in refused.said
    assert beside(**changes, mavlink__accept=[risk]).run(4).mode == "follow"


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"mavlink__own_system": 200}, "only from system 255"),
        ({"plant__autopilot__parameters": {"SERVO3_FUNCTION": 0}}, "SERVO3_FUNCTION is 0"),
    ],
)
def test_a_set_up_that_cannot_work_is_named(changes, named):
    wired = beside(**changes).run(4)
    assert wired.mode == "disarmed"
    assert named in wired.said


@pytest.mark.parametrize(
    ("changes", "centred_by"),
    [
        ({}, "time-out"),
        (RATES, "time-out"),
        (ACTUATORS, None),
        ({"outputs__propeller": {"channel": 6}, "mavlink__accept": ["channels_above_6"]}, None),
    ],
)
def test_what_a_dead_companion_leaves_running(changes, centred_by):
    assert beside(**BEND, **changes).run(20).rig.run_out() == centred_by


def test_commands_that_move_nothing_are_found_out():
    wired = beside(**BEND).run(3)
    wired.rig.peer._parameters["SYSID_MYGCS"] = 7  # now they are dropped without a word
    wired.kernel.c.config.speed_mps = 6
    assert ("stop", "actuator_link") in [(event.get("mode"), event.get("reason")) for event in wired.run(6).events]
    assert "does not follow its command" in wired.said


def test_rates_are_asked_for_again_after_a_reboot():
    wired = beside(faults=[{"kind": "reboot", "at_s": 5}]).run(12)
    asked = [m.param2 for m in parsed(wired, "COMMAND_LONG") if m.command == 511 and m.param1 == 30]
    assert asked == [50_000, 50_000]
    assert "rebooted" in wired.said


def test_a_rate_that_is_refused_is_measured_and_reported():
    wired = beside(controller__period_s=0.005, plant__autopilot__parameters={"SCHED_LOOP_RATE": 200}).run(5)
    assert "ATTITUDE arrives at 10 Hz; 200 Hz was asked for" in wired.said


def test_silence_without_a_position_is_coasted_through():
    wired = beside(faults=[{"kind": "invalid", "target": "dvl", "at_s": 5, "for_s": 10}]).run(20)
    assert [(e["kind"], e["hazard"]) for e in wired.events if "hazard" in e] == [
        ("hazard", "dvl_stale"),
        ("recovery", "dvl_stale"),
    ]
    assert wired.mode == "follow"


def test_a_leak_message_surfaces_the_vehicle():
    assert beside(faults=[{"kind": "leak", "at_s": 1}]).run(4).mode == "surface"


def test_other_systems_and_components_are_not_listened_to():
    wired = beside().run(3)
    for address in ((2, 1), (1, 100)):
        wired.inbox.append((0, pack_values(dialect.MAVLink_attitude_message, 0, *address, (0, 1, 1, 1, 1, 1, 1))))
        wired.inbox.append((0, pack_values(dialect.MAVLink_heartbeat_message, 0, *address, (0, 2, 12, 0, 4, 3))))
    said = wired.said
    assert (wired.run(2).mode, wired.said) == ("follow", said)


@pytest.mark.parametrize(("yaw_rad", "valid"), [(9.9, True), (10.1, False), (float("nan"), False)])
def test_an_absurd_angle_makes_the_attitude_invalid(yaw_rad, valid):
    flight = prepare_flight(scenario(link="mavlink"), start=True)
    kernel = Kernel(flight.image)
    link = flight.link.connect(Hooks(kernel, lambda *_: None, lambda _: None))
    assert link.receive(0, pack_values(dialect.MAVLink_attitude_message, 0, 1, 1, (0, 0, 0, yaw_rad, 0, 0, 0)), 0)
    assert kernel.inputs.imu.valid == valid


def test_the_real_ardusub_log_goes_through_the_driver(reference):
    flight = prepare_flight(scenario(link="mavlink", pressure__surface_pa=101_480), start=True)
    kernel, events = Kernel(flight.image), []
    link = flight.link.connect(Hooks(kernel, lambda *_: None, events.append))
    log, place, first_us, attitudes = reference("devices/captures/ardusub_411.tlog").read_bytes(), 0, None, 0
    while place < len(log):
        (time_us,), end = struct.unpack_from(">Q", log, place), place + 20 + log[place + 9]
        first_us = first_us or time_us
        if link.receive(0, frame := log[place + 8 : end], now_ns := 1000 * (time_us - first_us)):
            attitudes, attitude = attitudes + 1, dialect.MAVLink(None).decode(bytearray(frame))
            lib.pm_tick(kernel.c, now_ns / 1e9, 0)
            link.service(now_ns)
        place = end
    w, x, y, z = kernel.outputs.estimate.attitude
    assert attitudes == 3461
    assert np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)) == pytest.approx(attitude.yaw, abs=0.02)
    assert abs(kernel.outputs.estimate.position_m[2]) < 0.05
    # A thruster ROV on old firmware: every sensor is good, and it is rightly not armed.
    refusals = " ".join(next(e["refusals"] for e in reversed(events) if "refusals" in e))
    assert "SERVO1_FUNCTION is 33" in refusals
    assert "old_firmware" in refusals
    assert (kernel.outputs.status.mode, kernel.outputs.status.hazards) == (0, 1 << lib.PM_HAZARD_ACTUATOR_LINK)
