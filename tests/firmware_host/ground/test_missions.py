import math

import pytest
from pymavlink.dialects.v20 import common as mav

ROUTE = [(2000, 0, 50), (4000, 1500, 60)]


def test_a_mission_starts_where_the_vehicle_is_and_reads_back(rig):
    rig.euler, rig.velocity = (0.1, -0.05, 1.0), (2.0, 0, 0)
    rig.start()
    rig.run(3)
    assert rig.upload(ROUTE) == mav.MAV_MISSION_ACCEPTED
    start, tangent = rig.path_at(0)
    assert math.dist(start, rig.kernel.outputs.estimate.position_m) < 1.5 < math.hypot(*start[:2])
    assert math.atan2(tangent[1], tangent[0]) == pytest.approx(1.0, abs=0.01)
    assert tangent[2] == pytest.approx(math.sin(0.05), abs=0.005)
    assert rig.path_at(math.inf)[0] == pytest.approx(ROUTE[-1])
    assert rig.download() == [(20_000_000, 0, 50), (40_000_000, 15_000_000, 60)]


def test_global_waypoints_and_a_first_one_under_the_vehicle(rig):
    assert rig.download()[1] == pytest.approx((45e7 + 3000 / 111_132 * 1e7, 10e7, -50), abs=2)
    assert rig.upload([(45, 10, -50), (45.02, 10.01, -70)], frame=3) == mav.MAV_MISSION_ACCEPTED
    assert rig.path_at(math.inf)[0] == pytest.approx([2222.7, 788.2, 70], abs=0.1)
    assert rig.kernel.c.path.length_m < 2400


@pytest.mark.parametrize(
    ("points", "options", "reason"),
    [
        ([(2000, 0, 50), (2050, 0, 100)], {}, "the leg to item 2 slopes at 45.0 deg"),
        ([(2000, 0, 50), (500, 10, 50)], {}, "item 1 turns by"),
        ([(2000, 0, 100.1)], {}, "item 1 is deeper than 100 m"),
        ([(2000, 0, 19.9)], {}, "item 1 is shallower than 20 m"),
        ([(2000, 0, 50), (5001, 0, 50)], {}, "item 2 is outside the fence"),
        ([(2000, 0, math.nan)], {}, "item 1 has no depth"),
        ([(0, 0, 50)], {}, "no waypoint to go to"),
        ([(95, 0, -50)], {"frame": 3}, "out of range"),
        ([(45, 10, 5)], {"frame": mav.MAV_FRAME_GLOBAL_TERRAIN_ALT}, "frame 10"),
        ([(2000, 0, 50)], {"command": mav.MAV_CMD_NAV_TAKEOFF}, "command 22"),
        ([(2000, 0, 50)], {"params": (30, 0, 0, 0)}, "pause"),
        ([(0, 0, 0)], {"command": mav.MAV_CMD_DO_CHANGE_SPEED, "params": (1, 99, 0, 0)}, "speed must be"),
    ],
)
def test_a_refusal_gives_its_reason_and_keeps_the_old_mission(make_rig, points, options, reason):
    fence = {"centre_m": [0.0, 0.0], "radius_m": 5000.0}
    rig = make_rig(failsafes={"min_depth_m": 20.0, "max_depth_m": 100.0, "fence": fence})
    old = rig.download()
    assert rig.upload(points, **options) != mav.MAV_MISSION_ACCEPTED
    assert reason in rig.text
    assert (rig.orders, rig.download()) == ([], old)


def test_waypoints_on_the_limits_are_accepted_from_a_start_beyond_them(make_rig):
    fence = {"centre_m": [0.0, 0.0], "radius_m": 5000.0}
    rig = make_rig(failsafes={"min_depth_m": 60.0, "max_depth_m": 100.0, "fence": fence})
    assert rig.upload([(2000, 0, 100), (4999, 0, 60)]) == mav.MAV_MISSION_ACCEPTED


def test_the_turn_towards_the_first_waypoint_must_fit_the_fence(make_rig):
    rig = make_rig(failsafes={"fence": {"centre_m": [-2000.0, 0.0], "radius_m": 2050.0}})
    assert rig.upload([(-2000, 0, 50)]) == mav.MAV_MISSION_INVALID
    assert "a turn would take the vehicle outside the fence" in rig.text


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
    for deaf_first, north in ((False, 2000), (True, 2500)):
        rig.send(rig.mav.mission_count_encode(1, 1, 1))
        rig.deaf = deaf_first
        rig.send(rig.item(0, (north, 0, 50)))
        rig.deaf = not deaf_first
        rig.run(2.5)
        assert rig.all("MISSION_ACK")[-1].type == mav.MAV_MISSION_ERROR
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
