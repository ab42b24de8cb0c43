"""Conversion of a depth sensor's readings to depth, with an optional tare at the surface."""

from collections.abc import Callable
from typing import NamedTuple

from ctrl_core.kernel.binding import lib
from ctrl_core.onboard.events import Event
from firmware_host.devices.pressure import depth_from_pressure, pressure_at_depth

ATMOSPHERE_PA = 101_325.0


class GaugeSpec(NamedTuple):
    """The settings for converting pressure to depth."""

    tare: bool  # whether to measure the surface pressure from the first readings
    surface_pa: float | None  # 0 for a sensor that reports gauge pressure
    density_kgpm3: float | None  # None uses the UNESCO 1983 formula for sea water
    latitude_rad: float


class DepthGauge:
    """A converter from a sensor's depth or pressure readings to the depth that the kernel is fed.

    The sensor's own depth is used unless a tare, a surface pressure or a density is set.
    """

    TARE_READINGS = 10
    # Weather changes air pressure by less than this. More means that the vehicle is submerged, as after a restart.
    TARE_TOLERANCE_PA = 8000.0
    # Below this depth, an error in the water's density alone could make a sensor's depth and pressure disagree
    # by half an atmosphere, so gauge pressure cannot be distinguished from absolute pressure.
    MAX_GAUGE_DETECTION_DEPTH_M = 100.0

    def __init__(self, spec: GaugeSpec, log_event: Callable[[Event], None]) -> None:
        self._spec, self._log_event = spec, log_event
        self._use_sensor_depth = not spec.tare and spec.surface_pa is None and spec.density_kgpm3 is None
        self._surface_pa = spec.surface_pa
        self._tare_readings: list[float] | None = [] if spec.tare else None

    def feed(self, kernel: object, time_s: float, depth_m: float | None, pressure_pa: float | None) -> None:
        """Convert one reading to a depth and feed it to the kernel, marked invalid if it gives none."""
        measured_m = self.depth_m(depth_m, pressure_pa)
        lib.pm_feed_depth(kernel, time_s, measured_m is not None, measured_m or 0.0)

    def depth_m(self, depth_m: float | None, pressure_pa: float | None) -> float | None:
        """Return the depth for one reading; None while the tare is being measured, or if the reading is empty.

        The first readings also set the surface pressure.
        """
        if self._use_sensor_depth and depth_m is not None:
            return depth_m
        if pressure_pa is None:
            if depth_m is None:
                return None
            pressure_pa = (self._spec.surface_pa or 0) + self._hydrostatic_pa(depth_m)
        if self._surface_pa is None:
            self._surface_pa = self._guess_surface_pa(depth_m, pressure_pa)
        if self._tare_readings is not None:
            self._update_tare(self._tare_readings, pressure_pa, self._surface_pa)
            return None
        return depth_from_pressure(pressure_pa - self._surface_pa, self._spec.density_kgpm3, self._spec.latitude_rad)

    def _hydrostatic_pa(self, depth_m: float) -> float:
        """Return the gauge pressure at `depth_m`."""
        return pressure_at_depth(depth_m, self._spec.density_kgpm3, self._spec.latitude_rad)

    def _guess_surface_pa(self, depth_m: float | None, pressure_pa: float) -> float:
        """Return the sensor's likely reading at the surface: 0 for gauge pressure, or else one atmosphere.

        If the sensor also gives a depth, comparing the two shows whether its pressure includes the atmosphere.
        """
        if depth_m is None or abs(depth_m) > self.MAX_GAUGE_DETECTION_DEPTH_M:
            return ATMOSPHERE_PA
        if pressure_pa - self._hydrostatic_pa(depth_m) > ATMOSPHERE_PA / 2:
            return ATMOSPHERE_PA
        text = "the depth sensor's pressure is taken as gauge pressure; set pressure.surface_pa = 0 to make sure of it"
        self._log_event({"kind": "tare", "text": text})
        return 0.0

    def _update_tare(self, readings: list[float], pressure_pa: float, expected_pa: float) -> None:
        """Add a reading to the tare.

        With enough readings, their median becomes the surface pressure, provided that it is close to `expected_pa` or
        to zero. The outcome is logged.
        """
        readings.append(pressure_pa)
        if len(readings) < self.TARE_READINGS:
            return
        self._tare_readings = None
        median_pa = sorted(readings)[len(readings) // 2]
        # A gauge sensor reads about zero in air, and no other can.
        if min(abs(median_pa - expected_pa), abs(median_pa)) <= self.TARE_TOLERANCE_PA:
            self._surface_pa = median_pa
            self._log_event({"kind": "tare", "text": f"surface pressure taken as {median_pa:.0f} Pa"})
        else:
            text = f"no tare: {median_pa:.0f} Pa is not a surface pressure, so {expected_pa:.0f} Pa is used"
            self._log_event({"kind": "tare", "text": text})
