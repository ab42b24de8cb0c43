"""A seeded sample of the built-in campaign, and the kinds of draw that it is written in."""

from pathlib import Path

import pytest
from flying import scenario

from ctrl_core import InputError
from ctrl_core.files.schema import validate
from hil.campaign.vehicle_loss import is_hopeless
from hil.campaign.workers import fly_row
from hil.definitions.campaign import BUILT_IN, Campaign, load_cases
from sim_plant.world.faults import _KINDS, WIRE_KINDS

HOMECOMING = validate(Campaign, load_cases(BUILT_IN / "homecoming.toml", {}), "homecoming")
GROUPS = {case: HOMECOMING.first_row(group) for group, case in enumerate(HOMECOMING.cases)}
# A step of heading in a hold; and a blocked port that taught the DVL a false skew.
HARD = [GROUPS["BB2, one fault"] + draw for draw in (63, 170)]
# Stopped in a climb, and barely buoyant: it rises, dips, and rises again.
HARD += [GROUPS["REMUS, one fault"] + draw for draw in (1132, 1179)]
# A DVL that freezes while an altitude is kept.
HARD += [GROUPS["REMUS survey, two faults"] + 1]
# Waves that swing a diving hull against its rudder; and a light boat that coasts down again after surfacing.
HARD += [GROUPS["REMUS, no fault"] + 544, GROUPS["REMUS survey, no fault"] + 69, GROUPS["BB2, no fault"] + 149]
SAMPLE = [first + draw for case, first in GROUPS.items() for draw in range(2 if "one fault" in case else 1)]


@pytest.mark.parametrize("row", SAMPLE + HARD)
def test_it_comes_home(row):
    result = fly_row(HOMECOMING.document(), Path(), row)
    assert result["passed"] and not result["needless_abort"]
    assert not result["lost"] or "two faults" in result["group"]  # and then it was hopeless, or it would not pass
    if "no fault" in result["group"]:
        assert not result["cut_short"] and not result["recovery.aborted"]


@pytest.mark.parametrize("case", [case for case in GROUPS if "one fault" in case])
def test_every_kind_of_fault_that_needs_no_wire_is_drawn(case):
    drawn = {HOMECOMING.varied_values(GROUPS[case] + draw)["faults"][0]["kind"] for draw in range(200)}
    assert drawn >= set(_KINDS) - set(WIRE_KINDS)


def test_a_case_can_replace_a_named_draw():
    def latest_s(case):
        return max(HOMECOMING.varied_values(GROUPS[case] + draw)["faults"][0]["at_s"] for draw in range(50))

    assert latest_s("REMUS, one fault") < 300 < latest_s("REMUS survey, one fault")


@pytest.mark.parametrize(("flood_kgps", "hopeless"), [(0.01, False), (1, True)])
def test_a_flood_is_hopeless_only_if_it_outweighs_the_abort(flood_kgps, hopeless):
    leak = {"kind": "leak", "at_s": 60, "for_s": 30, "flood_kgps": flood_kgps}
    assert is_hopeless(scenario("dive", faults=[leak], sea__floor_m=40)) == hopeless


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"runs": {"BB2, no fault": 3}}, "one for each case"),
        ({"draws.delay": {"draw": "delay"}}, "draws from itself"),
        ({"draws.delay": {"draw": "lag"}}, "nothing in .draws. is called 'lag'"),
        ({"cases.BB2, no fault.like": "BB2, one fault"}, "comes before it"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(InputError, match=cause):
        validate(Campaign, load_cases(BUILT_IN / "homecoming.toml", changes), "homecoming")
