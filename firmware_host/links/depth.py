"""From pressure to depth, with a tare at the surface."""

from collections.abc import Callable
from typing import NamedTuple

from ctrl_core.kernel.binding import lib
from ctrl_core.onboard.events import Event
from firmware_host.devices.pressure import depth_from_pressure, pressure_at_depth

ATMOSPHERE_PA = 101_325.0


class GaugeSpec(NamedTuple):
    tare: bool
    surface_pa: float | None  # 0 for a sensor that reports the pressure above the air's
    density_kgpm3: float | None
    latitude_rad: float


class DepthGauge:
    """Depth from what a sensor reports."""

    TARE_READINGS = 10
    # Weather moves the pressure by less. Any more and the vehicle is under water, as after a restart.
    TARE_WINDOW_PA = 8000.0
    # Deeper than this, the water's density alone could part a sensor's depth from its pressure by half an atmosphere.
    TELLING_DEPTH_M = 100.0

    def __init__(self, spec: GaugeSpec, note: Callable[[Event], None]) -> None:
        self._spec, self._note = spec, note
        self._own_depth = not spec.tare and spec.surface_pa is None and spec.density_kgpm3 is None
        self._surface_pa = spec.surface_pa
        self._tare: list[float] | None = [] if spec.tare else None

    def feed(self, kernel: object, time_s: float, depth_m: float | None, pressure_pa: float | None) -> None:
        found_m = self.depth_m(depth_m, pressure_pa)
        lib.pm_feed_depth(kernel, time_s, found_m is not None, found_m or 0.0)

    def depth_m(self, depth_m: float | None, pressure_pa: float | None) -> float | None:
        """None while the tare is being taken, or if the reading is of no use."""
        if self._own_depth and depth_m is not None:
            return depth_m
        if pressure_pa is None:
            if depth_m is None:
                return None
            pressure_pa = (self._spec.surface_pa or 0) + self._water_pa(depth_m)
        if self._surface_pa is None:
            self._surface_pa = self._guess_surface_pa(depth_m, pressure_pa)
        if self._tare is not None:
            self._take_tare(self._tare, pressure_pa, self._surface_pa)
            return None
        return depth_from_pressure(pressure_pa - self._surface_pa, self._spec.density_kgpm3, self._spec.latitude_rad)

    def _water_pa(self, depth_m: float) -> float:
        return pressure_at_depth(depth_m, self._spec.density_kgpm3, self._spec.latitude_rad)

    def _guess_surface_pa(self, depth_m: float | None, pressure_pa: float) -> float:
        """A sensor that gives a depth too shows whether its pressure includes the air's."""
        if depth_m is None or abs(depth_m) > self.TELLING_DEPTH_M:
            return ATMOSPHERE_PA
        if pressure_pa - self._water_pa(depth_m) > ATMOSPHERE_PA / 2:
            return ATMOSPHERE_PA
        text = "the depth sensor's pressure is taken as gauge pressure; set pressure.surface_pa = 0 to make sure of it"
        self._note({"kind": "tare", "text": text})
        return 0.0

    def _take_tare(self, readings: list[float], pressure_pa: float, expected_pa: float) -> None:
        readings.append(pressure_pa)
        if len(readings) < self.TARE_READINGS:
            return
        self._tare = None
        median_pa = sorted(readings)[len(readings) // 2]
        # A gauge sensor reads about zero in air, and no other can.
        if min(abs(median_pa - expected_pa), abs(median_pa)) <= self.TARE_WINDOW_PA:
            self._surface_pa = median_pa
            self._note({"kind": "tare", "text": f"surface pressure taken as {median_pa:.0f} Pa"})
        else:
            text = f"no tare: {median_pa:.0f} Pa is not a surface pressure, so {expected_pa:.0f} Pa is used"
            self._note({"kind": "tare", "text": text})
