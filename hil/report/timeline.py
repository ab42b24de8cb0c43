"""The timeline of a run: its events, and the time spans of its steps, modes and hazards."""

from collections.abc import Iterator
from typing import NamedTuple

from ctrl_core.onboard.events import Event, describe_event, mode_events
from hil.report.traces import Traces
from hil.scoring.steps import step_results
from hil.scoring.verdict import failsafe_events

MAX_EVENTS = 1000  # the most that are shown of one run
MAX_TEXT_LENGTH = 300  # the most characters that are shown of one event
# The tones. Each is a CSS class, which sets a colour on the page.
PLAIN, GOOD, WARNING, ALARM = "plain", "good", "warning", "alarm"
_TONE_BY_EVENT_KIND = {"hazard": WARNING, "dropped": WARNING, "recovery": GOOD}


class EventMark(NamedTuple):
    """An event as the report shows it: a row in the table of events, and a mark on the time plots."""

    time_s: float
    text: str
    tone: str
    kind: str


class TimeSpan(NamedTuple):
    """A labelled interval on the timeline, in which a step, a mode or a hazard was active."""

    start_s: float
    end_s: float
    text: str
    tone: str


def _step_label(traces: Traces, step: int, time_s: float) -> str:
    """Return the label of a mission step, such as `mission.2 goto`, or `path` if the scenario has no such step.

    A step from before the last upload has only its number, since the scenario holds only the last mission.
    """
    mission_steps = traces.run.scenario.config.mission.mission
    if time_s < traces.upload_s:
        return f"mission.{step}"
    return f"mission.{step} {mission_steps[step].do}" if mission_steps and step < len(mission_steps) else "path"


def _event_mark(traces: Traces, event: Event) -> EventMark:
    """Return a recorded event's time, text and tone for the report."""
    time_s = traces.time_of(event)
    text = f"on to {_step_label(traces, event['step'], time_s)}" if event["kind"] == "step" else describe_event(event)
    return EventMark(
        time_s,
        text[:MAX_TEXT_LENGTH],
        ALARM if failsafe_events([event]) else _TONE_BY_EVENT_KIND.get(event["kind"], PLAIN),
        event["kind"],
    )


def event_marks(traces: Traces) -> list[EventMark]:
    """Return the run's recorded events and injected faults, in order of time.

    If there are more than `MAX_EVENTS`, the changes of mode, the steps and the faults are kept first.
    """
    all_marks = [_event_mark(traces, event) for event in traces.run.recording.events]
    all_marks += [
        EventMark(fault.at_s, " ".join(filter(None, ("fault injected:", fault.kind, fault.target))), WARNING, "fault")
        for fault in traces.run.scenario.world.faults
        if traces.shows_truth and fault.at_s <= traces.end_s
    ]
    by_priority = sorted(
        range(len(all_marks)), key=lambda index: all_marks[index].kind not in ("mode", "step", "fault")
    )
    return sorted((all_marks[index] for index in sorted(by_priority[:MAX_EVENTS])), key=lambda mark: mark.time_s)


def mode_spans(traces: Traces) -> list[TimeSpan]:
    """Return a time span for each mode that the vehicle was in, in order."""
    changes = mode_events(traces.run.recording.events)
    times_s = [*map(traces.time_of, changes), traces.end_s]
    return [
        TimeSpan(
            start_s,
            end_s,
            event["mode"],
            ALARM if failsafe_events([event]) else GOOD if event["mode"] == "follow" else PLAIN,
        )
        for event, start_s, end_s in zip(changes, times_s, times_s[1:], strict=False)
    ]


def step_spans(traces: Traces) -> Iterator[TimeSpan]:
    """Yield a time span for each step of the last mission that was started. A manoeuvring trial has none.

    An unfinished step ends when the vehicle last left the mode `follow`.
    """
    if traces.run.scenario.trial:
        return
    follow_spans = [span for span in mode_spans(traces) if span.text == "follow"]
    follow_end_s = max((span.end_s for span in follow_spans), default=0.0)
    events = [event for event in traces.run.recording.events if traces.time_of(event) >= traces.upload_s]
    if any(span.start_s < traces.upload_s < span.end_s for span in follow_spans):
        events.insert(0, {"kind": "mode", "mode": "follow", "reason": "operator", "mission_s": traces.upload_s})
    for number, step in enumerate(step_results(traces.run.scenario.config.mission, events, traces.end_s)):
        start_s, end_s = step["start_s"], step["end_s"]
        if start_s is not None and end_s is not None:
            end_s = end_s if step["completed"] or follow_end_s <= start_s else min(end_s, follow_end_s)
            name = _step_label(traces, number, start_s)
            yield TimeSpan(start_s, end_s, *((name, PLAIN) if step["completed"] else (f"{name}, unfinished", WARNING)))


def hazard_spans(traces: Traces) -> Iterator[TimeSpan]:
    """Yield a time span for each period in which any hazard was active, labelled with all the hazards in it."""
    active: set[str] = set()
    names_in_span: dict[str, None] = {}
    start_s = 0.0
    for event in traces.run.recording.events:
        if event["kind"] == "hazard":
            start_s = start_s if active else traces.time_of(event)
            active.add(event["hazard"])
            names_in_span[event["hazard"]] = None
        elif event["kind"] == "recovery" and event["hazard"] in active:
            active.remove(event["hazard"])
            if not active:
                yield TimeSpan(start_s, traces.time_of(event), ", ".join(names_in_span), WARNING)
                names_in_span.clear()
    if active:
        yield TimeSpan(start_s, traces.end_s, ", ".join(names_in_span), WARNING)
