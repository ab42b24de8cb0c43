import json
import math
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from ctrl_core.errors import InputError
from ctrl_core.files.mavlink_mission import ItemError, MissionItem, translate_items
from ctrl_core.files.points import read_points

FENCE_PLAN = Path(__file__).parents[2] / "cases/routes/fence.plan"


def item(command, *parameters, at=(0, 0, 0), frame=mav.MAV_FRAME_LOCAL_NED, **more):
    return MissionItem(1, command, frame, (*parameters, 0, 0, 0, 0)[:4], at, **more)


def waypoint(north, *parameters, **more):
    return item(mav.MAV_CMD_NAV_WAYPOINT, *parameters, at=(north, 0, 5), **more)


def speed(speed_mps):
    return item(mav.MAV_CMD_DO_CHANGE_SPEED, 1, speed_mps, -1, frame=mav.MAV_FRAME_MISSION)


def test_a_plans_hold_and_fence_are_kept():
    found = read_points(FENCE_PLAN, origin=None, z=None).waypoint_mission
    assert [stop.hold_s for stop in found.waypoints] == [0, 120, 0]
    assert found.failsafes() == {"keep_out": [{"centre_m": pytest.approx([333.17, 0], abs=0.01), "radius_m": 60}]}


def test_speeds_and_holds_apply_from_where_they_stand():
    items = [
        *(waypoint(0), speed(2), waypoint(100), speed(-1), waypoint(200, 30), item(mav.MAV_CMD_NAV_DELAY, 10)),
        *(speed(-2), item(mav.MAV_CMD_NAV_LOITER_TIME, 60, at=(300, 0, 5)), waypoint(400, 0.5, 0, 0, math.nan)),
    ]
    stops = translate_items(items, None, shortest_hold_s=1).waypoints
    assert [(stop.speed_mps, stop.hold_s) for stop in stops] == [(None, 0), (2, 0), (2, 40), (None, 60), (None, 0)]


def test_polygons_are_told_apart_by_their_counts():
    keeps_in, keeps_out = mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION, mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION
    rings = [(keeps_out, 3), (keeps_out, 4), (keeps_in, 5)]
    found = translate_items([item(kind, count, at=(k, k * k, 0)) for kind, count in rings for k in range(count)], None)
    assert [len(fence["polygon_m"]) for fence in (*found.keep_out, found.keep_in)] == [3, 4, 5]


def test_a_camera_is_noted():
    assert "DO_SET_CAM_TRIGG_DIST" in translate_items([item(mav.MAV_CMD_DO_SET_CAM_TRIGG_DIST, 25)], None).notes[0]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (item(mav.MAV_CMD_DO_SET_SERVO, 9, 1900), "DO_SET_SERVO"),
        (item(mav.MAV_CMD_CONDITION_YAW, 90), "CONDITION_YAW"),
        (item(mav.MAV_CMD_NAV_LOITER_UNLIM), "NAV_LOITER_UNLIM"),
        (item(mav.MAV_CMD_DO_FENCE_ENABLE), "DO_FENCE_ENABLE"),
        (item(64_000), "command 64000 cannot"),
        (item(mav.MAV_CMD_NAV_DELAY, -1, 12), "hold of -1 s"),
        (item(mav.MAV_CMD_DO_CHANGE_SPEED, 2, 1), "climb"),
        (item(mav.MAV_CMD_DO_CHANGE_SPEED, 1, -1, 50), "throttle"),
        (speed(0), "speed of 0"),
        (waypoint(9, 0, 0, 20), "pass radius"),
        (waypoint(9, 0, 0, 0, 90), "yaw"),
        (waypoint(9, autocontinue=False), "autocontinue"),
        (item(mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION, 50), "second inclusion"),
        (item(mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION, 3), "lacks corners"),
    ],
)
def test_what_cannot_be_obeyed_is_refused_by_name(bad, cause):
    with pytest.raises(ItemError, match=f"item 7: .*{cause}"):
        translate_items([item(mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION, 500), waypoint(0), bad._replace(number=7)], None)


def test_rally_points_are_refused(tmp_path):
    plan = json.loads(FENCE_PLAN.read_text()) | {"rallyPoints": {"points": [[41.18, -8.7, 0]]}}
    (tmp_path / "a.plan").write_text(json.dumps(plan))
    with pytest.raises(InputError, match="rally points"):
        read_points(tmp_path / "a.plan", origin=None, z=None)


def test_a_vehicle_in_the_water_can_return_to_its_launch():
    items = [item(mav.MAV_CMD_NAV_TAKEOFF), waypoint(100), item(mav.MAV_CMD_NAV_RETURN_TO_LAUNCH)._replace(number=3)]
    assert translate_items(items, None, launch_m=[7, 8]).numbered_steps() == [
        ({"do": "follow", "waypoints": [[100, 0, 5], [7, 8, 5]]}, [1, 3]),
        ({"do": "surface"}, [3]),
    ]
    with pytest.raises(ItemError, match="NAV_TAKEOFF"):
        translate_items(items, None)
    with pytest.raises(ItemError, match="has ended"):
        translate_items([*items, waypoint(200)], None, launch_m=[7, 8])


def test_an_altitude_above_terrain_and_a_loiters_radius_are_obeyed():
    above = {"at": (1e-3, 1e-3, 4), "frame": mav.MAV_FRAME_GLOBAL_TERRAIN_ALT}
    assert translate_items([item(mav.MAV_CMD_NAV_LOITER_TIME, 60, 0, 25, **above)], None).steps() == [
        {"do": "goto", "to_m": [0, 0], "altitude_m": 4},
        {"do": "loiter", "for_s": 60, "at_m": [0, 0], "radius_m": 25, "altitude_m": 4},
    ]
