"""Each check that a run is held to: those that every run must meet, and those that its scenario adds."""

from collections.abc import Iterator

from ctrl_core.onboard.events import Event, hazard_events
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import time_scale
from hil.definitions.expectations import Expectations, ExpectedRecovery
from hil.definitions.scenario import Scenario
from hil.scoring.summary import Check, CheckValue, FlightMetrics, Recovery

LEAST_HEADWAY = 0.1  # of the set speed
# A plane is in a limit cycle if it averages this share of its rate limit, in calm water and in waves. No servo
# counts as faster than the BB2's, scaled, or a fast one could thrash unnoticed.
THRASHING = {"calm": 0.35, "waves": 0.9}
BB2_RATE_DEGPS = 7.11
FAR_BEYOND = 2.0  # times a limit
MIN_SUNK_M = 2.0
STRAY_TURNS, MIN_STRAY_M = 12, 300.0


def check(name: str, value: CheckValue, wanted: int | bool | str, passed: object) -> Check:
    return {"name": name, "value": value, "wanted": wanted, "passed": bool(passed)}


def at_most(name: str, value: float | None, limit: float) -> Check:
    return check(name, value, f"at most {limit:.4g}", value is not None and value <= limit)


def at_least(name: str, value: float | None, limit: float) -> Check:
    return check(name, value, f"at least {limit:.4g}", value is not None and value >= limit)


def losses(recovery: Recovery, vehicle: Vehicle) -> list[str]:
    """Each way in which the dive was lost."""
    ways = {
        recovery["state"]: recovery["state"] != "afloat",
        "under power": recovery["under_power"],
        "past its rated depth": recovery["max_depth_m"] > (vehicle.rated_depth_m or float("inf")),
        "strayed": recovery["distance_m"] > max(STRAY_TURNS * vehicle.limits.min_turn_radius_m, MIN_STRAY_M),
    }
    return [way for way, happened in ways.items() if happened]


def soundness(scenario: Scenario, metrics: FlightMetrics, raised: set[str], acted: bool) -> Iterator[Check]:
    """What the controller may have missed. Whatever it noticed and `acted` on is judged as a failsafe instead."""
    tracking, vehicle = metrics["tracking"], scenario.config.mission.vehicle
    if "recovery" not in metrics:
        yield at_most("sinking at the end, by m", tracking["sunk_m"], max(vehicle.length_m / 4, MIN_SUNK_M))
    if not acted and tracking["least_headway_mps"] is not None:
        yield at_least(
            "headway m/s", tracking["least_headway_mps"], LEAST_HEADWAY * scenario.config.mission.slowest_mps
        )
    if not acted and scenario.expect.max_plane_rate_degps is None:
        share = THRASHING["waves" if scenario.world.sea.has_waves else "calm"]
        limits = (share * min(plane.rate_degps, BB2_RATE_DEGPS / time_scale(vehicle)) for plane in vehicle.planes)
        rates = zip(metrics["fins"]["busiest_rate_degps"], limits, strict=True)
        yield at_most("busiest plane °/s", *max(rates, key=lambda pair: pair[0] / pair[1]))
    yield from _true_limits(scenario.config.mission, metrics, raised)


def _true_limits(mission: Mission, metrics: FlightMetrics, raised: set[str]) -> Iterator[Check]:
    limits, tracking = mission.limits, metrics["tracking"]
    if limits.max_cross_track_m and not raised & {"cross_track", "uncertainty"}:
        allowed_m = FAR_BEYOND * (limits.max_cross_track_m + (limits.max_uncertainty_m or 0))
        yield at_most("true cross-track m", tracking["max_cross_track_m"], allowed_m)
    if limits.max_uncertainty_m and "uncertainty" not in raised:
        error_m = metrics["navigation"]["max_horizontal_error_m"]
        yield at_most("true navigation error m", error_m, FAR_BEYOND * limits.max_uncertainty_m)
    if limits.max_depth_m and "too_deep" not in raised:
        allowed_m = limits.max_depth_m + max(mission.vehicle.length_m / 4, MIN_SUNK_M)
        yield at_most("true depth m", tracking["max_depth_m"], allowed_m)
    if limits.min_altitude_m and "altitude" not in raised and tracking["min_altitude_m"] is not None:
        yield at_least("true altitude m", tracking["min_altitude_m"], limits.min_altitude_m / FAR_BEYOND)


def recovery_checks(scenario: Scenario, recovery: Recovery | None, finished: bool) -> Iterator[Check]:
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
    if expect:
        yield from _expected_recovery_checks(expect, recovery)


def _expected_recovery_checks(expect: ExpectedRecovery, recovery: Recovery | None) -> Iterator[Check]:
    """Yield a check for each key that `[expect.recovery]` sets. They all fail if the run has no recovery."""
    states = (
        ("state", recovery["state"] if recovery else None, expect.state),
        ("under_power", recovery["under_power"] if recovery else None, expect.under_power),
        ("aborted", recovery["aborted"] if recovery else None, expect.aborted),
    )
    for name, state, wanted in states:
        if wanted is not None:
            yield check(f"recovery.{name}", state, wanted, state == wanted)
    upper_limits = (
        ("max_time_s", recovery["time_s"] if recovery else None, expect.max_time_s),
        ("max_depth_m", recovery["max_depth_m"] if recovery else None, expect.max_depth_m),
        ("max_distance_m", recovery["distance_m"] if recovery else None, expect.max_distance_m),
    )
    for name, value, limit in upper_limits:
        if limit is not None:
            yield at_most(f"recovery.{name}", value, limit)


def figure_checks(expect: Expectations, metrics: FlightMetrics) -> Iterator[Check]:
    """Yield a check for each limit that `[expect]` sets on the tracking or on the planes."""
    tracking, fins = metrics["tracking"], metrics["fins"]
    limits = (
        (at_most, "max_cross_track_m", tracking["max_cross_track_m"], expect.max_cross_track_m),
        (at_most, "max_overshoot_m", tracking["overshoot_m"], expect.max_overshoot_m),
        (at_most, "max_plane_deg", fins["max_deg"], expect.max_plane_deg),
        (at_most, "max_plane_rate_degps", fins["mean_rate_degps"], expect.max_plane_rate_degps),
        (at_most, "max_depth_m", tracking["max_depth_m"], expect.max_depth_m),
        (at_least, "min_depth_m", tracking["min_depth_m"], expect.min_depth_m),
        (at_least, "min_altitude_m", tracking["min_altitude_m"], expect.min_altitude_m),
    )
    for compare, name, value, limit in limits:
        if limit is not None:
            yield compare(name, value, limit)


def hazard_checks(scenario: Scenario, events: list[Event]) -> Iterator[Check]:
    expect, period_s = scenario.expect, scenario.config.mission.period_s
    since_s = min((fault.at_s for fault in scenario.world.faults), default=0.0)
    for hazard in expect.hazards:
        own = hazard_events(events, hazard)
        delay_s = round(own[0]["mission_s"] - since_s, 3) if own else None
        # A hazard raised before its fault was not detected: it was a false alarm.
        detected = delay_s is not None and -period_s <= delay_s <= (expect.within_s or float("inf"))
        wanted = f"within {expect.within_s:g} s" if expect.within_s else "raised"
        yield check(f"{hazard} detected after s", delay_s, wanted, detected)
        if expect.recovers:
            cleared = bool(own) and own[-1]["kind"] == "recovery"
            yield check(f"{hazard} cleared", cleared, True, cleared)
