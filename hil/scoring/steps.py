"""How far the mission got, step by step."""

from ctrl_core.files.schema import Document
from ctrl_core.onboard.events import Event
from ctrl_core.settings.mission import Mission

CLEARING_S = 2.0  # for a hazard to be raised, or to clear


def _got_fix(events: list[Event], stop_s: float) -> bool:
    """A miss raises `no_fix` as the step ends, or leaves it raised."""
    told = [e for e in events if e.get("hazard") == "no_fix" and e["mission_s"] <= stop_s + CLEARING_S]
    return not told or (told[-1]["kind"] == "recovery" and told[-2]["mission_s"] < stop_s)


def steps_of(mission: Mission, events: list[Event], end_s: float) -> list[Document]:
    """A step that was never reached has no times. One that was cut short ends with the run."""

    def first(key: str, value: str, after_s: float = 0.0) -> float | None:
        return next((e["mission_s"] for e in events if e.get(key) == value and e.get("mission_s", -1) >= after_s), None)

    steps, began_s = mission.steps, first("mode", "follow")
    starts_s = {mission.layout.legs[mission.resume.leg if mission.resume else 0].step: began_s}
    starts_s |= {event["step"]: event["mission_s"] for event in events if event["kind"] == "step"}
    done_s = first("reason", "end_of_path")
    starts_s[len(steps)] = (
        first("reason", "surfaced", done_s) if done_s is not None and steps[-1].do == "surface" else done_s
    )
    found = []
    for number, step in enumerate(steps):
        start_s, stop_s = starts_s.get(number), starts_s.get(number + 1)
        completed = start_s is not None and stop_s is not None
        if step.do == "fix" and stop_s is not None:
            completed &= _got_fix(events, stop_s)
        ended_s = end_s if start_s is not None and stop_s is None else stop_s
        found.append({"do": step.do, "completed": completed, "start_s": start_s, "end_s": ended_s})
    return found
