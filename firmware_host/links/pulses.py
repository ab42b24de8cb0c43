"""Plane angles and shaft speed as servo pulses. The propeller is always the last output."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from ctrl_core.kernel.binding import ffi


class Pulses(NamedTuple):
    channels: tuple[int, ...]
    trims_us: tuple[float, ...]
    slopes_us: tuple[float, ...]  # per radian, or per rev/s
    max_rps: float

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
        return cls(tuple(channels), tuple(trims_us), tuple(slopes), max_rps)

    def meter(self, command: Any, steps_per_us: int) -> Callable[[], list[int]]:
        """A function that gives the pulses for whatever the kernel's `command` holds by then.

        The kernel has already limited it, so none is out of range. It is read as plain memory, which takes
        a third of the time of cffi's fields.
        """
        values = memoryview(ffi.buffer(ffi.addressof(command))).cast("d")
        fields = [*(("plane_rad", plane) for plane in range(len(self.channels) - 1)), ("propeller_rps",)]
        outputs = [
            (steps_per_us * trim + 0.5, steps_per_us * slope, ffi.offsetof("pm_command", *field) // values.itemsize)
            for trim, slope, field in zip(self.trims_us, self.slopes_us, fields, strict=True)
        ]
        return lambda: [math.floor(trim + slope * values[place]) for trim, slope, place in outputs]

    def neutral(self, steps_per_us: int) -> list[int]:
        return [math.floor(steps_per_us * trim + 0.5) for trim in self.trims_us]

    def values(self, widths_us: Sequence[float]) -> list[float]:
        """What servos calibrated like this do with these pulses: angles, then the shaft speed."""
        return [
            (width - trim) / slope for width, trim, slope in zip(widths_us, self.trims_us, self.slopes_us, strict=True)
        ]
