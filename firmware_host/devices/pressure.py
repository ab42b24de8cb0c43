"""Conversion between depth and gauge pressure. With no density given, the water is UNESCO 1983's standard ocean."""

import math


def depth_from_pressure(gauge_pa: float, density_kgpm3: float | None, latitude_rad: float) -> float:
    """Return the depth in metres at a gauge pressure: hydrostatic with a density, UNESCO 1983 without one."""
    sin2_latitude, dbar = math.sin(latitude_rad) ** 2, gauge_pa / 1e4
    gravity = 9.780318 * (1 + 5.2788e-3 * sin2_latitude + 2.36e-5 * sin2_latitude * sin2_latitude)
    if density_kgpm3:
        return gauge_pa / (density_kgpm3 * gravity)
    return dbar * (9.72659 + dbar * (-2.2512e-5 + dbar * (2.279e-10 - 1.82e-15 * dbar))) / (gravity + 1.092e-6 * dbar)


def pressure_at_depth(depth_m: float, density_kgpm3: float | None, latitude_rad: float) -> float:
    """Return the gauge pressure in pascals at a depth, by inverting `depth_from_pressure` iteratively."""
    gauge_pa = 1e4 * depth_m
    for _ in range(4 if depth_m else 0):  # nearly proportional, so each pass gains two digits or more
        gauge_pa *= depth_m / depth_from_pressure(gauge_pa, density_kgpm3, latitude_rad)
    return gauge_pa
