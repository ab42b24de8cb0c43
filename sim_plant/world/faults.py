"""Faults that a scenario schedules."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Delay, NonNegative, Seconds, Section

_SENSORS = ("imu", "dvl", "depth", "fix")
_PORTS = ("imu", "dvl", "depth", "gnss", "altimeter", "servos", "mavlink")
_BIASES = {"imu": ("gyro_degps", "heading_deg"), "dvl": ("velocity_mps",), "depth": ("depth_m",)}
# For each kind: what it can strike, and the keys that it needs.
_KINDS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "dropout": (_SENSORS, ()),
    "invalid": (("imu", "dvl"), ()),
    "frozen": (_SENSORS, ()),
    "blocked": (("depth",), ()),
    "delay": ((*_SENSORS, "servos"), ("delay_s",)),
    "bias": (tuple(_BIASES), ()),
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
# `sim` has no wire, and no second process.
WIRE_KINDS = ("corrupt", "unplug", "stall", "kill", "reboot", "disarm")
# A NaN in the controller's memory. The decoders let none in from outside.
SIM_KINDS = ("upset",)


class Fault(Section):
    kind: Literal[tuple(_KINDS)]  # type: ignore[valid-type]
    at_s: Seconds  # from launch
    for_s: Annotated[Seconds, Field(gt=0)] | None = None  # for good, if left out
    target: str | None = None
    delay_s: Delay | None = None
    share: Annotated[float, Field(ge=0, le=1)] | None = None  # of the bytes
    plane: int | None = None
    angle_deg: float | None = None
    gyro_degps: float | None = None
    heading_deg: float | None = None
    velocity_mps: float | None = None
    depth_m: float | None = None
    flood_kgps: NonNegative | None = None  # of a leak. Without it, the leak only wets its sensor.

    @model_validator(mode="after")
    def _check(self) -> Self:
        targets, needed = _KINDS[self.kind]
        if targets and self.target not in targets:
            raise InputError(f"target: a {self.kind} fault strikes one of {', '.join(targets)}")
        sizes = _BIASES[self.target or ""] if self.kind == "bias" else ()
        given = set(self.document())
        if missing := [key for key in needed if key not in given] or (sizes and not given & set(sizes) and sizes):
            raise InputError(f"a {self.kind} fault needs {' or '.join(missing)}")
        allowed = {"kind", "at_s", "for_s", *needed, *sizes, *(["target"] if targets else [])}
        allowed |= {"flood_kgps"} if self.kind == "leak" else set()
        if extra := sorted(given - allowed):
            raise InputError(f"{extra[0]}: a {self.kind} fault has no use for it; remove it")
        return self


class FaultSchedule:
    """Says when the set of faults in force changes."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        self._spans = [
            (round(fault.at_s * 1e9), (fault.at_s + (fault.for_s or math.inf)) * 1e9, fault) for fault in faults
        ]
        edges = {round(edge) for start, end, _ in self._spans for edge in (start, end) if math.isfinite(edge)}
        self._edges = sorted(edges, reverse=True)
        self.next_ns: float = self._edges[-1] if self._edges else math.inf

    def advance(self, mission_ns: int) -> list[Fault]:
        """The faults in force at `mission_ns`, which is `next_ns` or later."""
        while self._edges and self._edges[-1] <= mission_ns:
            self._edges.pop()
        self.next_ns = self._edges[-1] if self._edges else math.inf
        return list(self._in_force(mission_ns))

    def _in_force(self, mission_ns: int) -> Iterator[Fault]:
        return (fault for start, end, fault in self._spans if start <= mission_ns < end - 0.5)
