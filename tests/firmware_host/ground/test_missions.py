import json
import math
from concurrent.futures import Future

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mav

from ctrl_core.files.toml import apply_overrides
from firmware_host.configuration.vehicle_config import parse_config

ACCEPTED, FENCE = mav.MAV_MISSION_ACCEPTED, mav.MAV_MISSION_TYPE_FENCE
ROUTE = [(2000, 0, 50), (4000, 1500, 60)]
CIRCLE = {"centre_m": [0.0, 0.0], "radius_m": 5000.0}
REMUS = {
    "format": 2,
    "vehicle": "remus100",
    "speed_mps": 1.5,
    "path": {"waypoints": [[0.0, 0.0, 4.0], [60.0, 0.0, 4.0]]},
    "controller": {"preset": "extended", "period_s": 0.05},
    "navigation": {},
    "failsafes": {},
}


def doing(command, *params):
    return {"point": (0, 0, 0), "frame": mav.MAV_FRAME_MISSION, "command": command, "params": (*params, 0, 0, 0, 0)[:4]}


def speed(speed_mps):
    return doing(mav.MAV_CMD_DO_CHANGE_SPEED, 1, speed_mps, -1)


def polygon(command, *corners):
    return [{"point": (*corner, 0), "command": command, "params": (len(corners), 0, 0, 0)} for corner in corners]


def circle(command, north, east, radius_m):
    return [{"point": (north, east, 0), "command": command, "params": (radius_m, 0, 0, 0)}]


def legs_of(rig):
    path = rig.kernel.c.path
    return [path.legs[number] for number in range(path.leg_count)]


def test_a_mission_reaches_the_loop_and_reads_back(rig):
    assert rig.upload(ROUTE) == ACCEPTED
    assert [rig.path_at(0)[0], rig.path_at(math.inf)[0]] == [pytest.approx(point) for point in ROUTE]
    assert rig.download() == [(20_000_000, 0, 50), (40_000_000, 15_000_000, 60)]


def test_global_waypoints(rig):
    assert rig.download()[1] == pytest.approx((45e7 + 3000 / 111_132 * 1e7, 10e7, -50), abs=2)
    assert rig.upload([(45, 10, -50), (45.02, 10.01, -70)], frame=3) == ACCEPTED
    assert rig.path_at(math.inf)[0] == pytest.approx([2222.7, 788.2, 70], abs=0.1)


@pytest.mark.parametrize(
    ("first", "frame", "flown"),
    [
        ((45, 10, 12), 3, False),
        ((0, 0, 0), 3, False),
        ((45, 10, -28), 3, False),
        ((45, 10, 0), 0, False),
        ((45, 10, -50), 0, True),
    ],
)
def test_the_home_item_is_not_flown(rig, first, frame, flown):
    assert rig.upload([{"point": first, "frame": 0}, (45.01, 10, -50), (45.02, 10, -50)], frame=frame) == ACCEPTED
    assert rig.path_at(0)[0] == pytest.approx([0 if flown else 1111.3, 0, 50], abs=0.1)
    assert ("home position" in rig.text, len(rig.download())) == (not flown, 3)


@pytest.mark.parametrize(
    ("points", "options", "reason"),
    [
        ([speed(2), (2000, 0, 50), (2050, 0, 100)], {}, "the leg to item 3 slopes at 45.0 deg"),
        ([(2000, 0, 100.1)], {}, "item 1 is deeper than 100 m"),
        ([(2000, 0, 19.9)], {}, "item 1 is shallower than 20 m"),
        ([(45.01, 10, 50)], {"frame": 3}, "give a negative altitude"),
        ([(2000, 0, 50), (5001, 0, 50)], {}, "item 2 is outside the fence"),
        ([(2000, 0, 50), (4990, 0, 50), (2000, 10, 50)], {}, "a turn would take the vehicle outside the fence"),
        ([(2000, 0, math.nan)], {}, "item 1: it has no depth"),
        ([speed(2)], {}, "no waypoint to go to"),
        ([(95, 0, -50)], {"frame": 3}, "out of range"),
        ([(2000, 0, 50), doing(mav.MAV_CMD_DO_JUMP, 1, 2)], {}, "item 2: command 177 (DO_JUMP)"),
        ([speed(99), (2000, 0, 50)], {}, "speed must be"),
        ([(2000, 0, 50), *circle(5003, 0, 0, 100)], {}, "item 2 is no part of a mission"),
    ],
)
def test_a_refusal_gives_its_reason_and_keeps_the_old_mission(make_rig, points, options, reason):
    rig = make_rig(failsafes={"min_depth_m": 20.0, "max_depth_m": 100.0, "fence": CIRCLE})
    old = rig.download()
    assert rig.upload(points, **options) != ACCEPTED
    assert reason in rig.text
    assert (rig.orders, rig.download()) == ([], old)


