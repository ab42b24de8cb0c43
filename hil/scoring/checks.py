"""Each check that a run is held to: those that every run must meet, and those that its scenario adds."""

from collections.abc import Iterator

from ctrl_core.files.schema import Document
from ctrl_core.onboard.events import Event
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import time_scale
from hil.definitions.expectations import Expectations
from hil.definitions.scenario import Scenario

LEAST_HEADWAY = 0.1  # of the set speed
# A plane is in a limit cycle if it averages this share of its rate limit, in calm water and in waves. No servo
# counts as faster than the BB2's, scaled, or a fast one could thrash unnoticed.
THRASHING = {"calm": 0.35, "waves": 0.9}
BB2_RATE_DEGPS = 7.11
FAR_BEYOND = 2.0  # times a limit
MIN_SUNK_M = 2.0
STRAY_TURNS, MIN_STRAY_M = 12, 300.0

# An expectation, the figure that it limits, and whether it is a ceiling.
_LIMITS = {
    "max_cross_track_m": ("tracking", "max_cross_track_m", True),
    "max_overshoot_m": ("tracking", "overshoot_m", True),
    "max_plane_deg": ("fins", "max_deg", True),
    "max_plane_rate_degps": ("fins", "mean_rate_degps", True),
    "max_depth_m": ("tracking", "max_depth_m", True),
    "min_depth_m": ("tracking", "min_depth_m", False),
    "min_altitude_m": ("tracking", "min_altitude_m", False),
}


def check(name: str, value: object, wanted: object, passed: object) -> Document:
    return {"name": name, "value": value, "wanted": wanted, "passed": bool(passed)}


def at_most(name: str, value: float | None, limit: float) -> Document:
    return check(name, value, f"at most {limit:.4g}", value is not None and value <= limit)


def at_least(name: str, value: float | None, limit: float) -> Document:
    return check(name, value, f"at least {limit:.4g}", value is not None and value >= limit)


def losses(recovery: Document, vehicle: Vehicle) -> list[str]:
    """Each way in which the dive was lost."""
    ways = {
        recovery["state"]: recovery["state"] != "afloat",
        "under power": recovery["under_power"],
        "past its rated depth": recovery["max_depth_m"] > (vehicle.rated_depth_m or float("inf")),
        "strayed": recovery["distance_m"] > max(STRAY_TURNS * vehicle.limits.min_turn_radius_m, MIN_STRAY_M),
    }
    return [way for way, happened in ways.items() if happened]


def soundness(scenario: Scenario, summary: Document, raised: set[str], acted: bool) -> Iterator[Document]:
    """What the controller may have missed. Whatever it noticed and `acted` on is judged as a failsafe instead."""
    tracking, vehicle = summary["tracking"], scenario.config.mission.vehicle
    if "recovery" not in summary:
        yield at_most("sinking at the end, by m", tracking["sunk_m"], max(vehicle.length_m / 4, MIN_SUNK_M))
    if not acted and tracking["least_headway_mps"] is not None:
        yield at_least(
            "headway m/s", tracking["least_headway_mps"], LEAST_HEADWAY * scenario.config.mission.slowest_mps
        )
    if not acted and scenario.expect.max_plane_rate_degps is None:
        share = THRASHING["waves" if scenario.world.sea.has_waves else "calm"]
        limits = (share * min(plane.rate_degps, BB2_RATE_DEGPS / time_scale(vehicle)) for plane in vehicle.planes)
        rates = zip(summary["fins"]["busiest_rate_degps"], limits, strict=True)
        yield at_most("busiest plane °/s", *max(rates, key=lambda pair: pair[0] / pair[1]))
    yield from _true_limits(scenario.config.mission, summary, raised)


def _true_limits(mission: Mission, summary: Document, raised: set[str]) -> Iterator[Document]:
    limits, tracking = mission.limits, summary["tracking"]
    if limits.max_cross_track_m and not raised & {"cross_track", "uncertainty"}:
        allowed_m = FAR_BEYOND * (limits.max_cross_track_m + (limits.max_uncertainty_m or 0))
        yield at_most("true cross-track m", tracking["max_cross_track_m"], allowed_m)
    if limits.max_uncertainty_m and "uncertainty" not in raised:
        error_m = summary["navigation"]["max_horizontal_error_m"]
        yield at_most("true navigation error m", error_m, FAR_BEYOND * limits.max_uncertainty_m)
    if limits.max_depth_m and "too_deep" not in raised:
        allowed_m = limits.max_depth_m + max(mission.vehicle.length_m / 4, MIN_SUNK_M)
        yield at_most("true depth m", tracking["max_depth_m"], allowed_m)
    if limits.min_altitude_m and "altitude" not in raised and tracking["min_altitude_m"] is not None:
        yield at_least("true altitude m", tracking["min_altitude_m"], limits.min_altitude_m / FAR_BEYOND)


def recovery_checks(scenario: Scenario, recovery: Document | None, finished: bool) -> Iterator[Document]:
    """`finished` is False if `duration_s` ended the run before the vehicle had come to rest."""
    expect = scenario.expect.recovery
    if (
        recovery
        and finished
        and not (expect and expect.state not in (None, "afloat"))
        and scenario.expect.outcome != "grounded"
    ):
        lost = losses(recovery, scenario.config.mission.vehicle)
        yield check("vehicle lost", ", ".join(lost) or "no", "no", not lost)
    for key, wanted in expect.document().items() if expect else ():
        value = (recovery or {}).get(key if key == "max_depth_m" else key.removeprefix("max_"))
        name = f"recovery.{key}"
        yield at_most(name, value, wanted) if key.startswith("max_") else check(name, value, wanted, value == wanted)


def figure_checks(expect: Expectations, summary: Document) -> Iterator[Document]:
    for name, (group, key, ceiling) in _LIMITS.items():
        if (limit := getattr(expect, name)) is not None:
            yield (at_most if ceiling else at_least)(name, summary[group][key], limit)


def hazard_checks(scenario: Scenario, events: list[Event]) -> Iterator[Document]:
    expect, period_s = scenario.expect, scenario.config.mission.period_s
    since_s = min((fault.at_s for fault in scenario.world.faults), default=0.0)
    for hazard in expect.hazards:
        own = [event for event in events if event.get("hazard") == hazard]
        delay_s = round(own[0]["mission_s"] - since_s, 3) if own else None
        # A hazard raised before its fault was not detected: it was a false alarm.
        detected = delay_s is not None and -period_s <= delay_s <= (expect.within_s or float("inf"))
        wanted = f"within {expect.within_s:g} s" if expect.within_s else "raised"
        yield check(f"{hazard} detected after s", delay_s, wanted, detected)
        if expect.recovers:
            cleared = bool(own) and own[-1]["kind"] == "recovery"
            yield check(f"{hazard} cleared", cleared, True, cleared)
