"""Turns a run's metrics and events into its summary, with every check and the verdict."""

import itertools
from collections.abc import Iterator

from ctrl_core.files.release import RELEASE
from ctrl_core.files.schema import FORMAT
from ctrl_core.kernel.binding import HAZARDS, hazard_names
from ctrl_core.onboard.events import Event, ModeEvent, mode_events
from hil.definitions.scenario import Scenario
from hil.scoring.checks import check, hazard_checks, metric_checks, recovery_checks, undetected_failure_checks
from hil.scoring.notes import untested_notes
from hil.scoring.steps import step_results
from hil.scoring.summary import Check, RunDetails, RunMetrics, StepResult, Summary

MAX_FAILSAFES_IN_MESSAGE = 8
_OUTCOME_MESSAGES = {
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
# The reasons that the supervisor gives when it escalates because a failsafe level has not met its exit condition.
_ESCALATION_REASONS = ("not_holding", "not_rising")


def outcome_of(scenario: Scenario, end_reason: str, events: list[Event]) -> str:
    """Return a run's outcome, such as "completed" or "timed_out", from why it ended and from its changes of mode.

    `end_reason` is one of the outcomes, or "stopped" for a vehicle that has come to rest.
    """
    modes = mode_events(events)
    if end_reason not in ("duration", "stopped"):
        return end_reason
    if not modes:
        return "never_armed"
    if any(event["reason"] == "end_of_path" for event in modes):
        return "completed"
    if modes[-1]["mode"] in ("stop", "abort"):
        return "stopped"
    return (
        "timed_out"
        if end_reason == "duration" and not scenario.world.duration_s and modes[-1]["mode"] == "follow"
        else end_reason
    )


def failsafe_events(events: list[Event]) -> list[ModeEvent]:
    """Return the changes of mode that a hazard or an escalation caused."""
    return [
        event for event in events if event["kind"] == "mode" and event["reason"] in (*HAZARDS, *_ESCALATION_REASONS)
    ]


def is_recovery(scenario: Scenario, events: list[Event]) -> bool:
    """Return whether the run goes on until the vehicle has come to rest.

    It does if the vehicle was launched from the surface, has entered mode surface, or has had a failsafe act.
    """
    surfacing = any(event["kind"] == "mode" and event["mode"] == "surface" for event in events)
    return bool(scenario.world.plant.launch or surfacing or failsafe_events(events))


def _explain_arming_failure(events: list[Event], hazards: list[str]) -> str:
    """Return why the controller never armed, as a suffix for the summary's message, or "" if nothing shows why."""
    if refusals := [event for event in events if event["kind"] == "autopilot" and event.get("refusals")]:
        return f": {refusals[-1]['text']}"
    if set(hazards) - {"altitude_unknown"} == {"dvl_invalid"}:
        return ": the DVL has no lock; bring the floor into its range, or set failsafes.arm_without_dvl"
    if "altitude_unknown" in hazards and not any(name.startswith("dvl_") for name in hazards):
        return ": there is no range to watch min_altitude_m by; supply one, or set failsafes.arm_without_dvl"
    return f": {', '.join(hazards)}" if hazards else ""


def summarise(
    scenario: Scenario,
    name: str,
    end_reason: str,
    events: list[Event],
    metrics: RunMetrics,
    details: RunDetails,
    checks: list[Check],
    hazards: int,
    cut_short: bool,
) -> Summary:
    """Judge a run by its metrics and events, and return its summary.

    `checks` are those that only the caller can make. `hazards` are the kernel's flags at the end.
    A run is `cut_short` if it was `duration_s` that ended it.
    """
    outcome = outcome_of(scenario, end_reason, events)
    modes = mode_events(events)
    message = _OUTCOME_MESSAGES[outcome]
    if outcome == "never_armed":
        message += _explain_arming_failure(events, hazard_names(hazards))
    elif outcome == "duration" and not scenario.world.duration_s:
        message = "had not come to rest when time ran out"
    if failsafes := failsafe_events(events):
        message += "; " + ", ".join(
            f"{e['reason']} led to {e['mode']} at {e['mission_s']:.1f} s" for e in failsafes[:MAX_FAILSAFES_IN_MESSAGE]
        )
    mode = modes[-1]["mode"] if modes else "disarmed"
    steps = [] if scenario.trial else step_results(scenario.config.mission, events, metrics["sim_time_s"])
    if cut_short and not scenario.world.plant.launch:
        metrics = metrics.copy()
        metrics.pop("recovery", None)
    raised = {event["hazard"] for event in events if event["kind"] == "hazard"}
    checks = [
        *_ending_checks(scenario, outcome, mode, steps, failsafes),
        *hazard_checks(scenario, events),
        *metric_checks(scenario.expect, metrics),
        *(() if scenario.trial or not modes else undetected_failure_checks(scenario, metrics, raised, bool(failsafes))),
        *recovery_checks(scenario, metrics.get("recovery"), not cut_short),
        *checks,
    ]
    return {
        "format": FORMAT,
        "version": RELEASE,
        "scenario": name,
        "preset": scenario.config.mission.controller.preset,
        "adaptation": scenario.config.mission.controller.adaptation,
        "passed": all(entry["passed"] for entry in checks),
        "message": message,
        "outcome": outcome,
        "mode": mode,
        **metrics,
        **details,
        "steps": steps,
        "checks": checks,
        "notes": scenario.config.mission.layout.notes
        + list(untested_notes(scenario, metrics["sim_time_s"], "timing" in details, metrics["end_m"])),
        "events": events,
    }


def _ending_checks(
    scenario: Scenario, outcome: str, mode: str, steps: list[StepResult], failsafes: list[ModeEvent]
) -> Iterator[Check]:
    """Yield the checks on how the run ended: its outcome, its last mode, missed fixes and unexpected failsafes."""
    expect = scenario.expect
    outcomes = [expect.outcome] if expect.outcome else ["completed", "duration"]
    yield check("outcome", outcome, " or ".join(outcomes), outcome in outcomes)
    if expect.mode:
        yield check("mode", mode, expect.mode, mode == expect.mode)
    if (
        outcome == "completed"
        and "no_fix" not in expect.hazards
        and any(step.do == "fix" for step in scenario.config.mission.steps)
    ):
        missed = sum(step["do"] == "fix" and not step["completed"] for step in steps)
        yield check("fixes missed", missed, 0, not missed)
    # After an expected hazard has caused a failsafe, any further ones are judged by the recovery checks instead.
    unexpected = [
        event["reason"] for event in itertools.takewhile(lambda e: e["reason"] not in expect.hazards, failsafes)
    ]
    yield check("unexpected failsafes", ", ".join(dict.fromkeys(unexpected)) or "none", "none", not unexpected)