def test_waypoints_on_the_limits_are_accepted_from_a_start_beyond_them(make_rig):
    rig = make_rig(failsafes={"min_depth_m": 60.0, "max_depth_m": 100.0, "fence": CIRCLE})
    assert rig.upload([(2000, 0, 100), (4999, 0, 60)]) == ACCEPTED


def test_a_vehicle_under_way_is_not_sent_across_a_keep_out(make_rig):
    rig = make_rig(failsafes={"keep_out": [{"centre_m": [0.0, 1000.0], "radius_m": 100.0}], "frozen_s": 1e6})
    beyond = [(0, 2000, 50), (0, 4000, 50)]
    assert rig.upload(beyond) == ACCEPTED and "crosses a fence" in rig.text
    rig.start()
    assert rig.upload(beyond) == mav.MAV_MISSION_INVALID


@pytest.mark.parametrize(
    ("points", "mission_mps", "legs_mps"),
    [
        ([ROUTE[0], speed(3), ROUTE[1], speed(3)], 3, {0}),
        ([ROUTE[0], ROUTE[1], speed(3), (6000, 1500, 60)], 2, {0, 3}),
        ([speed(1.5), ROUTE[0], speed(3), ROUTE[1]], 2, {1.5, 3}),
    ],
)
def test_one_speed_is_the_missions_and_several_are_the_legs(rig, points, mission_mps, legs_mps):
    assert rig.upload(points) == ACCEPTED
    rig.run(0.1)
    assert (rig.config.vehicle.speed_mps, {leg.speed_mps for leg in legs_of(rig)}) == (mission_mps, legs_mps)


def test_a_survey_as_qgroundcontrol_sends_it_is_flown_and_followed(make_rig):
    rig = make_rig(flown=True, **REMUS)
    corners = {1: (5, 0), 4: (40, 0), 5: (40, 25), 7: (10, 25), 9: (-25, 25)}
    plan = [
        doing(mav.MAV_CMD_NAV_TAKEOFF),
        None,
        doing(206, 25, 0, 1),
        speed(1.8),
        None,
        None,
        doing(206),
        None,
        speed(1.2),
        None,
    ]
    plan = [
        item or {"point": (*corners[seq], 4), "params": (40 * (seq == 9), 0, 0, math.nan)}
        for seq, item in enumerate(plan)
    ]
    assert rig.upload([*plan, doing(mav.MAV_CMD_NAV_RETURN_TO_LAUNCH)], patience_s=1.2) == ACCEPTED
    rig.run(3)
    rig.start()
    reached, speeds, currents, rig.step_s = {}, {}, [], 0.5
    while rig.mode != "stop" and rig.now_s < 600:
        rig.heard.clear()
        rig.send(rig.mav.heartbeat_encode(mav.MAV_TYPE_GCS, 0, 0, 0, 0), wait_s=0.5)
        reached |= {message.seq: (rig.now_s, rig.track[-1]) for message in rig.all("MISSION_ITEM_REACHED")}
        currents += [(message.seq, message.mission_state) for message in rig.all("MISSION_CURRENT")]
        speeds |= dict(
            zip([seq for seq, _ in currents[-1:]], [hud.groundspeed for hud in rig.all("VFR_HUD")], strict=False)
        )
        assert "hazard" not in rig.text
    assert list(reached) == [*corners, 10] == list(dict.fromkeys(seq for seq, _ in currents))
    assert currents[-1] == (10, mav.MISSION_STATE_COMPLETE)
    for seq, corner in (corners | {10: (0, 0)}).items():
        assert math.dist(reached[seq][1][:2], corner) < 4
    assert reached[9][0] - reached[7][0] > 40 + 30 / 1.2
    assert (speeds[5], speeds[9]) == pytest.approx((1.8, 1.2), abs=0.2)
    assert rig.track[-1][2] < 1


def test_items_above_terrain_keep_an_altitude(make_rig):
    rig = make_rig(**REMUS)
    assert rig.upload([(45.001, 10, 5), (45.002, 10, 5)], frame=mav.MAV_FRAME_GLOBAL_TERRAIN_ALT) == ACCEPTED
    assert {leg.altitude_m for leg in legs_of(rig)} == {5}
    assert 0 < rig.config.supervisor.min_altitude_m < 5 and rig.config.supervisor.max_depth_m > 50


