import json
import math

import pytest
from pymavlink.dialects.v20 import common as mav
from pymavlink.dialects.v20 import development
from pymavlink.mavutil import mode_mapping_sub, mode_string_v10
from scipy.spatial.transform import Rotation

from firmware_host.ground.loop_client import LoopEnded
from firmware_host.service.actions import render_actions

ACCEPTED, DENIED = mav.MAV_RESULT_ACCEPTED, mav.MAV_RESULT_DENIED
# A degree at 45° on WGS 84, from published tables.
LATITUDE_M, LONGITUDE_M = 111_132, 78_847


def test_telemetry_at_a_tilted_pose(rig):
    rig.euler, rig.velocity = (0.2, -0.1, -2.0), (2.0, 0.1, 0.0)
    rig.start()
    rig.run(5)
    heartbeat, attitude = rig.all("HEARTBEAT")[-1], rig.all("ATTITUDE")[-1]
    local, world = rig.all("LOCAL_POSITION_NED")[-1], rig.all("GLOBAL_POSITION_INT")[-1]
    assert (heartbeat.type, heartbeat.get_srcComponent(), heartbeat.base_mode & 128) == (12, 1, 128)
    assert (attitude.roll, attitude.pitch, attitude.yaw) == pytest.approx(rig.euler)
    ned = Rotation.from_euler("xyz", rig.euler).apply(rig.velocity)
    assert (local.vx, local.vy, local.vz) == pytest.approx(ned, abs=1e-3)
    assert (world.vx, world.vy, world.vz) == pytest.approx(100 * ned, abs=1)
    assert local.x < -3 and local.y < -7
    assert (world.lat / 1e7 - 45) * LATITUDE_M == pytest.approx(local.x, abs=0.02)
    assert (world.lon / 1e7 - 10) * LONGITUDE_M == pytest.approx(local.y, abs=0.02)
    assert (world.relative_alt, world.hdg) == pytest.approx((-50_000, 24_541), abs=5)
    named = {message.name: message.value for message in rig.all("NAMED_VALUE_FLOAT")}
    assert (named["XTRACK_Y"], named["PROGRESS"]) == (0, 0)  # it is still turning to join its path
    assert named["L1_YAW"] != 0
    hud = rig.all("VFR_HUD")[-1]
    assert (hud.groundspeed, hud.climb, hud.alt) == pytest.approx((math.hypot(*ned[:2]), -ned[2], -50), abs=0.01)
    assert (hud.heading, rig.all("EXTENDED_SYS_STATE")[-1].landed_state) == (245, mav.MAV_LANDED_STATE_IN_AIR)
    assert len(rig.all("ATTITUDE")) == pytest.approx(50, abs=2)


def test_without_an_origin_there_is_no_global_position_and_it_says_why(make_rig):
    rig = make_rig(origin=None)
    rig.run(1)
    assert rig.all("LOCAL_POSITION_NED") and not rig.all("GLOBAL_POSITION_INT")
    assert rig.upload([(45.01, 10, -50)], frame=3) == mav.MAV_MISSION_UNSUPPORTED_FRAME
    assert "[origin]" in rig.text


def test_a_silent_loop_is_not_reported_as_flying(rig):
    rig.silent = True
    rig.run(2.1)
    rig.heard.clear()
    rig.run(2)
    assert {message.get_type() for message in rig.heard} == {"HEARTBEAT"}
    assert rig.heard[-1].system_status == mav.MAV_STATE_EMERGENCY
    rig.port.close()
    with pytest.raises(LoopEnded):
        rig.station.step()


def test_a_lost_sensor_shows_in_health_and_forbids_arming(rig):
    bits = mav.MAV_SYS_STATUS_SENSOR_ABSOLUTE_PRESSURE | mav.MAV_SYS_STATUS_PREARM_CHECK
    rig.run(1)
    assert rig.all("SYS_STATUS")[-1].onboard_control_sensors_health & bits == bits
    rig.depth_m = math.nan
    rig.run(4.5)
    assert rig.all("SYS_STATUS")[-1].onboard_control_sensors_health & bits == 0
    assert (rig.arm(), rig.mode, rig.text) == (DENIED, "disarmed", "arm refused: depth_stale")
    assert rig.upload([(2000, 0, 50)]) == mav.MAV_MISSION_ERROR


