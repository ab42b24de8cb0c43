"""Monitoring of whether the battery still holds enough charge to return to the launch point."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ctrl_core.kernel.binding import Kernel, lib
from ctrl_core.onboard.events import Event
from firmware_host.devices.mavlink import dialect

VOLTAGE_SAG_S = 5.0  # a low reading must last this long, because a burst of thrust lowers the voltage for a while
MIN_DROP_PERCENT = 3  # the charge is reported in whole per cent, so a smaller drop gives no usable discharge rate
REPORT_STEP_PERCENT, REPORT_STEP_V = 5, 0.5  # the change at which the level is logged again
_NO_CELL = 0xFFFF  # the voltage reported for a cell that does not exist
_LOW_STATES = range(dialect.MAV_BATTERY_CHARGE_STATE_LOW, dialect.MAV_BATTERY_CHARGE_STATE_FAILED + 1)


class BatterySpec(NamedTuple):
    """The limits below which the battery is low."""

    reserve_percent: float  # 0 turns the check of the remaining charge off
    min_voltage_v: float


class _Departure(NamedTuple):
    """The time, charge and position at which the vehicle was armed."""

    time_s: float
    percent: int
    position_m: list[float]


class BatteryMonitor:
    """A monitor that sets the kernel's low-battery alarm from the autopilot's BATTERY_STATUS messages.

    Only the first battery is read. Once the alarm is set, it stays set until the vehicle is disarmed.
    """

    def __init__(self, spec: BatterySpec, kernel: Kernel, log_event: Callable[[Event], None]) -> None:
        self._spec, self._kernel, self._log_event = spec, kernel, log_event
        self._battery_id = math.inf
        self._departure: _Departure | None = None
        self._last_ok_s: float | None = None
        self._last_report: tuple[int, float] | None = None

    def on_status(self, status: Any, now_s: float) -> None:
        """Update the low-battery alarm from one BATTERY_STATUS message, and log the level if it has changed enough."""
        self._battery_id = min(self._battery_id, status.id)
        if status.id != self._battery_id:
            return
        percent, volts = status.battery_remaining, sum(mv for mv in status.voltages if mv != _NO_CELL) / 1000
        armed = self._kernel.outputs.status.mode != lib.PM_MODE_DISARMED
        if not armed or self._departure is None:
            self._departure = _Departure(now_s, percent, list(self._kernel.outputs.estimate.position_m))
        reason = self._low_reason(
            status.charge_state, percent, volts, self._return_trip_percent(self._departure, percent, now_s)
        )
        self._last_ok_s = self._last_ok_s if reason else now_s
        equipment = self._kernel.equipment
        persistent = self._last_ok_s is None or now_s - self._last_ok_s > VOLTAGE_SAG_S
        if reason and persistent and not equipment.battery_low:
            equipment.battery_low = True
            self._log_level(percent, volts, f": {reason}")
        elif not (reason or armed):
            equipment.battery_low = False
        if not self._last_report or (
            abs(percent - self._last_report[0]) >= REPORT_STEP_PERCENT
            or (percent < 0 and abs(volts - self._last_report[1]) >= REPORT_STEP_V)
        ):
            self._log_level(percent, volts)

    def _return_trip_percent(self, departure: _Departure, percent: int, now_s: float) -> float:
        """Return the charge needed to go straight back to where the vehicle was armed, at the mean rate since then."""
        drop, elapsed_s = departure.percent - percent, now_s - departure.time_s
        if drop < MIN_DROP_PERCENT or elapsed_s <= 0:
            return 0.0
        distance_m = math.dist(departure.position_m, list(self._kernel.outputs.estimate.position_m))
        return float(drop / elapsed_s * min(distance_m / self._kernel.config.vehicle.speed_mps, elapsed_s))

    def _low_reason(self, state: int, percent: int, volts: float, return_trip_percent: float) -> str:
        """Return the reason that the battery counts as low, or "" if it does not."""
        reserve, min_voltage_v = self._spec
        if state in _LOW_STATES:
            return "the autopilot calls it low"
        if 0 < volts < min_voltage_v:
            return f"under {min_voltage_v:g} V"
        if reserve and 0 <= percent <= reserve + return_trip_percent:
            return f"the way home takes {return_trip_percent:.0f} %, and the reserve is {reserve:g} %"
        return ""

    def _log_level(self, percent: int, volts: float, reason: str = "") -> None:
        """Log the battery's charge and voltage as an event, with `reason` added to the text."""
        self._last_report = percent, volts
        text = f"battery at {f'{percent} %, ' if percent >= 0 else ''}{volts:.1f} V{reason}"
        self._log_event({"kind": "battery", "percent": percent, "volts": volts, "text": text})
