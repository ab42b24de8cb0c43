import struct

import numpy as np
import pytest
from flying import fly, scenario
from wired import Wired

from ctrl_core.kernel.binding import Kernel, hazard_names, lib
from firmware_host.devices.mavlink import dialect, pack_values
from firmware_host.links.base import LinkContext
from firmware_host.runtime.prepare import prepare_loop_spec

PX4 = {"mavlink__autopilot": "px4"}
RATES = {**PX4, "mavlink__command": "rates"}
ACTUATORS = {**PX4, "mavlink__accept": ["no_actuator_timeout"]}
FIXES = {"sensors__fix": {"rate_hz": 5}}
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


def set_to(**parameters):
    return {"plant__autopilot__parameters": parameters}


ON_46 = {"plant__autopilot__version": [4, 6, 0]}
STICK = {"plant__autopilot__sticks_us": 6 * [1900]}
REMUS = {"vehicle": "remus100", "speed_mps": 1.5, "controller__period_s": 0.05}
TRIMMED = {"outputs__propeller": {"channel": 5, "stop_us": 1100}}


@pytest.mark.parametrize(
    ("changes", "risk", "named"),
    [
        (set_to(FS_PILOT_INPUT=0), "pilot_failsafe_off", "FS_PILOT_INPUT"),
        (set_to(FS_PILOT_TIMEOUT=5.5), "slow_failsafe", "FS_PILOT_TIMEOUT"),
        ({"plant__autopilot__version": [4, 1, 1]}, "old_firmware", "4.5"),
        ({"outputs__propeller": {"channel": 6}}, "channels_above_6", "sixth"),
        (set_to(SIM_RC_FAIL=0), "radio_receiver", "unplug"),
        (set_to(RC_OVERRIDE_TIME=-1), "overrides_linger", "RC_OVERRIDE_TIME is -1"),
        (set_to(RC_OVERRIDE_TIME=5.5), "overrides_linger", "RC_OVERRIDE_TIME is 5.5"),
        (set_to(RC3_TRIM=1100), "trim_not_neutral", "RC3_TRIM is 1100"),
        ({**set_to(RC3_TRIM=1100), **ON_46}, "trim_not_neutral", "set it to 1500"),
        ({**set_to(RC6_TRIM=1500), **TRIMMED}, "trim_not_neutral", "set it to 1100"),
        ({**TRIMMED, **ON_46}, "trim_not_neutral", "make 1500 its neutral"),
        (set_to(SERVO12_FUNCTION=82), "mixer_outputs", "SERVO12_FUNCTION to 0"),
        (set_to(FRAME_CONFIG=2), "mixer_outputs", "SERVO7_FUNCTION, SERVO8_FUNCTION to 0 and FRAME_CONFIG to 7"),
        ({"mavlink__depth": "position"}, "z_is_not_depth", "wherever its filter started"),
        (PX4, "no_actuator_timeout", "for ever"),
        ({**ACTUATORS, **set_to(PWM_MAIN_DIS6=1000)}, "disarmed_not_neutral", "PWM_MAIN_DIS6 to 1500"),
        ({**ACTUATORS, **set_to(PWM_MAIN_FAIL1=1000)}, "disarmed_not_neutral", "PWM_MAIN_FAIL1 to 1500"),
        ({**ACTUATORS, "controller__period_s": 0.004}, "command_flood", "200 Hz"),
        ({**RATES, **set_to(COM_OBL_RC_ACT=0)}, "offboard_loss_keeps_running", "COM_OBL_RC_ACT"),
        ({**RATES, **set_to(UUV_THRUST_SAT=0.1)}, "thrust_clipped", "to 10%"),
        ({**RATES, **set_to(EKF2_EV_CTRL=13)}, "z_is_not_depth", "EKF2_EV_CTRL"),
    ],
)
def test_a_risk_forbids_arming_until_it_is_accepted_by_name(changes, risk, named):
    refused = beside(**changes).run(2)
    assert (refused.mode, refused.rig.plant.condition) == ("disarmed", "held")
    assert f'add "{risk}" to mavlink.accept' in refused.said and named in refused.said
    assert beside(**changes | {"mavlink__accept": [risk, *changes.get("mavlink__accept", [])]}).run(2).mode == "follow"


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"mavlink__own_system": 200}, "only from system 255"),
        (set_to(SERVO3_FUNCTION=0), "SERVO3_FUNCTION is 0"),
        (set_to(RC_OVERRIDE_TIME=0), "turns overrides off"),
        ({**ACTUATORS, **set_to(PWM_MAIN_FUNC2=202)}, "set it to 302"),
        ({**RATES, **set_to(CA_AIRFRAME=7)}, "no control surfaces"),
        ({**RATES, **set_to(EKF2_HGT_REF=0)}, "not a depth"),
        ({**REMUS, **ON_46, "outputs__abort": {"channel": 3, "on_timeout": True}}, "RC4_TRIM set to 2000"),
        (set_to(SCHED_LOOP_RATE=10), "lengthen controller.period_s"),
    ],
)
def test_a_set_up_that_cannot_work_is_named(changes, named):
    wired = beside(**changes).run(2)
    assert wired.mode == "disarmed"
    assert named in wired.said


