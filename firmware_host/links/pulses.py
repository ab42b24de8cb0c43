"""Commands as servo pulses: the planes, then the propeller, then the abort output if there is one."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from firmware_host._native import ffi, lib


class Pulses(NamedTuple):
    channels: tuple[int, ...]
    trims_us: tuple[float, ...]
    slopes_us: tuple[float, ...]  # per radian, or per rev/s
    max_rps: float
    planes: int

    @classmethod
    def calibrated(
        cls,
        channels: Sequence[int],
        trims_us: Sequence[float],
        spans_us: Sequence[float],
        limits_deg: Sequence[float],
        max_rps: float,
    ) -> Self:
        full_scale = [*map(math.radians, limits_deg), max_rps]
        slopes = (span / scale for span, scale in zip(spans_us, full_scale, strict=True))
        return cls(tuple(channels), tuple(trims_us), tuple(slopes), max_rps, len(limits_deg))

    def with_abort(self, channel: int, safe_us: float, fire_us: float) -> Self:
        return self._replace(
            channels=(*self.channels, channel),
            trims_us=(*self.trims_us, safe_us),
            slopes_us=(*self.slopes_us, fire_us - safe_us),
        )

    @property
    def motion_channels(self) -> tuple[int, ...]:
        """Those that must go to neutral when this computer dies."""
        return self.channels[: self.planes + 1]

    def neutral(self, steps_per_us: int) -> list[int]:
        return [math.floor(steps_per_us * trim + 0.5) for trim in self.trims_us]

    def values(self, widths_us: Sequence[float]) -> list[float]:
        """What servos calibrated like this do with these pulses: angles, the shaft speed, and 1 for an abort."""
        return [
            (width - trim) / slope for width, trim, slope in zip(widths_us, self.trims_us, self.slopes_us, strict=True)
        ]


class Meter:
    """Owns an `fw_meter`, as `c`, which turns `command` into pulses. With none, they are always neutral."""

    def __init__(self, pulses: Pulses, steps_per_us: int, command: Any = None) -> None:
        self.c, self._count = ffi.new("fw_meter *"), len(pulses.channels)
        self.command = self.c.idle if command is None else command
        fields = [*(("plane_rad", plane) for plane in range(pulses.planes)), ("propeller_rps",), ("abort",)]
        self.c.count = self._count
        self.c.value = [ffi.addressof(self.command, *field) for field in fields]
        self.c.trim = [steps_per_us * trim for trim in pulses.trims_us]
        self.c.slope = [steps_per_us * slope for slope in pulses.slopes_us]
        self.c.width = pulses.neutral(steps_per_us)

    @property
    def last(self) -> list[int]:
        return list(self.c.width[0 : self._count])

    def measure(self) -> list[int]:
        lib.fw_measure(self.c)
        return self.last
