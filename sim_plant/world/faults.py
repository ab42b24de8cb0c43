"""Faults that a scenario schedules."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Delay, NonNegative, Seconds, Section

_SENSORS = ("imu", "dvl", "depth", "fix")
_PORTS = ("imu", "dvl", "depth", "gnss", "altimeter", "servos", "mavlink")
# For each sensor, the keys that give the size of a bias.
_BIAS_KEYS = {"imu": ("gyro_degps", "heading_deg"), "dvl": ("velocity_mps",), "depth": ("depth_m",)}
# For each kind of fault: its possible targets, and the keys that it needs.
_KINDS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "dropout": (_SENSORS, ()),
    "invalid": (("imu", "dvl"), ()),
    "frozen": (_SENSORS, ()),
    "blocked": (("depth",), ()),
    "delay": ((*_SENSORS, "servos"), ("delay_s",)),
    "bias": (tuple(_BIAS_KEYS), ()),
    "corrupt": (_PORTS, ("share",)),
    "unplug": (_PORTS, ()),
    "jam": ((), ("plane", "angle_deg")),
    "reverse": ((), ("plane",)),
    "foul": ((), ()),
    "leak": ((), ()),
    "battery": ((), ()),
    "stall": ((), ("for_s",)),
    "kill": ((), ()),
    "reboot": ((), ()),
    "disarm": ((), ()),
    "upset": ((), ()),
}
# The faults that only `hil` can inject, since `sim` has no wire and no second process.
WIRE_KINDS = ("corrupt", "unplug", "stall", "kill", "reboot", "disarm")
# The faults that only `sim` can inject. An upset is a NaN in the controller's memory, and no decoder lets one in.
SIM_KINDS = ("upset",)


class Fault(Section):
    """One `[[faults]]` table: a fault to inject, its start and its duration."""

    kind: Literal[tuple(_KINDS)]  # type: ignore[valid-type]
    at_s: Seconds  # from launch
    for_s: Annotated[Seconds, Field(gt=0)] | None = None  # permanent, if left out
    target: str | None = None
    delay_s: Delay | None = None
    share: Annotated[float, Field(ge=0, le=1)] | None = None  # of the bytes that are corrupted
    plane: int | None = None
    angle_deg: float | None = None
    gyro_degps: float | None = None
    heading_deg: float | None = None
    velocity_mps: float | None = None
    depth_m: float | None = None
    flood_kgps: NonNegative | None = None  # of a leak. Without it, the leak only wets its sensor.

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        """Refuse a fault that lacks a key that its kind needs, or has one that its kind does not use."""
        targets, needed = _KINDS[self.kind]
        if targets and self.target not in targets:
            raise InputError(f"target: a {self.kind} fault strikes one of {', '.join(targets)}")
        bias_keys = _BIAS_KEYS[self.target or ""] if self.kind == "bias" else ()
        given = set(self.document())
        missing_bias = () if given & set(bias_keys) else bias_keys
        if missing := [key for key in needed if key not in given] or missing_bias:
            raise InputError(f"a {self.kind} fault needs {' or '.join(missing)}")
        allowed = {"kind", "at_s", "for_s", *needed, *bias_keys, *(["target"] if targets else [])}
        allowed |= {"flood_kgps"} if self.kind == "leak" else set()
        if extra := sorted(given - allowed):
            raise InputError(f"{extra[0]}: a {self.kind} fault has no use for it; remove it")
        return self


class FaultSchedule:
    """A timeline of faults, which says when the set of active faults next changes."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        self._spans = [
            (round(fault.at_s * 1e9), (fault.at_s + (fault.for_s or math.inf)) * 1e9, fault) for fault in faults
        ]
        edges = {round(edge) for start, end, _ in self._spans for edge in (start, end) if math.isfinite(edge)}
        self._change_times_ns = sorted(edges, reverse=True)
        # The time from launch of the next change.
        self.next_ns: float = self._change_times_ns[-1] if self._change_times_ns else math.inf

    def advance(self, mission_ns: int) -> list[Fault]:
        """Move on to `mission_ns`, which is `next_ns` or later, and return the faults that are then active."""
        while self._change_times_ns and self._change_times_ns[-1] <= mission_ns:
            self._change_times_ns.pop()
        self.next_ns = self._change_times_ns[-1] if self._change_times_ns else math.inf
        return [fault for start, end, fault in self._spans if start <= mission_ns < end - 0.5]