def test_a_spare_output_that_a_reboot_would_give_back_to_the_mixer_is_refused():
    wired = beside(**REMUS)
    wired.rig.devices._parameters["FRAME_CONFIG"] = 1  # as if the functions had been cleared since it booted
    assert wired.run(2).mode == "disarmed" and "a reboot would give" in wired.said


@pytest.mark.parametrize(
    ("changes", "centred_by"),
    [
        ({}, "time-out"),
        (TRIMMED, "time-out"),
        (RATES, "time-out"),
        (ACTUATORS, None),
        ({"outputs__propeller": {"channel": 6}, "mavlink__accept": ["channels_above_6"]}, None),
        ({**STICK, "mavlink__accept": ["radio_receiver"]}, None),
        ({**STICK, **ON_46, "mavlink__accept": ["radio_receiver"]}, None),
        ({**set_to(RC6_TRIM=1100), "mavlink__accept": ["trim_not_neutral"]}, None),
    ],
)
def test_what_a_dead_companion_leaves_running(changes, centred_by):
    assert beside(**BEND, **changes).run(10).rig.settle_actuators() == centred_by


@pytest.mark.parametrize("on_timeout", [False, True])
def test_ardusubs_time_out_fires_the_abort_only_if_it_is_meant_to(on_timeout):
    wired = beside(**REMUS, outputs__abort={"channel": 3, "on_timeout": on_timeout}).run(3)
    assert (wired.mode, wired.truth.aborted) == ("follow", False)
    wired.rig.settle_actuators()
    assert wired.truth.aborted == on_timeout


@pytest.mark.parametrize("profile", [{}, ACTUATORS, RATES], ids=["ardusub", "px4 actuators", "px4 rates"])
def test_disarming_the_autopilot_stops_the_propeller(profile):
    wired = beside(**profile, faults=[{"kind": "disarm", "at_s": 2}]).run(2)
    assert wired.rig.plant.c.actuators.command.propeller_rps > 0
    assert (wired.run(2.5).mode, wired.rig.plant.c.actuators.command.propeller_rps) == ("disarmed", 0)


def test_an_ardusub_that_was_never_armed_or_that_disarmed_itself_is_no_order_to_stop():
    assert beside(plant__autopilot__armed=False).run(4).mode == "follow"
    wired = beside(faults=[{"kind": "corrupt", "target": "mavlink", "share": 1, "at_s": 1, "for_s": 4}]).run(10)
    assert not wired.rig.devices._armed and wired.mode != "disarmed"


def test_commands_that_move_nothing_are_found_out():
    wired = beside(**BEND).run(3)
    wired.rig.devices._parameters["SYSID_MYGCS"] = 7  # now they are dropped without a word
    wired.kernel.config.vehicle.speed_mps = 6
    assert ("stop", "actuator_link") in [(event.get("mode"), event.get("reason")) for event in wired.run(6).events]
    assert "does not follow its command" in wired.said