def test_derived_limits_follow_an_upload_and_chosen_ones_stay(make_rig):
    rig = make_rig(format=2, speed_mps=2.0)
    limits, far = rig.config.supervisor, [(9000, 0, 150), (15_000, 0, 150)]
    assert limits.max_depth_m < 100
    assert rig.set("FS_MAX_TIME_S", 77_000) == 77_000
    rig.start()
    assert rig.upload(far) == ACCEPTED
    told = {message.param_id: message.param_value for message in rig.all("PARAM_VALUE")}
    assert (told["FS_MAX_DEPTH_M"], limits.max_mission_s) == (pytest.approx(limits.max_depth_m), 77_000)
    assert 150 < limits.max_depth_m < 200 and limits.fences.fence[0].radius_m > 12_000
    assert rig.upload([(9000, 0, 20), (10_000, 0, 20)]) == ACCEPTED and 50 < limits.max_depth_m < 60
    rig.run(2)
    assert rig.mode == "follow"
    assert rig.set("FS_MAX_DEPTH_M", 120) == 120 and rig.upload(far) != ACCEPTED


def test_a_restart_is_told_the_same_mission_and_fence(make_rig):
    rig, settings = make_rig(), {}
    rig._link._log_event = lambda event: (settings.update(json.loads(event.get("settings", "{}"))), rig._note(event))
    assert rig.upload([ROUTE[0], speed(3), ROUTE[1]]) == rig.upload(circle(5003, 0, 0, 9000), kind=FENCE) == ACCEPTED
    again = parse_config(apply_overrides(rig.vehicle_config.document(), settings), "checkpoint").mission
    assert (again.curve.length_m, again.speed_mps, again.limits.fence.radius_m) == (rig.kernel.c.path.length_m, 3, 9000)


def test_configured_steps_are_downloaded_as_items_that_fly_the_same_lines(make_rig):
    survey = {
        "do": "survey",
        "area_m": [[0, 0], [100, 0], [100, 60], [0, 60]],
        "spacing_m": 30,
        "depth_m": 6,
        "speed_mps": 1.8,
    }
    steps = [
        {"do": "goto", "to_m": [-90, 0, 6]},
        survey,
        {"do": "loiter", "at_m": [-50, 90], "for_s": 90},
        {"do": "surface"},
    ]
    rig = make_rig(**REMUS | {"path": None, "mission": steps, "origin": None})
    listed = rig.listed()
    assert [item.command for item in listed] == [16, 178, 16, 16, 16, 16, 178, 19, 21]
    assert [(item.y / 1e4, item.z) for item in listed[2:6]] == [(15, 6), (15, 6), (45, 6), (45, 6)]
    assert (listed[1].param2, listed[6].param2, listed[7].param1) == pytest.approx((1.8, -2, 90))
    assert (listed[7].x / 1e4, listed[7].y / 1e4) == pytest.approx((-50, 90), abs=0.01)
    fields = [(i.x / 1e4, i.y / 1e4, i.z, i.frame, i.command, i.param1, i.param2, i.param3, i.param4) for i in listed]
    assert rig.upload([{"point": f[:3], "frame": f[3], "command": f[4], "params": f[5:]} for f in fields]) == ACCEPTED
    rig.run(2)
    path = np.array([rig.path_at(along_m)[0] for along_m in np.arange(0, rig.kernel.c.path.length_m, 0.25)])
    assert all(
        np.linalg.norm(path - (north, east, 6), axis=1).min() < 0.2 for north in (10, 50, 90) for east in (15, 45)
    )


def test_fences_are_uploaded_and_only_uploaded_ones_can_be_cleared(make_rig):
    own = {"centre_m": [-3000.0, 0.0], "radius_m": 200.0}
    rig = make_rig(failsafes={"fence": CIRCLE, "keep_out": [own], "frozen_s": 1e6})
    fences, configured = rig.config.supervisor.fences, [item.command for item in rig.listed(FENCE)]
    assert configured == [5003, 5004]
    square = polygon(5001, (-4000, -4000), (4000, -4000), (4000, 4000), (-4000, 4000))
    drawn = [*square, *circle(5004, -3000.03, 0, 200), *polygon(5002, (0, 900), (500, 900), (0, 1400)), doing(5000)]
    assert rig.upload(drawn, kind=FENCE) == ACCEPTED
    assert [(fence.corners, fence.keep_out) for fence in fences.fence[0 : fences.count]] == [(4, 0), (1, 1), (3, 1)]
    assert [item.command for item in rig.listed(FENCE)] == 4 * [5001] + [5004] + 3 * [5002]
    assert rig.upload([(100, 1000, 50)]) != ACCEPTED and "outside the fence" in rig.text
    assert rig.upload([], kind=FENCE) == ACCEPTED
    assert [item.command for item in rig.listed(FENCE)] == configured and fences.fence[0].radius_m == 5000


