"""For each check, a flight in which it is the only one to fail."""

from pathlib import Path

import pytest
from flying import fly

CASES = Path(__file__).parents[2] / "cases"
REMUS = {"vehicle": "remus100", "speed_mps": 1.5, "controller__preset": "extended", "controller__period_s": 0.02}
LINE = REMUS | {"path__control_points": [[0, 0, 10], [60, 0, 10]]}
LONG = REMUS | {"path__control_points": [[0, 0, 10], [600, 0, 10]]}
SLOPE = REMUS | {"path__control_points": [[0, 0, 5], [20, 0, 5], [40, 5, 8], [60, 5, 8]]}
HOME = LINE | {"failsafes__at_end": "surface"}
DEAF = {f"failsafes__actions__{name}": "report" for name in ("no_headway", "steering_lost", "sinking", "leak")}
SILENT_DVL = {"kind": "dropout", "target": "dvl", "at_s": 5}
GO = {"do": "goto", "to_m": [20, 0, 3]}
FLOOD = {"kind": "leak", "at_s": 1, "flood_kgps": 0.3}


def from_the_start(target, **size):
    """A bias that the controller never sees arrive."""
    return [{"kind": "bias", "target": target, "at_s": 0, **size}]


FLIGHTS = {
    "outcome": LINE | {"expect__outcome": "stopped"},
    "mode": LINE | {"expect__mode": "hold"},
    "unexpected failsafes": LINE | {"failsafes__max_mission_s": 5, "expect__outcome": "stopped"},
    "dvl_stale detected after s": LINE | {"faults": [SILENT_DVL], "expect": {"hazards": ["dvl_stale"], "within_s": 2}},
    "dvl_stale cleared": LINE | {"faults": [SILENT_DVL], "expect": {"hazards": ["dvl_stale"], "recovers": True}},
    "max_cross_track_m": SLOPE | {"expect__max_cross_track_m": 0.001},
    "max_overshoot_m": SLOPE | {"expect__max_overshoot_m": 0},
    "max_plane_deg": SLOPE | {"expect__max_plane_deg": 0.5},
    "max_plane_rate_degps": SLOPE | {"expect__max_plane_rate_degps": 0.01},
    "max_depth_m": SLOPE | {"expect__max_depth_m": 7},
    "min_depth_m": SLOPE | {"expect__min_depth_m": 6},
    "min_altitude_m": SLOPE | {"sea__floor_m": 12, "expect__min_altitude_m": 5},
    "sinking at the end, by m": LONG | DEAF | {"faults": [FLOOD], "duration_s": 35},
    "headway m/s": LONG | DEAF | {"sea__current_mps": [-1.8, 0], "duration_s": 120},
    "true cross-track m": LONG | {"faults": from_the_start("imu", heading_deg=3), "failsafes__max_cross_track_m": 5},
    "true navigation error m": LONG
    | {"faults": from_the_start("dvl", velocity_mps=0.1), "failsafes__max_uncertainty_m": 10},
    "true depth m": LINE | {"sensors__depth__bias_m": 5, "seed": 2, "failsafes__max_depth_m": 12},
    "true altitude m": LINE
    | {"sea__floor_m": 12, "faults": [SILENT_DVL], "failsafes__min_altitude_m": 1.5, "sea__floor_slope": [-0.024, 0]},
    "vehicle lost": HOME | {"vehicle": {"based_on": "remus100", "rated_depth_m": 5}},
    "recovery.state": HOME | {"expect__recovery__state": "submerged"},
    "recovery.under_power": HOME | {"expect__recovery__under_power": True},
    "recovery.aborted": HOME | {"expect__recovery__aborted": True},
    "recovery.max_time_s": HOME | {"expect__recovery__max_time_s": 30},
    "recovery.max_depth_m": HOME | {"expect__recovery__max_depth_m": 9},
    "recovery.max_distance_m": HOME | {"expect__recovery__max_distance_m": 1},
    "fixes missed": REMUS | {"mission": [GO, {"do": "fix", "timeout_s": 5}, {"do": "surface"}]},
}


def failures(summary):
    assert summary["passed"] == all(check["passed"] for check in summary["checks"])
    return [check["name"] for check in summary["checks"] if not check["passed"]]


@pytest.mark.parametrize("name", FLIGHTS)
def test_each_check_can_be_the_one_that_fails(name):
    assert failures(fly(**FLIGHTS[name])) == [name]


@pytest.mark.parametrize("sound", [LINE, SLOPE, HOME])
def test_those_flights_pass_when_nothing_is_wrong(sound):
    assert not failures(fly(**sound))


def test_a_limit_cycle_fails():
    assert failures(fly(str(CASES / "failsafes/passes-in-limit-cycle.toml"), duration_s=100)) == ["busiest plane °/s"]


def test_a_compass_error_beyond_the_limits_fails():
    assert not fly(str(CASES / "navigation/compass-error-passes.toml"))["passed"]
