"""Works out from a run's events when each step of the mission was flown, and whether it was completed."""

from ctrl_core.onboard.events import Event, hazard_events, mode_events
from ctrl_core.settings.mission import Mission
from hil.scoring.summary import StepResult

HAZARD_DELAY_S = 2.0  # the time allowed after a step for its hazard to be raised, or to clear


def _got_fix(events: list[Event], stop_s: float) -> bool:
    """Return whether the `fix` step that ended at `stop_s` got its position fix.

    A step that gets none raises the hazard `no_fix` as it ends, or leaves it raised.
    """
    no_fix_events = [e for e in hazard_events(events, "no_fix") if e["mission_s"] <= stop_s + HAZARD_DELAY_S]
    return not no_fix_events or (no_fix_events[-1]["kind"] == "recovery" and no_fix_events[-2]["mission_s"] < stop_s)


def step_results(mission: Mission, events: list[Event], end_s: float) -> list[StepResult]:
    """Return each mission step's start and end times, and whether it was completed.

    A step that was never reached has no times. One that was cut short ends with the run, at `end_s`.
    """
    modes = mode_events(events)

    def first_time_of(reason: str, after_s: float = 0.0) -> float | None:
        """Return the time of the first change of mode for this reason, at or after `after_s`."""
        return next((e["mission_s"] for e in modes if e["reason"] == reason and e["mission_s"] >= after_s), None)

    steps = mission.steps
    began_s = next((e["mission_s"] for e in modes if e["mode"] == "follow"), None)
    starts_s = {mission.layout.legs[mission.resume.leg if mission.resume else 0].step: began_s}
    starts_s |= {event["step"]: event["mission_s"] for event in events if event["kind"] == "step"}
    path_end_s = first_time_of("end_of_path")
    starts_s[len(steps)] = (
        first_time_of("surfaced", path_end_s) if path_end_s is not None and steps[-1].do == "surface" else path_end_s
    )
    results: list[StepResult] = []
    for number, step in enumerate(steps):
        start_s, stop_s = starts_s.get(number), starts_s.get(number + 1)
        completed = start_s is not None and stop_s is not None
        if step.do == "fix" and stop_s is not None:
            completed &= _got_fix(events, stop_s)
        ended_s = end_s if start_s is not None and stop_s is None else stop_s
        results.append({"do": step.do, "completed": completed, "start_s": start_s, "end_s": ended_s})
    return results
