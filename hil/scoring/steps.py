"""How far the mission got, step by step."""

from ctrl_core.onboard.events import Event, hazard_events, mode_events
from ctrl_core.settings.mission import Mission
from hil.scoring.summary import StepResult

CLEARING_S = 2.0  # for a hazard to be raised, or to clear


def _got_fix(events: list[Event], stop_s: float) -> bool:
    """A miss raises `no_fix` as the step ends, or leaves it raised."""
    told = [e for e in hazard_events(events, "no_fix") if e["mission_s"] <= stop_s + CLEARING_S]
    return not told or (told[-1]["kind"] == "recovery" and told[-2]["mission_s"] < stop_s)


def steps_of(mission: Mission, events: list[Event], end_s: float) -> list[StepResult]:
    """A step that was never reached has no times. One that was cut short ends with the run."""
    modes = mode_events(events)

    def first_time_of(reason: str, after_s: float = 0.0) -> float | None:
        """Return the time of the first change of mode for this reason, at or after `after_s`."""
        return next((e["mission_s"] for e in modes if e["reason"] == reason and e["mission_s"] >= after_s), None)

    steps = mission.steps
    began_s = next((e["mission_s"] for e in modes if e["mode"] == "follow" and e["mission_s"] >= 0), None)
    starts_s = {mission.layout.legs[mission.resume.leg if mission.resume else 0].step: began_s}
    starts_s |= {event["step"]: event["mission_s"] for event in events if event["kind"] == "step"}
    done_s = first_time_of("end_of_path")
    starts_s[len(steps)] = (
        first_time_of("surfaced", done_s) if done_s is not None and steps[-1].do == "surface" else done_s
    )
    found: list[StepResult] = []
    for number, step in enumerate(steps):
        start_s, stop_s = starts_s.get(number), starts_s.get(number + 1)
        completed = start_s is not None and stop_s is not None
        if step.do == "fix" and stop_s is not None:
            completed &= _got_fix(events, stop_s)
        ended_s = end_s if start_s is not None and stop_s is None else stop_s
        found.append({"do": step.do, "completed": completed, "start_s": start_s, "end_s": ended_s})
    return found
