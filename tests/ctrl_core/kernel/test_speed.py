"""The extended law's speed loop, judged by the plant's true speed through the water."""

import numpy as np
import pytest
from flying import fly_logged, scenario
from navigating import CASES, REMUS, U_TURN, fly_remus, plane_rate_degps

STARTS = {
    "at speed": {},
    "from rest": {"plant__from_rest": True},
    "launched": {"plant__launch": {"position_m": [-30, 10], "heading_deg": 20}},
}


def with_thrust(share, name="remus100"):
    vehicle = scenario(**(REMUS | {"vehicle": name})).config.mission.vehicle.document()
    vehicle["propeller"]["thrust"] = [share * term for term in vehicle["propeller"]["thrust"]]
    return vehicle


@pytest.mark.parametrize("share", [0.6, 1.4])
@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize(
    ("sensors", "route"),
    [
        ("perfect", [[0, 0, 8], [900, 0, 8]]),
        ("realistic", [[0, 0, 8], [900, 0, 8]]),
        ("realistic", (U_TURN / [3, 1, 1]).tolist()),
    ],
    ids=["perfect", "realistic", "turning"],
)
def test_speed_is_held_with_the_thrust_far_out(sensors, route, start, share):
    changes = {"sensors": sensors, "path__control_points": route, "sea__current_mps": [0.2, -0.3], **STARTS[start]}
    truth = fly_remus(plant__vehicle=with_thrust(share), duration_s=120, **changes)[1]
    assert truth["motion"][-4000:, 0].mean() == pytest.approx(1.5, rel=0.05)


@pytest.mark.parametrize("share", [0.6, 1.4])
def test_so_it_is_on_a_large_boat(share):
    changes = {"vehicle": "bb2", "speed_mps": 3.0, "path__control_points": [[0, 0, 50], [9000, 0, 50]]}
    truth = fly_remus(plant__vehicle=with_thrust(share, "bb2"), duration_s=2500, **changes)[1]
    assert truth["motion"][-4000:, 0].mean() == pytest.approx(3.0, rel=0.05)


def test_the_current_does_not_wander_along_a_straight_line():
    _, truth, out = fly_logged(str(CASES / "failsafes/false-depth-frozen.toml"), duration_s=400)
    assert np.abs(out["current_mps"]).max() < 0.04
    assert plane_rate_degps(truth) < 1.5
