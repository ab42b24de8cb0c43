import json

import pytest
from flying import fly

from ctrl_core.kernel.binding import HAZARDS
from hil.definitions.suite import load_suite
from hil.runners.simulation import Simulation
from hil.runners.suite import fly_case
from sim_plant.world.faults import WIRE_KINDS

CASES = load_suite("hazards")


def test_the_suite_covers_every_hazard_on_both_vehicles():
    for vehicle, exempt in (("Joubert BB2", set()), ("REMUS 100", {"plane_jammed"})):
        cases = [case for case in CASES.values() if case.config.mission.vehicle.name == vehicle]
        assert {hazard for case in cases for hazard in case.expect.hazards} == set(HAZARDS) - exempt


def needs_a_wire(name):
    return any(fault.kind in WIRE_KINDS for fault in CASES[name].world.faults)


IN_SIM = [name for name in CASES if not needs_a_wire(name)]
ON_A_WIRE = [
    pytest.param(name, marks=pytest.mark.long) for name in CASES if needs_a_wire(name) and name.startswith("remus")
]


@pytest.mark.parametrize("name", IN_SIM + ON_A_WIRE)
def test_each_case(name, tmp_path):
    """In `sim`, which is quicker, unless the fault needs a wire; and then on the vehicle that is home sooner."""
    summary = fly_case(CASES[name], name, tmp_path) if needs_a_wire(name) else Simulation(CASES[name]).run()
    assert [check for check in summary["checks"] if not check["passed"]] == []
    assert summary["recovery"]["state"] == "afloat"


def test_the_command(planesman, tmp_path):
    result = planesman("suite", "--only", "remus_leak", "--only", "non_finite", "--json", "--junit", "junit.xml")
    assert (result.returncode, [summary["mode"] for summary in json.loads(result.stdout)]) == (0, ["stop", "stop"])
    assert (tmp_path / "junit.xml").read_text().count("<testsuite ") == 2


@pytest.mark.parametrize(
    ("expect", "failed"),
    [
        ({}, ["unexpected failsafes"]),
        ({"hazards": ["depth_stale"], "within_s": 3.2}, []),
        ({"hazards": ["depth_stale"], "within_s": 2.8}, ["depth_stale detected after s"]),
        ({"hazards": ["depth_stale", "leak"], "mode": "hold"}, ["mode", "leak detected after s"]),
        ({"hazards": ["depth_stale"], "recovers": True, "min_depth_m": 51}, ["depth_stale cleared", "min_depth_m"]),
    ],
)
def test_expectations_can_fail(expect, failed):
    summary = fly(faults=[{"kind": "dropout", "target": "depth", "at_s": 5}], duration_s=15, expect=expect)
    assert [check["name"] for check in summary["checks"] if not check["passed"]] == failed
