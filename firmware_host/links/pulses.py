"""Plane angles and shaft speed as servo pulses. The propeller is always the last output."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self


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

    def widths(self, command: Any, steps_per_us: int) -> list[int]:
        """The pulses for a kernel command. The kernel has already limited it, so none is out of range."""
        trims, slopes, angles = self.trims_us, self.slopes_us, command.plane_rad
        widths = []
        for plane in range(len(trims) - 1):
            widths.append(round(steps_per_us * (trims[plane] + slopes[plane] * angles[plane])))
        widths.append(round(steps_per_us * (trims[-1] + slopes[-1] * command.propeller_rps)))
        return widths

    def neutral(self, steps_per_us: int) -> list[int]:
        return [round(steps_per_us * trim) for trim in self.trims_us]

    def values(self, widths_us: Sequence[float]) -> list[float]:
        """What servos calibrated like this do with these pulses: angles, then the shaft speed."""
        return [
            (width - trim) / slope for width, trim, slope in zip(widths_us, self.trims_us, self.slopes_us, strict=True)
        ]
