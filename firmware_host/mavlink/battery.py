"""Whether the battery still holds enough to get home."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ctrl_core.kernel.binding import Kernel, lib
from ctrl_core.onboard.events import Event
from firmware_host.devices.mavlink import dialect

SAG_S = 5.0  # a burst of thrust pulls the voltage down for a while
TELLING_DROP_PERCENT = 3  # it counts in whole per cent, so a smaller drop gives no rate
REPORT_STEP_PERCENT, REPORT_STEP_V = 5, 0.5
_NO_CELL = 0xFFFF
_LOW_STATES = range(dialect.MAV_BATTERY_CHARGE_STATE_LOW, dialect.MAV_BATTERY_CHARGE_STATE_FAILED + 1)


class BatterySpec(NamedTuple):
    reserve_percent: float  # 0 watches no percentage
    min_voltage_v: float


class _Departure(NamedTuple):
    time_s: float
    percent: int
    position_m: list[float]


class Battery:
    """Only the first battery is read. Once it is low it stays so, until the vehicle is disarmed."""

    def __init__(self, spec: BatterySpec, kernel: Kernel, note: Callable[[Event], None]) -> None:
        self._spec, self._kernel, self._note = spec, kernel, note
        self._id = math.inf
        self._departure: _Departure | None = None
        self._well_s: float | None = None
        self._reported: tuple[int, float] | None = None

    def hear(self, status: Any, now_s: float) -> None:
        self._id = min(self._id, status.id)
        if status.id != self._id:
            return
        percent, volts = status.battery_remaining, sum(mv for mv in status.voltages if mv != _NO_CELL) / 1000
        armed = self._kernel.outputs.status.mode != lib.PM_MODE_DISARMED
        if not armed or self._departure is None:
            self._departure = _Departure(now_s, percent, list(self._kernel.outputs.estimate.position_m))
        why = self._shortfall(
            status.charge_state, percent, volts, self._way_home_percent(self._departure, percent, now_s)
        )
        self._well_s = self._well_s if why else now_s
        alarms, lasting = self._kernel.c.alarms, self._well_s is None or now_s - self._well_s > SAG_S
        if why and lasting and not alarms.battery_low:
            alarms.battery_low = True
            self._report(percent, volts, f": {why}")
        elif not (why or armed):
            alarms.battery_low = False
        if not self._reported or (
            abs(percent - self._reported[0]) >= REPORT_STEP_PERCENT
            or (percent < 0 and abs(volts - self._reported[1]) >= REPORT_STEP_V)
        ):
            self._report(percent, volts)

    def _way_home_percent(self, departure: _Departure, percent: int, now_s: float) -> float:
        """Straight back to where it was armed, drawing what it has drawn since."""
        drop, elapsed_s = departure.percent - percent, now_s - departure.time_s
        if drop < TELLING_DROP_PERCENT or elapsed_s <= 0:
            return 0.0
        distance_m = math.dist(departure.position_m, list(self._kernel.outputs.estimate.position_m))
        return float(drop / elapsed_s * min(distance_m / self._kernel.c.config.speed_mps, elapsed_s))

    def _shortfall(self, state: int, percent: int, volts: float, way_home_percent: float) -> str:
        reserve, least_v = self._spec
        if state in _LOW_STATES:
            return "the autopilot calls it low"
        if 0 < volts < least_v:
            return f"under {least_v:g} V"
        if reserve and 0 <= percent <= reserve + way_home_percent:
            return f"the way home takes {way_home_percent:.0f} %, and the reserve is {reserve:g} %"
        return ""

    def _report(self, percent: int, volts: float, why: str = "") -> None:
        self._reported = percent, volts
        text = f"battery at {f'{percent} %, ' if percent >= 0 else ''}{volts:.1f} V{why}"
        self._note({"kind": "battery", "percent": percent, "volts": volts, "text": text})
