"""A synthetic canyon, so that the built-in scenario needs no survey data."""

import numpy as np

from ctrl_core.terrain.grid import Grid

GENERATED_CANYON = "generated-canyon"

_STEP_M = 10.0
_SHELF_DEPTH_M = 25.0
_MEANDER_M = 170.0  # how far the canyon's axis swings to each side
_MEANDER_LENGTH_M = 1500.0
_HALF_WIDTH_M = 170.0


def generated_canyon() -> Grid:
    """Return the grid of a canyon that winds north from (0, 0) for 2 km, deepening from 130 m to 190 m."""
    norths, easts = np.arange(-200, 2201, _STEP_M), np.arange(-600, 601, _STEP_M)
    north, east = np.meshgrid(norths, easts, indexing="ij")
    axis = _MEANDER_M * np.sin(2 * np.pi * north / _MEANDER_LENGTH_M)
    axis_depth = 130 + 0.03 * north
    gullied_width = _HALF_WIDTH_M * (1 + 0.08 * np.sin(north / 47 + east / 130) + 0.05 * np.sin(north / 113))
    cut = np.exp(-(((east - axis) / gullied_width) ** 2))
    sand_waves = 1.2 * np.sin(north / 31) * np.cos(east / 43)
    depth = _SHELF_DEPTH_M + (axis_depth - _SHELF_DEPTH_M) * cut + sand_waves
    return Grid(float(norths[0]), float(easts[0]), _STEP_M, _STEP_M, depth, "Generated canyon (not a real place)")