def test_each_command_reaches_its_mode(rig):
    for command, mode in [
        ((mav.MAV_CMD_COMPONENT_ARM_DISARM, 1), "ready"),
        ((mav.MAV_CMD_MISSION_START,), "follow"),
        ((mav.MAV_CMD_COMPONENT_ARM_DISARM, 1), "follow"),  # arming again must not stop it
        ((mav.MAV_CMD_DO_PAUSE_CONTINUE, 0), "hold"),
        ((mav.MAV_CMD_DO_PAUSE_CONTINUE, 1), "follow"),
        ((mav.MAV_CMD_NAV_LAND,), "surface"),
        ((mav.MAV_CMD_DO_SET_MODE, 1, 4, 1), "stop"),
        ((mav.MAV_CMD_COMPONENT_ARM_DISARM, 0), "disarmed"),
    ]:
        assert (rig.command(*command), rig.mode) == (ACCEPTED, mode)


@pytest.mark.parametrize("as_command", [True, False], ids=["DO_SET_MODE", "SET_MODE"])
def test_ardusubs_numbers_are_obeyed_and_so_are_the_heartbeats(rig, as_command):
    def choose(number):
        if as_command:
            return rig.command(mav.MAV_CMD_DO_SET_MODE, 1, number), rig.mode
        return rig.ask(rig.mav.set_mode_encode(1, 1, number), "COMMAND_ACK").result, rig.mode

    numbers, shown = {name: number for number, name in mode_mapping_sub.items()}, {}
    rig.arm()
    for name, mode in (("AUTO", "follow"), ("POSHOLD", "hold"), ("SURFACE", "surface"), ("MANUAL", "stop")):
        assert choose(numbers[name]) == (ACCEPTED, mode)
        rig.run(0.1)
        shown[mode] = rig.all("HEARTBEAT")[-1].custom_mode
    assert shown == {"follow": 0x4040000, "hold": 0x3040000, "surface": 0x6040000, "stop": 0x1040000}
    assert [choose(number) for number in shown.values()] == [(ACCEPTED, mode) for mode in shown]
    assert [choose(numbers[name]) for name in ("GUIDED", "STABILIZE")] == 2 * [(mav.MAV_RESULT_UNSUPPORTED, "stop")]


def test_each_of_qgroundcontrols_buttons_does_what_it_says(rig):
    rig.arm()
    done = {
        entry["label"]: (rig.command(entry["mavCmd"]), rig.mode) for entry in json.loads(render_actions())["actions"]
    }
    assert done == {"Start": (ACCEPTED, "follow"), "Hold": (ACCEPTED, "hold"), "Surface": (ACCEPTED, "surface")}


def test_the_heartbeat_can_show_ardusubs_numbers(make_rig):
    rig = make_rig(ground_station={"mode_numbers": "ardusub"})
    rig.start()
    rig.run(0.1)
    assert mode_string_v10(rig.all("HEARTBEAT")[-1]) == "AUTO"


def test_the_modes_are_named_one_at_a_time(rig):
    rig.parser, names = development.MAVLink(None), {}
    for index in range(1, 6):
        assert rig.command(mav.MAV_CMD_REQUEST_MESSAGE, 435, index) == ACCEPTED
        (mode,) = rig.all("AVAILABLE_MODES")
        assert (mode.mode_index, mode.number_modes) == (index, 5)
        names[mode.custom_mode] = mode.mode_name
    rig.start()
    rig.run(0.1)
    assert names[rig.all("HEARTBEAT")[-1].custom_mode] == "Mission"


@pytest.mark.parametrize("sub_mode", [1, 3, 4, 6])
def test_no_mode_arms_the_vehicle(rig, sub_mode):
    assert (rig.command(mav.MAV_CMD_DO_SET_MODE, 1, 4, sub_mode), rig.mode) == (DENIED, "disarmed")
    assert "not armed" in rig.text


def test_what_is_not_for_us_or_not_understood_orders_nothing(rig):
    rig.send(rig.mav.command_long_encode(2, 1, mav.MAV_CMD_COMPONENT_ARM_DISARM, 0, 1, 0, 0, 0, 0, 0, 0))
    assert not rig.all("COMMAND_ACK")
    for command in (mav.MAV_CMD_COMPONENT_ARM_DISARM, mav.MAV_CMD_REQUEST_MESSAGE, mav.MAV_CMD_NAV_TAKEOFF):
        assert rig.command(command, math.nan) == mav.MAV_RESULT_UNSUPPORTED
    assert not rig.orders


def test_an_order_that_the_loop_discards_is_reported_as_failed(rig):
    rig.deaf = True
    assert rig.arm(wait_s=2.2) == mav.MAV_RESULT_FAILED
    assert rig.set("SPEED_MPS", 3, wait_s=2.2) == 2
    rig.deaf = False
    assert rig.set("SPEED_MPS", 3) == 3