def error_m(wired):
    return np.hypot(*np.subtract(list(wired.kernel.outputs.estimate.position_m), list(wired.truth.position_m))[:2])


def fix_age_s(wired):
    return wired.now() / 1e9 - wired.kernel.readings.fix.time_s


@pytest.mark.parametrize("fixes", [{}, FIXES], ids=["reckoning", "with fixes"])
def test_a_reboot_moves_nothing_and_the_rates_are_asked_for_again(fixes):
    wired = beside(**fixes, faults=[{"kind": "reboot", "at_s": 20}]).run(45)
    asked = [m.param2 for m in parsed(wired, "COMMAND_LONG") if m.command == 511 and m.param1 == 30]
    assert asked == [50_000, 50_000]
    assert "rebooted" in wired.said
    assert wired.rig.devices._estimator.origin_m[0] > 39
    assert (wired.mode, fix_age_s(wired) < 1) == ("follow", bool(fixes))
    assert error_m(wired) < (0.2 if fixes else 2)


@pytest.mark.parametrize(("format", "north_m"), [(1, 0), (2, 111.1)])
def test_from_format_2_the_autopilots_frame_is_placed_by_our_origin(format, north_m):
    place = {"latitude_deg": 45, "longitude_deg": 10}
    loop_spec = prepare_loop_spec(scenario(link="mavlink", format=format, origin=place).config, start=False)
    kernel = Kernel(loop_spec.kernel_config)
    link = loop_spec.link.connect(LinkContext(kernel, lambda *_: None, lambda _: None))
    for kind, values in (
        (dialect.MAVLink_ekf_status_report_message, (0, 0, 0, 0, 0, 831, 0)),
        (dialect.MAVLink_gps_global_origin_message, (450_010_000, 100_000_000, 0, 0)),
        (dialect.MAVLink_local_position_ned_message, (0, 5, 7, 0, 0, 0, 0)),
    ):
        link.receive(0, pack_values(kind, 0, 1, 1, values), 0)
    assert list(kernel.readings.fix_m) == pytest.approx([north_m + 5, 7], abs=0.1)


def test_a_rate_that_is_refused_is_asked_for_again_lower():
    wired = beside(controller__period_s=0.005, **set_to(SCHED_LOOP_RATE=200)).run(7)
    assert "ATTITUDE at 200 Hz was refused; asking for 140" in wired.said and "arrives at" not in wired.said
    assert (wired.mode, wired.kernel.outputs.status.hazards) == ("follow", 0)


@pytest.mark.parametrize("profile", [{}, ACTUATORS], ids=["ardusub", "px4"])
def test_its_dead_reckoning_is_neither_a_fix_nor_a_dvl(profile):
    lost = [{"kind": "dropout", "target": target, "at_s": 2, "for_s": 20} for target in ("dvl", "fix")]
    wired = beside(**profile, **FIXES, faults=lost).run(16)
    assert wired.rig.devices._estimator.has_position(wired.now())
    assert fix_age_s(wired) > 5 and "dvl_stale" in hazard_names(wired.kernel.outputs.status.hazards)
    assert (wired.run(12).mode, wired.kernel.outputs.status.hazards) == ("follow", 0)
    assert fix_age_s(wired) < 1


def test_a_position_from_a_dvl_alone_only_says_where_we_start():
    wired = beside(path__control_points=[[70, 80, 50], [900, 80, 50]]).run(10)
    assert fix_age_s(wired) > 8 and error_m(wired) < 0.1


def test_a_leak_message_surfaces_the_vehicle():
    assert beside(faults=[{"kind": "leak", "at_s": 1}]).run(4).mode == "surface"


def test_a_leak_that_was_announced_before_a_restart_is_not_missed():
    wired = beside(faults=[{"kind": "leak", "at_s": 1}]).run(4).restart()
    for _ in range(25):
        assert wired.run(1).mode == "disarmed"
    assert hazard_names(wired.kernel.outputs.status.hazards) == ["leak"]


