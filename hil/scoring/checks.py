"""The checks that a run must pass: those for every run, and those that its scenario adds."""

from collections.abc import Iterator

from ctrl_core.onboard.events import Event, hazard_events
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import time_scale
from hil.definitions.expectations import Expectations, ExpectedRecovery
from hil.definitions.scenario import Scenario
from hil.scoring.summary import Check, CheckValue, FlightMetrics, Recovery

MIN_HEADWAY_SHARE = 0.1  # the least mean speed along the path, as a share of the mission's slowest set speed
# A plane is in a limit cycle if its mean rate exceeds this share of its rate limit, in calm water and in waves.
LIMIT_CYCLE_RATE_SHARE = {"calm": 0.35, "waves": 0.9}
# No servo counts as faster than the BB2's, Froude-scaled. Otherwise a fast servo could hide a limit cycle.
BB2_RATE_DEGPS = 7.11
LIMIT_MARGIN_FACTOR = 2.0  # the factor by which the true state may break a failsafe limit that raised no hazard
MIN_DEPTH_MARGIN_M = 2.0  # a vehicle may be too deep by a quarter of its length, or by this if it is more
# A vehicle is lost if it goes farther from both its path and its launch position than the larger of these two.
LOST_DISTANCE_TURN_RADII = 12
MIN_LOST_DISTANCE_M = 300.0


def check(name: str, value: CheckValue, wanted: int | bool | str, passed: object) -> Check:
    """Return one entry for a summary's list of checks. `passed` is converted to a bool."""
    return {"name": name, "value": value, "wanted": wanted, "passed": bool(passed)}


def at_most(name: str, value: float | None, limit: float) -> Check:
    """Return a check that the value is no more than the limit. A value of None fails."""
    return check(name, value, f"at most {limit:.4g}", value is not None and value <= limit)


def at_least(name: str, value: float | None, limit: float) -> Check:
    """Return a check that the value is no less than the limit. A value of None fails."""
    return check(name, value, f"at least {limit:.4g}", value is not None and value >= limit)


def loss_reasons(recovery: Recovery, vehicle: Vehicle) -> list[str]:
    """Return each reason for which the vehicle counts as lost, in words. The list is empty if it can be recovered.

    It is lost if it ends submerged, grounded or under power, or if it went past its rated depth or too far from its
    path.
    """
    max_distance_m = max(LOST_DISTANCE_TURN_RADII * vehicle.limits.min_turn_radius_m, MIN_LOST_DISTANCE_M)
    reasons = {
        recovery["state"]: recovery["state"] != "afloat",
        "under power": recovery["under_power"],
        "past its rated depth": recovery["max_depth_m"] > (vehicle.rated_depth_m or float("inf")),
        "strayed": recovery["distance_m"] > max_distance_m,
    }
    return [reason for reason, happened in reasons.items() if happened]


def undetected_failure_checks(
    scenario: Scenario, metrics: FlightMetrics, raised_hazards: set[str], failsafe_acted: bool
) -> Iterator[Check]:
    """Yield the checks for failures that the controller may not have detected.

    These are sinking, too little headway, a limit cycle of the planes, and a failsafe limit that the true state broke.
    What the controller detected and acted on is judged as a failsafe instead.
    """
    tracking, vehicle = metrics["tracking"], scenario.config.mission.vehicle
    if "recovery" not in metrics:
        yield at_most("sinking at the end, by m", tracking["sunk_m"], max(vehicle.length_m / 4, MIN_DEPTH_MARGIN_M))
    if not failsafe_acted and tracking["least_headway_mps"] is not None:
        yield at_least(
            "headway m/s", tracking["least_headway_mps"], MIN_HEADWAY_SHARE * scenario.config.mission.slowest_mps
        )
    if not failsafe_acted and scenario.expect.max_plane_rate_degps is None:
        share = LIMIT_CYCLE_RATE_SHARE["waves" if scenario.world.sea.has_waves else "calm"]
        limits = (share * min(plane.rate_degps, BB2_RATE_DEGPS / time_scale(vehicle)) for plane in vehicle.planes)
        rates = zip(metrics["fins"]["busiest_rate_degps"], limits, strict=True)
        yield at_most("busiest plane °/s", *max(rates, key=lambda pair: pair[0] / pair[1]))
    yield from _failsafe_limit_checks(scenario.config.mission, metrics, raised_hazards)


def _failsafe_limit_checks(mission: Mission, metrics: FlightMetrics, raised_hazards: set[str]) -> Iterator[Check]:
    """Yield a check of the true state against each failsafe limit whose hazard was never raised, with a margin."""
    limits, tracking = mission.limits, metrics["tracking"]
    if limits.max_cross_track_m and not raised_hazards & {"cross_track", "uncertainty"}:
        allowed_m = LIMIT_MARGIN_FACTOR * (limits.max_cross_track_m + (limits.max_uncertainty_m or 0))
        yield at_most("true cross-track m", tracking["max_cross_track_m"], allowed_m)
    if limits.max_uncertainty_m and "uncertainty" not in raised_hazards:
        error_m = metrics["navigation"]["max_horizontal_error_m"]
        yield at_most("true navigation error m", error_m, LIMIT_MARGIN_FACTOR * limits.max_uncertainty_m)
    if limits.max_depth_m and "too_deep" not in raised_hazards:
        allowed_m = limits.max_depth_m + max(mission.vehicle.length_m / 4, MIN_DEPTH_MARGIN_M)
        yield at_most("true depth m", tracking["max_depth_m"], allowed_m)
    if limits.min_altitude_m and "altitude" not in raised_hazards and tracking["min_altitude_m"] is not None:
        yield at_least("true altitude m", tracking["min_altitude_m"], limits.min_altitude_m / LIMIT_MARGIN_FACTOR)


def recovery_checks(scenario: Scenario, recovery: Recovery | None, finished: bool) -> Iterator[Check]:
    """Yield the check that the vehicle was not lost, and those that `[expect.recovery]` asks for.

    The first is left out if the scenario expects a loss, or if the run has no finished recovery. `finished` is False if
    `duration_s` ended the run before the vehicle had come to rest.
    """
    expect = scenario.expect.recovery
    if (
        recovery
        and finished
        and not (expect and expect.state not in (None, "afloat"))
        and scenario.expect.outcome != "grounded"
    ):
        lost = loss_reasons(recovery, scenario.config.mission.vehicle)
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


def metric_checks(expect: Expectations, metrics: FlightMetrics) -> Iterator[Check]:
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
    """Yield the checks that each expected hazard was raised in time and, if `recovers` is set, cleared again."""
    expect, period_s = scenario.expect, scenario.config.mission.period_s
    first_fault_s = min((fault.at_s for fault in scenario.world.faults), default=0.0)
    for hazard in expect.hazards:
        own_events = hazard_events(events, hazard)
        delay_s = round(own_events[0]["mission_s"] - first_fault_s, 3) if own_events else None
        # A hazard raised before its fault was not detected: it was a false alarm.
        detected = delay_s is not None and -period_s <= delay_s <= (expect.within_s or float("inf"))
        wanted = f"within {expect.within_s:g} s" if expect.within_s else "raised"
        yield check(f"{hazard} detected after s", delay_s, wanted, detected)
        if expect.recovers:
            cleared = bool(own_events) and own_events[-1]["kind"] == "recovery"
            yield check(f"{hazard} cleared", cleared, True, cleared)
