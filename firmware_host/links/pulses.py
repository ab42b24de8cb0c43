"""Commands as servo pulses: the planes, then the propeller, then the abort output if there is one."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from ctrl_core.kernel.binding import ffi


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

    def meter(self, command: Any, steps_per_us: int) -> Callable[[], list[int]]:
        """A function that gives the pulses for whatever the kernel's `command` holds by then.

        The kernel has already limited it, so none is out of range. It is read as plain memory, which takes
        a third of the time of cffi's fields.
        """
        values = memoryview(ffi.buffer(ffi.addressof(command))).cast("d")
        fields = [*(("plane_rad", plane) for plane in range(self.planes)), ("propeller_rps",), ("abort",)]
        outputs = [
            (steps_per_us * trim + 0.5, steps_per_us * slope, ffi.offsetof("pm_command", *field) // values.itemsize)
            for trim, slope, field in zip(self.trims_us, self.slopes_us, fields, strict=False)
        ]
        return lambda: [math.floor(trim + slope * values[place]) for trim, slope, place in outputs]

    def neutral(self, steps_per_us: int) -> list[int]:
        return [math.floor(steps_per_us * trim + 0.5) for trim in self.trims_us]

    def values(self, widths_us: Sequence[float]) -> list[float]:
        """What servos calibrated like this do with these pulses: angles, the shaft speed, and 1 for an abort."""
        return [
            (width - trim) / slope for width, trim, slope in zip(widths_us, self.trims_us, self.slopes_us, strict=True)
        ]
