"""Conversion between actuator commands and servo pulse widths.

Outputs are always in this order: the planes, the propeller, and then the abort output if there is one.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from firmware_host._native import ffi, lib


class PulseCalibration(NamedTuple):
    """The channel of each output, and the linear map from its command to its pulse width."""

    channels: tuple[int, ...]
    trims_us: tuple[float, ...]  # the width for a command of zero
    slopes_us: tuple[float, ...]  # the change in width per radian, or per rev/s
    max_rps: float
    planes: int  # how many of the outputs are planes

    @classmethod
    def from_spans(
        cls,
        channels: Sequence[int],
        trims_us: Sequence[float],
        spans_us: Sequence[float],
        limits_deg: Sequence[float],
        max_rps: float,
    ) -> Self:
        """Return the calibration in which each span is the change in width at a plane's limit, or at `max_rps`."""
        full_scale = [*map(math.radians, limits_deg), max_rps]
        slopes = (span / scale for span, scale in zip(spans_us, full_scale, strict=True))
        return cls(tuple(channels), tuple(trims_us), tuple(slopes), max_rps, len(limits_deg))

    def with_abort(self, channel: int, safe_us: float, fire_us: float) -> Self:
        """Return a copy with an abort output added, whose width is `safe_us` until it fires and `fire_us` after."""
        return self._replace(
            channels=(*self.channels, channel),
            trims_us=(*self.trims_us, safe_us),
            slopes_us=(*self.slopes_us, fire_us - safe_us),
        )

    @property
    def motion_channels(self) -> tuple[int, ...]:
        """The channels of the planes and the propeller, which must go to neutral if this computer fails."""
        return self.channels[: self.planes + 1]

    def neutral(self, steps_per_us: int) -> list[int]:
        """Return each output's neutral pulse width, rounded to steps of 1 / `steps_per_us` microseconds."""
        return [math.floor(steps_per_us * trim + 0.5) for trim in self.trims_us]

    def commands_from_widths(self, widths_us: Sequence[float]) -> list[float]:
        """Return the commands that these pulse widths stand for: plane angles, shaft speed, and 1 for an abort."""
        return [
            (width - trim) / slope for width, trim, slope in zip(widths_us, self.trims_us, self.slopes_us, strict=True)
        ]


class PulseConverter:
    """A converter from the kernel's `command` struct to pulse widths, in steps of 1 / `steps_per_us` microseconds.

    `c` is the `fw_pulse_converter` that does the work. With no `command`, the pulses are neutral.
    """

    def __init__(self, pulses: PulseCalibration, steps_per_us: int, command: Any = None) -> None:
        self.c, self._count = ffi.new("fw_pulse_converter *"), len(pulses.channels)
        self.command = self.c.neutral_command if command is None else command
        fields = [*(("plane_rad", plane) for plane in range(pulses.planes)), ("propeller_rps",), ("abort",)]
        self.c.count = self._count
        self.c.value = [ffi.addressof(self.command, *field) for field in fields]
        self.c.trim = [steps_per_us * trim for trim in pulses.trims_us]
        self.c.slope = [steps_per_us * slope for slope in pulses.slopes_us]
        self.c.width = pulses.neutral(steps_per_us)

    @property
    def widths(self) -> list[int]:
        """The pulse widths that were last computed."""
        return list(self.c.width[0 : self._count])

    def compute_widths(self) -> list[int]:
        """Compute and return the pulse widths for the current command."""
        lib.fw_compute_pulse_widths(self.c)
        return self.widths
