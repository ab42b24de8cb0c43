"""Conversion of position fixes from latitude and longitude to the kernel's north and east."""

from typing import NamedTuple

from ctrl_core.files.geodesy import Origin, to_local
from ctrl_core.kernel.binding import lib
from firmware_host.devices.messages import Fix
from firmware_host.links.timing import FixClock


class FixSpec(NamedTuple):
    """The settings for using a GNSS receiver's or a USBL's fixes."""

    origin: Origin
    error_m: float  # a fix's standard deviation at an HDOP of 1 or less
    age_s: float  # a fixed latency, added to the estimated one


class FixFeed:
    """A feed of one source's position fixes to the kernel."""

    def __init__(self, spec: FixSpec) -> None:
        self._spec, self._clock = spec, FixClock()
        self._last: Fix | None = None

    def feed(self, kernel: object, arrived_s: float, fix: Fix) -> None:
        """Feed a fix to the kernel in local coordinates, unless it is invalid, repeated or out of order."""
        # A source that has lost its target may keep repeating its last fix.
        if not fix.valid or fix.latitude_deg is None or fix.longitude_deg is None or fix == self._last:
            return
        self._last, spec = fix, self._spec
        if (time_s := self._clock.measurement_time(arrived_s, fix.device_time_s)) is not None:
            north, east = to_local(spec.origin, fix.latitude_deg, fix.longitude_deg)
            error_m = fix.error_m or spec.error_m * max(fix.hdop or 1, 1)
            lib.pm_feed_fix(kernel, time_s - spec.age_s, north, east, error_m)
