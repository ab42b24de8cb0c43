"""Turns a run's figures and events into its summary, with every check that it was held to."""

from collections.abc import Iterator

from ctrl_core.files.release import RELEASE
from ctrl_core.files.schema import FORMAT, Document
from ctrl_core.kernel.binding import HAZARDS, hazard_names
from ctrl_core.onboard.events import Event
from hil.describing.scenario import Scenario
from hil.judging.notes import untested

_MESSAGES = {
    "completed": "reached the end of the path",
    "duration": "ran for its whole duration",
    "timed_out": "did not reach the end of the path in four times the time that it should take",
    "stopped": "stopped before the end of the path",
    "never_armed": "the arming checks never passed",
    "surfaced": "the vehicle broke the surface",
    "grounded": "the vehicle struck the sea floor",
    "diverged": "the plant's equations diverged; check the vehicle file",
    "interrupted": "interrupted",
    "controller_died": "the controller's process died",
    "plant_died": "the plant's process died",
}
# An expectation, the figure that it limits, and whether it is a ceiling.
_LIMITS = {
    "max_cross_track_m": ("tracking", "max_cross_track_m", True),
    "max_overshoot_m": ("tracking", "overshoot_m", True),
    "max_plane_deg": ("fins", "max_deg", True),
    "max_depth_m": ("tracking", "max_depth_m", True),
    "min_depth_m": ("tracking", "min_depth_m", False),
    "min_altitude_m": ("tracking", "min_altitude_m", False),
}


def check(name: str, value: object, wanted: object, passed: bool) -> Document:
    return {"name": name, "value": value, "wanted": wanted, "passed": bool(passed)}


def at_most(name: str, value: float | None, limit: float) -> Document:
    return check(name, value, f"at most {limit:g}", value is not None and value <= limit)


def outcome_of(scenario: Scenario, ending: str, events: list[Event]) -> str:
    """`ending` is what ended the run: one of the outcomes, or "stopped" for the controller's own stop."""
    modes = [event for event in events if event["kind"] == "mode"]
    if ending not in ("duration", "stopped"):
        return ending
    if not modes:
        return "never_armed"
    if any(event["reason"] == "end_of_path" for event in modes):
        return "completed"
    unfinished = ending == "duration" and not scenario.duration_s and modes[-1]["mode"] == "follow"
    return "timed_out" if unfinished else ending


def _why_not_armed(events: list[Event], hazards: list[str]) -> str:
    if refusals := [event for event in events if event.get("refusals")]:
        return f": {refusals[-1]['text']}"
    if hazards == ["dvl_invalid"]:
        return ": the DVL has no lock; bring the floor into its range, or set failsafes.arm_without_dvl"
    return f": {', '.join(hazards)}" if hazards else ""


def summarise(
    scenario: Scenario,
    name: str,
    ending: str,
    events: list[Event],
    figures: Document,
    checks: list[Document],
    hazards: int,
) -> Document:
    """`checks` are those that only the caller can make. `hazards` are the kernel's flags at the end."""
    outcome = outcome_of(scenario, ending, events)
    modes = [event for event in events if event["kind"] == "mode"]
    message = _MESSAGES[outcome]
    if outcome == "never_armed":
        message += _why_not_armed(events, hazard_names(hazards))
    elif outcome == "duration" and not scenario.duration_s:
        message = "ran for four times as long as the path should take"
    if failsafes := [event for event in modes if event["reason"] in HAZARDS]:
        message += "; " + ", ".join(f"{e['reason']} led to {e['mode']} at {e['mission_s']:.1f} s" for e in failsafes)
    summary = {"outcome": outcome, "mode": modes[-1]["mode"] if modes else "disarmed", **figures}
    checks = [*_expectations(scenario, summary, events, failsafes), *checks]
    return {
        "format": FORMAT,
        "version": RELEASE,
        "scenario": name,
        "preset": scenario.controller.preset,
        "adaptation": scenario.controller.adaptation,
        "passed": all(entry["passed"] for entry in checks),
        "message": message,
        **summary,
        "checks": checks,
        "notes": list(untested(scenario, figures["sim_time_s"], "timing" in figures)),
        "events": events,
    }


def _expectations(
    scenario: Scenario, summary: Document, events: list[Event], failsafes: list[Event]
) -> Iterator[Document]:
    expect = scenario.expect
    outcomes = [expect.outcome] if expect.outcome else ["completed", "duration"]
    yield check("outcome", summary["outcome"], " or ".join(outcomes), summary["outcome"] in outcomes)
    if expect.mode:
        yield check("mode", summary["mode"], expect.mode, summary["mode"] == expect.mode)
    surprises = [event["reason"] for event in failsafes if event["reason"] not in expect.hazards]
    yield check("unexpected failsafes", ", ".join(surprises) or "none", "none", not surprises)
    yield from _hazards(scenario, events)
    for name, (group, key, ceiling) in _LIMITS.items():
        if (limit := getattr(expect, name)) is not None:
            value = summary[group][key]
            floor = check(name, value, f"at least {limit:g}", value is not None and value >= limit)
            yield at_most(name, value, limit) if ceiling else floor


def _hazards(scenario: Scenario, events: list[Event]) -> Iterator[Document]:
    expect = scenario.expect
    since_s = min((fault.at_s for fault in scenario.faults), default=0.0)
    for hazard in expect.hazards:
        own = [event for event in events if event.get("hazard") == hazard]
        delay_s = round(own[0]["mission_s"] - since_s, 3) if own else None
        # A hazard raised before its fault was not detected: it was a false alarm.
        detected = delay_s is not None and -scenario.period_s <= delay_s <= (expect.within_s or float("inf"))
        wanted = f"within {expect.within_s:g} s" if expect.within_s else "raised"
        yield check(f"{hazard} detected after s", delay_s, wanted, detected)
        if expect.recovers:
            cleared = bool(own) and own[-1]["kind"] == "recovery"
            yield check(f"{hazard} cleared", cleared, True, cleared)
