"""The events of a run: their types, the detection of changes in the kernel's status, and their text.

An event is a plain dictionary, stored as JSON in recordings and summaries. Its `kind` says which other keys it has.
"""

import json
from collections.abc import Iterable
from typing import Any, Literal, NotRequired, TypedDict, cast

from ctrl_core.kernel.binding import MODES, REASONS, hazard_names, lib


class _BaseEvent(TypedDict):
    """The key that an event of any kind may have."""

    time_s: NotRequired[float]  # since the loop started; added when the event is read from a recording


class _StatusEvent(_BaseEvent):
    """The keys shared by the events that report a change in the kernel's status."""

    mission_s: float  # since launch; 0 before it


class ModeEvent(_StatusEvent):
    """A change of mode, or of the reason for the present mode."""

    kind: Literal["mode"]
    mode: str  # one of MODES
    reason: str  # one of REASONS, which for a failsafe is usually a hazard's name; or "trial"


class HazardEvent(_StatusEvent):
    """A hazard that has been raised (kind "hazard") or has cleared (kind "recovery")."""

    kind: Literal["hazard", "recovery"]
    hazard: str  # one of HAZARDS
    plane: NotRequired[int]  # only for plane_jammed: the jammed plane, counted from 1, or 0 for none


class StepEvent(_StatusEvent):
    """The start of another step of the mission."""

    kind: Literal["step"]
    step: int  # its index in the mission, from 0


class _TextEvent(_BaseEvent):
    """The key shared by the events that carry their own description."""

    text: str  # a line for the operator


class NoticeEvent(_TextEvent):
    """A message for the operator, with no other data."""

    kind: Literal[
        "end",  # the loop has ended
        "port",  # a port, or the ground station's process, has gone
        "servos",  # the servo board reports errors
        "stall",  # the loop stalled, and discarded old sensor data
        "tare",  # the surface pressure was measured, or could not be
        "warning",  # a notice at the start, such as of a limit that is not monitored
    ]


class RealTimeRights(TypedDict):
    """What the operating system granted to a real-time process, in words."""

    scheduling: str  # the policy and the priority
    core: NotRequired[str]  # the core that it is pinned to; absent if real time was not asked for
    memory: NotRequired[str]  # whether its memory is locked; absent if real time was not asked for


class TimeOrigin(_BaseEvent):
    """The moment from which `time_s` counts."""

    monotonic_ns: NotRequired[int]  # on the system's monotonic clock; absent in lockstep


class RealTimeEvent(_TextEvent, RealTimeRights, TimeOrigin):
    """The start of the loop, with the real-time rights that it was granted."""

    kind: Literal["realtime"]


class AutopilotEvent(_TextEvent):
    """A message about the MAVLink autopilot."""

    kind: Literal["autopilot"]
    refusals: NotRequired[list[str]]  # only when its readiness changes: why it is not ready, or empty if it is


class BatteryEvent(_TextEvent):
    """The battery's level, as the autopilot reports it."""

    kind: Literal["battery"]
    percent: int  # the charge left; negative if unknown
    volts: float


class OrderEvent(_TextEvent):
    """The loop's answer to an operator's order."""

    kind: Literal["order"]
    id: int | None  # the order's own, if it had one
    accepted: bool


class MissionEvent(_TextEvent):
    """The acceptance of a mission or of fences that a ground station uploaded."""

    kind: Literal["mission"]
    settings: str  # the settings that it changed, as the JSON text of an object with dotted keys


class DroppedEvent(_TextEvent):
    """A loss of records, because the recorder fell behind or could not write."""

    kind: Literal["dropped"]
    count: int  # of the records lost


Event = (
    ModeEvent
    | HazardEvent
    | StepEvent
    | NoticeEvent
    | RealTimeEvent
    | AutopilotEvent
    | BatteryEvent
    | OrderEvent
    | MissionEvent
    | DroppedEvent
)


class StatusMonitor:
    """A detector of changes in the kernel's mode, hazards and mission step. `status` is the kernel's `pm_status`."""

    def __init__(self, status: Any) -> None:
        self._status = status
        self._mode_and_reason = (status.mode, status.reason)
        self._reported_hazards = 0
        self._has_armed = False
        self._step = status.step
        self._last_status = (status.mode, status.reason, status.hazards, status.step)

    def poll_events(self) -> list[Event]:
        """Return an event for each change since the last call: hazards raised, hazards cleared, step, then mode."""
        status = self._status
        if (current := (status.mode, status.reason, status.hazards, status.step)) == self._last_status:
            return []
        self._last_status = current
        # Before the first arming, a sensor that has not yet sent data is normal, so no hazard is reported.
        self._has_armed |= status.mode != lib.PM_MODE_DISARMED
        hazards = status.hazards if self._has_armed else 0
        mission_s: float = round(status.mission_s, 6)
        events: list[Event] = [
            *self._hazard_events("hazard", hazards & ~self._reported_hazards, mission_s),
            *self._hazard_events("recovery", self._reported_hazards & ~hazards, mission_s),
        ]
        if status.step != self._step:
            self._step = status.step
            events.append({"mission_s": mission_s, "kind": "step", "step": status.step})
        if (status.mode, status.reason) != self._mode_and_reason:
            mode, reason = MODES[status.mode], REASONS[status.reason]
            events.append({"mission_s": mission_s, "kind": "mode", "mode": mode, "reason": reason})
        self._mode_and_reason, self._reported_hazards = (status.mode, status.reason), hazards
        return events

    def _hazard_events(self, kind: Literal["hazard", "recovery"], mask: int, mission_s: float) -> list[HazardEvent]:
        """Return an event of this `kind` for each hazard in the bit mask."""
        events: list[HazardEvent] = [
            {"mission_s": mission_s, "kind": kind, "hazard": name} for name in hazard_names(mask)
        ]
        for event in events:
            if event["hazard"] == "plane_jammed":
                event["plane"] = self._status.jammed_plane
        return events


def parse_event(data: bytes, time_s: float | None = None) -> Event:
    """Return the event in JSON that the loop wrote, with `time_s` as its first key if given. It is not validated."""
    fields = json.loads(data)
    return cast(Event, fields if time_s is None else {"time_s": time_s, **fields})


def mode_events(events: Iterable[Event]) -> list[ModeEvent]:
    """Return the changes of mode among the events, in order."""
    return [event for event in events if event["kind"] == "mode"]


def hazard_events(events: Iterable[Event], hazard: str) -> list[HazardEvent]:
    """Return the events in which the named hazard was raised or cleared, in order."""
    return [event for event in events if event["kind"] in ("hazard", "recovery") and event["hazard"] == hazard]


def describe_event(event: Event) -> str:
    """Return a line of text that describes the event to an operator."""
    if event["kind"] == "mode":
        return f"mode {event['mode']}, because of {event['reason']}"
    if event["kind"] == "step":
        return f"on to mission.{event['step']}"
    if event["kind"] in ("hazard", "recovery"):
        plane = f" (plane {event['plane']})" if event.get("plane") else ""
        return f"{'hazard' if event['kind'] == 'hazard' else 'recovered from'} {event['hazard']}{plane}"
    # A recording from another release may hold a kind that this one does not know.
    return str(event.get("text", event["kind"]))
