"""Turns a run's figures and events into its summary, with every check that it was held to."""

import itertools
from collections.abc import Iterator

from ctrl_core.files.release import RELEASE
from ctrl_core.files.schema import FORMAT
from ctrl_core.kernel.binding import HAZARDS, hazard_names
from ctrl_core.onboard.events import Event, ModeEvent, mode_events
from hil.definitions.scenario import Scenario
from hil.scoring.checks import check, figure_checks, hazard_checks, recovery_checks, soundness
from hil.scoring.notes import untested
from hil.scoring.steps import steps_of
from hil.scoring.summary import Check, RunDetails, RunMetrics, StepResult, Summary

MAX_TOLD = 8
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
# What the ladder does by itself when a rung has missed its aim.
_ESCALATIONS = ("not_holding", "not_rising")


def outcome_of(scenario: Scenario, ending: str, events: list[Event]) -> str:
    """`ending` is what ended the run: one of the outcomes, or "stopped" for a vehicle that has come to rest."""
    modes = mode_events(events)
    if ending not in ("duration", "stopped"):
        return ending
    if not modes:
        return "never_armed"
    if any(event["reason"] == "end_of_path" for event in modes):
        return "completed"
    if modes[-1]["mode"] in ("stop", "abort"):
        return "stopped"
    return (
        "timed_out"
        if ending == "duration" and not scenario.world.duration_s and modes[-1]["mode"] == "follow"
        else ending
    )


def failsafes_of(events: list[Event]) -> list[ModeEvent]:
    return [event for event in events if event["kind"] == "mode" and event["reason"] in (*HAZARDS, *_ESCALATIONS)]


def is_recovery(scenario: Scenario, events: list[Event]) -> bool:
    """Whether the run goes on until the vehicle has come to rest."""
    surfacing = any(event["kind"] == "mode" and event["mode"] == "surface" for event in events)
    return bool(scenario.world.plant.launch or surfacing or failsafes_of(events))


def _why_not_armed(events: list[Event], hazards: list[str]) -> str:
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
    ending: str,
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
    outcome = outcome_of(scenario, ending, events)
    modes = mode_events(events)
    message = _MESSAGES[outcome]
    if outcome == "never_armed":
        message += _why_not_armed(events, hazard_names(hazards))
    elif outcome == "duration" and not scenario.world.duration_s:
        message = "had not come to rest when time ran out"
    if failsafes := failsafes_of(events):
        message += "; " + ", ".join(
            f"{e['reason']} led to {e['mode']} at {e['mission_s']:.1f} s" for e in failsafes[:MAX_TOLD]
        )
    mode = modes[-1]["mode"] if modes else "disarmed"
    steps = [] if scenario.trial else steps_of(scenario.config.mission, events, metrics["sim_time_s"])
    if cut_short and not scenario.world.plant.launch:
        metrics = metrics.copy()
        metrics.pop("recovery", None)
    raised = {event["hazard"] for event in events if event["kind"] == "hazard"}
    checks = [
        *_ending_checks(scenario, outcome, mode, steps, failsafes),
        *hazard_checks(scenario, events),
        *figure_checks(scenario.expect, metrics),
        *(() if scenario.trial or not modes else soundness(scenario, metrics, raised, bool(failsafes))),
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
        + list(untested(scenario, metrics["sim_time_s"], "timing" in details, metrics["end_m"])),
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
    # Once an expected hazard has acted, where the ladder goes from there is judged by the recovery.
    surprises = [
        event["reason"] for event in itertools.takewhile(lambda e: e["reason"] not in expect.hazards, failsafes)
    ]
    yield check("unexpected failsafes", ", ".join(dict.fromkeys(surprises)) or "none", "none", not surprises)
