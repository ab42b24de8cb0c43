import json

import pytest
from flying import fly

from ctrl_core.kernel.binding import HAZARDS
from hil.describing.suite import load_suite
from hil.flying.simulation import Simulation
from hil.flying.suite import fly_case
from sim_plant.world.faults import WIRE_KINDS

CASES = load_suite("hazards")


def test_the_suite_covers_every_hazard():
    assert {hazard for case in CASES.values() for hazard in case.expect.hazards} == set(HAZARDS)


@pytest.mark.parametrize("name", CASES)
def test_each_case(name, tmp_path):
    """On the bench where the fault needs a wire, and otherwise in `sim`, which is quicker."""
    wired = any(fault.kind in WIRE_KINDS for fault in CASES[name].faults)
    summary = fly_case(CASES[name], name, tmp_path) if wired else Simulation(CASES[name]).run()
    assert [check for check in summary["checks"] if not check["passed"]] == []


def test_the_command(planesman, tmp_path):
    result = planesman("suite", "--only", "leak", "--only", "non_finite", "--json", "--junit", "junit.xml")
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