def test_a_dry_restart_does_not_wait_for_a_leak():
    wired = beside().run(4)
    wired.rig.settle_actuators()
    wired.restart().run(3)
    assert wired.kernel.equipment.actuators_ready


@pytest.mark.parametrize("component", [1, 194])
def test_ranges_come_from_any_component_and_invalid_ones_are_dropped(component):
    invalid = {"kind": "invalid", "target": "dvl", "at_s": 2, "for_s": 7}
    wired = beside(plant__autopilot__range_component=component, failsafes__min_altitude_m=10, faults=[invalid]).run(9)
    assert (wired.mode, wired.kernel.readings.altitude_m) == ("follow", pytest.approx(wired.truth.altitude_m, abs=0.1))
    assert "min_altitude_m is not being watched" in wired.said
    assert "ranges are back" in wired.run(2).said


def test_it_turns_back_while_the_battery_can_still_take_it_home():
    """A per cent a second, straight out: at 60 % the way home would leave just the reserve."""
    wired = beside(mavlink__reserve_percent=20, plant__autopilot__endurance_s=100)
    assert not wired.run(39).kernel.equipment.battery_low
    assert "battery" in hazard_names(wired.run(10).kernel.outputs.status.hazards)


@pytest.mark.parametrize(
    ("changes", "mode"),
    [
        ({"format": 2, "plant__autopilot__battery_percent": 20}, "disarmed"),
        ({"format": 2, "plant__autopilot__battery_percent": 21}, "follow"),
        ({"format": 1, "plant__autopilot__battery_percent": 5}, "follow"),
        ({"mavlink__min_voltage_v": 15.1, "plant__autopilot__battery_percent": 50}, "disarmed"),
        ({"mavlink__min_voltage_v": 14.9, "plant__autopilot__battery_percent": 50}, "follow"),
    ],
)
def test_a_flat_battery_forbids_arming(changes, mode):
    assert beside(**changes).run(3).mode == mode


def test_other_systems_and_components_are_not_listened_to():
    wired = beside().run(3)
    for address in ((2, 1), (1, 100)):
        wired.inbox.append((0, pack_values(dialect.MAVLink_attitude_message, 0, *address, (0, 1, 1, 1, 1, 1, 1))))
        wired.inbox.append((0, pack_values(dialect.MAVLink_heartbeat_message, 0, *address, (0, 2, 12, 0, 4, 3))))
    said = wired.said
    assert (wired.run(2).mode, wired.said) == ("follow", said)


@pytest.mark.parametrize(("yaw_rad", "valid"), [(9.9, True), (10.1, False), (float("nan"), False)])
def test_an_absurd_angle_makes_the_attitude_invalid(yaw_rad, valid):
    loop_spec = prepare_loop_spec(scenario(link="mavlink").config, start=True)
    kernel = Kernel(loop_spec.kernel_config)
    link = loop_spec.link.connect(LinkContext(kernel, lambda *_: None, lambda _: None))
    assert link.receive(0, pack_values(dialect.MAVLink_attitude_message, 0, 1, 1, (0, 0, 0, yaw_rad, 0, 0, 0)), 0)
    assert kernel.readings.imu.valid == valid


def test_the_real_ardusub_log_goes_through_the_driver(reference):
    loop_spec = prepare_loop_spec(scenario(link="mavlink", pressure__surface_pa=101_480).config, start=True)
    kernel, events = Kernel(loop_spec.kernel_config), []
    link = loop_spec.link.connect(LinkContext(kernel, lambda *_: None, events.append))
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
    assert all(f'"{risk}"' in refusals for risk in ("old_firmware", "trim_not_neutral", "mixer_outputs"))
    assert "radio_receiver" not in refusals
    assert (kernel.outputs.status.mode, kernel.outputs.status.hazards) == (0, 1 << lib.PM_HAZARD_ACTUATOR_LINK)
