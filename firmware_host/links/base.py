"""What every link is given, and the pieces that links share."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ctrl_core.events import Event
from ctrl_core.kernel.binding import Kernel, lib
from ctrl_core.loop import Link
from firmware_host.devices.pressure import depth_from_pressure

ATMOSPHERE_PA = 101_325.0


class Hooks(NamedTuple):
    kernel: Kernel
    send: Callable[[int, bytes], None]  # to a port, by its number
    note: Callable[[Event], None]


class LinkPlan(Protocol):
    """A link's settings as plain data, which can be pickled and needs no heavy import."""

    def connect(self, hooks: Hooks) -> Link: ...


class Backlog:
    """At a fast rate, whatever is not the IMU's waits until the command is out.

    Decoding it would hold that command up, and one tick later is soon enough. It keeps its time of arrival.
    """

    FAST_PERIOD_NS = 5_000_000

    def __init__(self, period_ns: int, handle: Callable[..., None]) -> None:
        self._handle = handle
        self._waiting: list[tuple[object, ...]] = []
        self.add = self._keep if period_ns <= self.FAST_PERIOD_NS else handle

    def clear(self) -> None:
        for arguments in self._waiting:
            self._handle(*arguments)
        self._waiting.clear()

    def _keep(self, *arguments: object) -> None:
        self._waiting.append(arguments)


class DeviceClock:
    """When a packet was measured, on our clock. Arrival times bunch up behind USB; the device's own do not."""

    DRIFT = 1e-3  # the most that the two clocks can differ in rate
    SHIFT_S = 10.0  # a delay that has lasted this long is taken as a step in the device's clock

    def __init__(self) -> None:
        self._offset_s = self._device_s = float("inf")
        self._prompt_s = 0.0

    def measured_at(self, arrived_s: float, device_s: float | None) -> float:
        if device_s is None:
            return arrived_s
        elapsed_s, self._device_s = device_s - self._device_s, device_s
        offset_s = self._offset_s + self.DRIFT * elapsed_s
        restarted = elapsed_s < 0 or (elapsed_s > 0 and arrived_s - self._prompt_s > self.SHIFT_S)
        if restarted or arrived_s - device_s < offset_s:
            offset_s = arrived_s - device_s
        self._offset_s = offset_s
        if arrived_s - device_s - offset_s < 0.5:
            self._prompt_s = arrived_s
        return device_s + offset_s


class GaugePlan(NamedTuple):
    tare: bool
    surface_pa: float | None
    density_kgpm3: float | None
    latitude_rad: float


class DepthGauge:
    """Depth from what a sensor reports."""

    TARE_READINGS = 10
    # Weather moves the pressure by less. Any more and the vehicle is under water, as after a restart.
    TARE_WINDOW_PA = 8000.0

    def __init__(self, plan: GaugePlan, note: Callable[[Event], None]) -> None:
        self._plan, self._note = plan, note
        self._own_depth = not plan.tare and plan.surface_pa is None and plan.density_kgpm3 is None
        self._surface_pa = ATMOSPHERE_PA if plan.surface_pa is None else plan.surface_pa
        self._tare: list[float] | None = [] if plan.tare else None

    def feed(self, kernel: object, time_s: float, depth_m: float | None, pressure_pa: float | None) -> None:
        found_m = self.depth_m(depth_m, pressure_pa)
        lib.pm_feed_depth(kernel, time_s, found_m is not None, found_m or 0.0)

    def depth_m(self, depth_m: float | None, pressure_pa: float | None) -> float | None:
        """None while the tare is being taken, or if the reading is of no use."""
        if self._own_depth and depth_m is not None:
            return depth_m
        if pressure_pa is None:
            return None
        if self._tare is not None:
            self._take_tare(self._tare, pressure_pa)
            return None
        return depth_from_pressure(pressure_pa - self._surface_pa, self._plan.density_kgpm3, self._plan.latitude_rad)

    def _take_tare(self, readings: list[float], pressure_pa: float) -> None:
        readings.append(pressure_pa)
        if len(readings) < self.TARE_READINGS:
            return
        self._tare = None
        median_pa = sorted(readings)[len(readings) // 2]
        # Some sensors report gauge pressure, and read about zero in air.
        if min(abs(median_pa - self._surface_pa), abs(median_pa)) <= self.TARE_WINDOW_PA:
            self._surface_pa = median_pa
            self._note({"kind": "tare", "text": f"surface pressure taken as {median_pa:.0f} Pa"})
        else:
            text = f"no tare: {median_pa:.0f} Pa is not a surface pressure, so {self._surface_pa:.0f} Pa is used"
            self._note({"kind": "tare", "text": text})
