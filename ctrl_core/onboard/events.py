"""Changes of mode and hazard, as events."""

from typing import Any

from ctrl_core.kernel.binding import MODES, REASONS, hazard_names, lib

Event = dict[str, Any]


class StatusMonitor:
    """Compares the kernel's status with what it was when last asked."""

    def __init__(self, status: Any) -> None:
        self._status = status
        self._mode, self._hazards = (status.mode, status.reason), 0
        self._launched = False
        self._step = status.step
        self._seen = (status.mode, status.reason, status.hazards, status.step)

    def changes(self) -> list[Event]:
        status = self._status
        if (seen := (status.mode, status.reason, status.hazards, status.step)) == self._seen:
            return []
        self._seen = seen
        # Before the first arming, a sensor that has yet to speak is no news.
        self._launched |= status.mode != lib.PM_MODE_DISARMED
        hazards = status.hazards if self._launched else 0
        events: list[Event] = [
            *({"kind": "hazard", "hazard": name} for name in hazard_names(hazards & ~self._hazards)),
            *({"kind": "recovery", "hazard": name} for name in hazard_names(self._hazards & ~hazards)),
        ]
        for event in events:
            if event["hazard"] == "plane_jammed":
                event["plane"] = status.jammed_plane
        if status.step != self._step:
            self._step = status.step
            events.append({"kind": "step", "step": status.step})
        if (status.mode, status.reason) != self._mode:
            events.append({"kind": "mode", "mode": MODES[status.mode], "reason": REASONS[status.reason]})
        self._mode, self._hazards = (status.mode, status.reason), hazards
        return [{"mission_s": round(status.mission_s, 6), **event} for event in events]


def describe_event(event: Event) -> str:
    if event["kind"] == "mode":
        return f"mode {event['mode']}, because of {event['reason']}"
    if event["kind"] == "step":
        return f"on to mission.{event['step']}"
    if event["kind"] in ("hazard", "recovery"):
        plane = f" (plane {event['plane']})" if event.get("plane") else ""
        return f"{'hazard' if event['kind'] == 'hazard' else 'recovered from'} {event['hazard']}{plane}"
    return str(event.get("text", event["kind"]))