def test_message_rates_can_be_changed_within_a_bound(rig):
    for interval_us, count in ((1, 20), (-1, 0), (0, 10)):
        assert rig.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, 30, interval_us) == ACCEPTED
        rig.heard.clear()
        rig.run(1)
        assert len(rig.all("ATTITUDE")) == pytest.approx(count, abs=1)


def test_a_fix_moves_the_estimate(rig):
    def fix(kind):
        rig.send(rig.mav.gps_input_encode(0, 0, 0, 0, 0, kind, 450_010_000, 99_990_000, *[0] * 7, 2.5, 0, 9))

    fix(mav.GPS_FIX_TYPE_NO_FIX)
    assert not rig.orders
    fix(mav.GPS_FIX_TYPE_3D_FIX)
    estimate = rig.kernel.outputs.estimate
    assert list(estimate.position_m)[:2] == pytest.approx([LATITUDE_M / 1000, -LONGITUDE_M / 1000], abs=0.01)
    assert rig.orders[0]["error_m"] == 2.5


@pytest.mark.parametrize(("preset", "count"), [("paper", 14), ("extended", 8)])
def test_every_listed_parameter_can_be_read_and_changes_the_kernel(make_rig, preset, count):
    rig = make_rig(controller={"preset": preset})
    rig.send(rig.mav.param_request_list_encode(1, 0))
    listed = rig.all("PARAM_VALUE")
    assert [(entry.param_index, entry.param_count) for entry in listed] == [(n, count) for n in range(count)]
    for entry in listed:
        assert rig.ask(rig.mav.param_request_read_encode(1, 1, b"", entry.param_index), "PARAM_VALUE")
        wanted = {"ADAPTATION": 0, "FS_MAX_DEPTH_M": 90}.get(entry.param_id, entry.param_value * 2 or 7)
        assert rig.set(entry.param_id, wanted) == wanted
    config = rig.config
    assert (config.vehicle.speed_mps, config.control.adaptation, config.guidance.target_gain) == (4, 0, 2)
    assert (config.supervisor.max_depth_m, config.supervisor.min_altitude_m) == (90, 7)
    if preset == "paper":
        assert list(config.control.paper.autopilot.proportional) == pytest.approx([math.radians(6000)] * 2)


@pytest.mark.parametrize(
    ("name", "inside", "outside"),
    [
        ("GUID_APPROACH_M", 1000, 1000.1),
        ("GUID_APPROACH_M", 62.5, 62.4),
        ("GUID_ATT_GAIN", 0.4, 0.401),
        ("SPEED_MPS", 0.6, 0.59),
        ("SPEED_MPS", 3, math.nan),
        ("SPEED_MPS", 3, math.inf),
        ("ADAPTATION", 0, 0.5),
        ("FS_MAX_DEPTH_M", 0, -1),
    ],
)
def test_a_value_out_of_range_is_answered_with_the_value_in_force(rig, name, inside, outside):
    assert rig.set(name, inside) == pytest.approx(inside)
    assert rig.set(name, outside) == pytest.approx(inside)
    assert f"{name} not set: must be" in rig.text
    assert len(rig.orders) == 1


def test_depth_limits_cannot_cross_and_zero_lifts_one(rig):
    assert rig.set("FS_MAX_DEPTH_M", 80) == 80
    assert (rig.set("FS_MIN_DEPTH_M", 80), rig.set("FS_MIN_DEPTH_M", 79)) == (0, 79)
    assert (rig.set("FS_MAX_DEPTH_M", 0), rig.config.supervisor.max_depth_m) == (0, math.inf)


def test_a_new_gain_is_blended_in(rig):
    rig.euler, rig.velocity = (0, 0, 0.005), (2.0, 0, 0)
    rig.start()
    rig.run(6)

    def planes():
        return list(rig.kernel.outputs.command.plane_rad)

    before = planes()
    rig.set("YAW_KP", 12_000)
    soon = math.dist(before, planes())
    rig.run(4)
    assert soon < 0.03 * math.dist(before, planes())


@pytest.mark.parametrize(("speed_mps", "result", "in_force"), [(3, ACCEPTED, 3), (99, DENIED, 2)])
def test_the_speed_can_be_changed_by_a_command(rig, speed_mps, result, in_force):
    assert (rig.command(mav.MAV_CMD_DO_CHANGE_SPEED, 1, speed_mps, -1), rig.config.vehicle.speed_mps) == (
        result,
        in_force,
    )
