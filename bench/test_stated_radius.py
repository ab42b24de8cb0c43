"""The consistency of the 95 % position-error radius with the true error, over dives with field sensors."""

import pytest
from navigating import field_dive, honesty

DIVES = 40
USBL = {"rate_hz": 0.2, "age_s": 4.0, "noise_m": 2.0, "wild_percent": 5, "wild_m": 30}
UNAIDED = {"arm_without_dvl": True, "max_coast_s": 1e6}
CASES = {
    "bottom lock": {},
    "out of bottom range": {"sea__floor_m": 500, "failsafes": UNAIDED},
    "no DVL": {"navigation__has_dvl": False, "failsafes": UNAIDED},
    "USBL": {"sensors": {"based_on": "field", "fix": USBL}},
}


@pytest.mark.parametrize("case", CASES)
def test_the_stated_radius(report, case):
    """Report how often the true position error exceeds the radius, and the radius relative to the RMS error."""
    inside, ratio = honesty(field_dive(seed, **CASES[case]) for seed in range(DIVES))
    report(f"time outside the stated radius, {case} (%)", 100 * (1 - inside), 10, f"{DIVES} dives")
    report(f"mean stated radius / RMS error, {case}", ratio, 4, f"{DIVES} dives")