def test_a_fence_across_the_mission_is_refused_under_way_and_otherwise_stops_it(rig):
    across = circle(5004, 300, 0, 100)
    rig.start()
    assert rig.upload(across, kind=FENCE) == mav.MAV_MISSION_INVALID
    rig.command(mav.MAV_CMD_DO_SET_MODE, 1, 4, 1)
    assert rig.upload(across, kind=FENCE) == ACCEPTED and "outside the fence" in rig.text
    rig.command(mav.MAV_CMD_MISSION_START)
    rig.run(2)
    assert rig.mode == "hold"


def test_qgroundcontrols_whole_sequence_at_500_items(make_rig):
    """It waits 1.5 s for each verdict, sends the fence and the rally points at once, and needs a heartbeat in 3.5 s."""
    rig = make_rig(**REMUS | {"failsafes": {"frozen_s": 1e6, "max_depth_m": 90.0}})
    answers = [rig.command(mav.MAV_CMD_REQUEST_MESSAGE, number) for number in (300, 435, 397, 395, 148)]
    assert answers == [0, 0, mav.MAV_RESULT_UNSUPPORTED, mav.MAV_RESULT_UNSUPPORTED, 0]
    assert rig.all("AUTOPILOT_VERSION")[0].capabilities & mav.MAV_PROTOCOL_CAPABILITY_MISSION_FENCE
    assert [len(rig.listed(kind)) for kind in range(3)] == [2, 0, 0]
    lines = [(300 * ((n + 1) // 2 % 2), 40 * (n // 2), 5) for n in range(500)]
    assert rig.arm() == mav.MAV_RESULT_ACCEPTED
    assert rig.upload(lines) == ACCEPTED and rig.kernel.c.path.length_m == pytest.approx(60)
    assert rig.ask(rig.mav.mission_request_list_encode(1, 1), "MISSION_COUNT").count == 500
    assert rig.upload(circle(5003, 0, 0, 20_000), kind=FENCE) == rig.upload([], kind=2) == ACCEPTED
    rig.command(mav.MAV_CMD_MISSION_START, wait_s=1)
    assert (rig.mode, rig.config.supervisor.fences.fence[0].radius_m) == ("follow", 20_000)
    assert rig.path_at(math.inf)[0] == pytest.approx(lines[-1])


class SlowWorker:
    def __call__(self, work):
        self.work, self.future = work, Future()
        return self.future

    def finish(self):
        try:
            self.future.set_result(self.work())
        except ValueError as error:
            self.future.set_exception(error)


def test_a_start_waits_for_a_mission_that_is_acknowledged_and_not_yet_loaded(make_rig):
    rig = make_rig(worker=(worker := SlowWorker()))
    rig.arm()
    assert rig.upload(ROUTE) == ACCEPTED
    assert rig.command(mav.MAV_CMD_MISSION_START, wait_s=5) == mav.MAV_RESULT_IN_PROGRESS
    assert (rig.mode, len(rig.all("HEARTBEAT"))) == ("ready", 5)
    worker.finish()
    rig.run(1)
    assert (rig.all("COMMAND_ACK")[-1].result, rig.mode, rig.path_at(0)[0]) == (0, "follow", pytest.approx(ROUTE[0]))


def test_a_start_does_not_wait_for_ever(make_rig):
    rig = make_rig(worker=(worker := SlowWorker()))
    rig.arm()
    rig.upload(ROUTE)
    assert rig.command(mav.MAV_CMD_MISSION_START, wait_s=10.1) == mav.MAV_RESULT_DENIED
    worker.finish()
    rig.run(1)
    assert rig.mode == "ready"


def test_a_later_order_cancels_a_start_that_is_waiting(make_rig):
    rig = make_rig(worker=(worker := SlowWorker()))
    rig.arm()
    rig.upload(ROUTE)
    rig.command(mav.MAV_CMD_MISSION_START)
    assert rig.command(mav.MAV_CMD_DO_SET_MODE, 1, 4, 1) == mav.MAV_RESULT_ACCEPTED
    worker.finish()
    rig.run(1)
    assert rig.mode == "stop"


def test_a_mission_that_fails_after_its_acknowledgement_is_never_mistaken_for_loaded(make_rig):
    rig = make_rig(worker=(worker := SlowWorker()))
    old = rig.download()
    rig.arm()
    assert rig.upload([(2000, 0, 50), (2050, 0, 100)]) == ACCEPTED
    worker.finish()
    rig.run(0.1)
    assert "mission NOT loaded" in rig.text and rig.all("STATUSTEXT")[0].severity == mav.MAV_SEVERITY_CRITICAL
    assert (rig.command(mav.MAV_CMD_MISSION_START), rig.mode, rig.download()) == (mav.MAV_RESULT_DENIED, "ready", old)
    assert rig.command(mav.MAV_CMD_MISSION_START) == mav.MAV_RESULT_ACCEPTED


def test_what_a_stall_swallows_is_sent_again(rig):
    rig.send(rig.mav.mission_count_encode(1, 1, 1))
    rig.deaf = True
    rig.send(rig.item(0, ROUTE[0]))
    rig.send(rig.mav.command_long_encode(1, 1, mav.MAV_CMD_COMPONENT_ARM_DISARM, 0, 1, 0, 0, 0, 0, 0, 0))
    rig.deaf = False
    rig._note({"kind": "stall", "text": "the loop stalled"})
    rig.run(0.6)
    assert (rig.mode, rig.path_at(math.inf)[0]) == ("ready", pytest.approx(ROUTE[0]))


def test_an_abandoned_upload_is_retried_then_given_up(rig):
    old = rig.download()
    rig.send(rig.mav.mission_count_encode(1, 1, 2))
    ack = rig.ask(rig.item(0, ROUTE[0]), "MISSION_ACK", wait_s=3.5)
    assert ack.type == mav.MAV_MISSION_OPERATION_CANCELLED
    assert [ask.seq for ask in rig.all("MISSION_REQUEST_INT")] == [1] * 6
    rig.send(rig.item(1, ROUTE[1]))
    assert (rig.orders, rig.download()) == ([], old)


def test_repeated_and_early_items_do_no_harm(rig):
    rig.send(rig.mav.mission_count_encode(1, 1, 2))
    for seq in (1, 0, 0, 1, 1):
        rig.send(rig.item(seq, ROUTE[seq]))
    rig.run(0.5)
    assert rig.ask(rig.item(1, ROUTE[1]), "MISSION_ACK").type == mav.MAV_MISSION_ACCEPTED
    assert [order["op"] for order in rig.orders].count("path") == 1
    assert rig.path_at(math.inf)[0] == pytest.approx(ROUTE[-1])


def test_halves_of_two_paths_are_never_joined(rig):
    old = rig.download()
    rig.heard.clear()
    for deaf_first, north in ((False, 2000), (True, 2500)):
        rig.send(rig.mav.mission_count_encode(1, 1, 1))
        rig.deaf = deaf_first
        rig.send(rig.item(0, (north, 0, 50)))
        rig.deaf = not deaf_first
        rig.run(2.5)
        assert rig.text.count("NOT loaded") + rig.text.count("refused") == 1 + deaf_first
    assert "part of the path is missing" in rig.text
    assert (rig.kernel.c.path.length_m, rig.download()) == (pytest.approx(3000), old)


def test_hold_overtakes_a_path_on_its_way_to_the_loop(rig):
    rig.start()
    rig.send(rig.mav.mission_count_encode(1, 1, 1))
    rig.send(rig.item(0, ROUTE[0]), wait_s=0.01)
    assert rig.command(mav.MAV_CMD_NAV_LOITER_UNLIM) == mav.MAV_RESULT_ACCEPTED
    assert "path" not in [order["op"] for order in rig.orders]


def test_counts_and_other_lists(rig):
    assert rig.ask(rig.mav.mission_count_encode(1, 1, 500), "MISSION_REQUEST_INT").seq == 0
    assert rig.ask(rig.mav.mission_count_encode(1, 1, 501), "MISSION_ACK").type == mav.MAV_MISSION_NO_SPACE
    assert rig.ask(rig.mav.mission_clear_all_encode(1, 1), "MISSION_ACK").type == mav.MAV_MISSION_DENIED
    count = rig.ask(rig.mav.mission_request_list_encode(1, 1, mav.MAV_MISSION_TYPE_RALLY), "MISSION_COUNT")
    assert (count.count, count.mission_type) == (0, mav.MAV_MISSION_TYPE_RALLY)
