"""What happened when: a run's events, and the spans of its steps, modes and hazards."""

from collections.abc import Iterator
from typing import NamedTuple

from ctrl_core.onboard.events import Event, describe_event, mode_events
from hil.report.traces import Traces
from hil.scoring.steps import steps_of
from hil.scoring.verdict import failsafes_of

MAX_EVENTS, MAX_TEXT = 1000, 300
# Each is a colour on the page.
PLAIN, GOOD, WARNING, ALARM = "plain", "good", "warning", "alarm"
_TONES = {"hazard": WARNING, "dropped": WARNING, "recovery": GOOD}


class Mark(NamedTuple):
    time_s: float
    text: str
    tone: str
    kind: str


class Span(NamedTuple):
    start_s: float
    end_s: float
    text: str
    tone: str


def _step_name(traces: Traces, step: int, time_s: float) -> str:
    """The scenario does not say what the steps of an earlier mission did."""
    steps = traces.run.scenario.config.mission.mission
    if time_s < traces.ordered_s:
        return f"mission.{step}"
    return f"mission.{step} {steps[step].do}" if steps and step < len(steps) else "path"


def _mark(traces: Traces, event: Event) -> Mark:
    time_s = traces.time_of(event)
    text = f"on to {_step_name(traces, event['step'], time_s)}" if event["kind"] == "step" else describe_event(event)
    return Mark(
        time_s, text[:MAX_TEXT], ALARM if failsafes_of([event]) else _TONES.get(event["kind"], PLAIN), event["kind"]
    )


def marks(traces: Traces) -> list[Mark]:
    """If there are too many, the changes of mode and the steps are kept first."""
    found = [_mark(traces, event) for event in traces.run.recording.events]
    found += [
        Mark(fault.at_s, " ".join(filter(None, ("fault injected:", fault.kind, fault.target))), WARNING, "fault")
        for fault in traces.run.scenario.world.faults
        if traces.shows_truth and fault.at_s <= traces.end_s
    ]
    ranked = sorted(range(len(found)), key=lambda number: found[number].kind not in ("mode", "step", "fault"))
    return sorted((found[number] for number in sorted(ranked[:MAX_EVENTS])), key=lambda mark: mark.time_s)


def modes(traces: Traces) -> list[Span]:
    changes = mode_events(traces.run.recording.events)
    times_s = [*map(traces.time_of, changes), traces.end_s]
    return [
        Span(
            start_s,
            end_s,
            event["mode"],
            ALARM if failsafes_of([event]) else GOOD if event["mode"] == "follow" else PLAIN,
        )
        for event, start_s, end_s in zip(changes, times_s, times_s[1:], strict=False)
    ]


def steps(traces: Traces) -> Iterator[Span]:
    """A step that was cut short ends when the vehicle last followed it."""
    if traces.run.scenario.trial:
        return
    followed = [span for span in modes(traces) if span.text == "follow"]
    followed_s = max((span.end_s for span in followed), default=0.0)
    events = [event for event in traces.run.recording.events if traces.time_of(event) >= traces.ordered_s]
    if any(span.start_s < traces.ordered_s < span.end_s for span in followed):
        events.insert(0, {"kind": "mode", "mode": "follow", "reason": "operator", "mission_s": traces.ordered_s})
    for number, step in enumerate(steps_of(traces.run.scenario.config.mission, events, traces.end_s)):
        start_s, end_s = step["start_s"], step["end_s"]
        if start_s is not None and end_s is not None:
            end_s = end_s if step["completed"] or followed_s <= start_s else min(end_s, followed_s)
            name = _step_name(traces, number, start_s)
            yield Span(start_s, end_s, *((name, PLAIN) if step["completed"] else (f"{name}, unfinished", WARNING)))


def hazards(traces: Traces) -> Iterator[Span]:
    """A span lasts until no hazard is left."""
    raised: set[str] = set()
    seen: dict[str, None] = {}
    start_s = 0.0
    for event in traces.run.recording.events:
        if event["kind"] == "hazard":
            start_s = start_s if raised else traces.time_of(event)
            raised.add(event["hazard"])
            seen[event["hazard"]] = None
        elif event["kind"] == "recovery" and event["hazard"] in raised:
            raised.remove(event["hazard"])
            if not raised:
                yield Span(start_s, traces.time_of(event), ", ".join(seen), WARNING)
                seen.clear()
    if raised:
        yield Span(start_s, traces.end_s, ", ".join(seen), WARNING)
