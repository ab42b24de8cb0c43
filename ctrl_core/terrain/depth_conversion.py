"""Converting a chart's values to metres below the water, from their direction, their unit and the water level."""

import math
import re
from pathlib import Path

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.columns import Vertical
from ctrl_core.terrain.raster import METRES_IN, ChartSource, DepthUnits, Raster

# No sea is deeper, so larger values mean no data. So do the customary markers, with either sign.
_DEEPEST_M = 11_500.0
_CUSTOMARY_NO_DATA = (9999, 32767, 32768)
_UNIT_TOLERANCE = 1e-5  # The two feet differ by two parts in a million.
_UNIT_NAMES: dict[DepthUnits, str] = {
    "metres": r"m|met(re|er)s?",
    "feet": r"ft|(international)?f(oo|ee)t",
    "us-feet": r"us(survey)?(ft|foot|feet)|(ft|foot|feet)us",
    "fathoms": r"fm|fath(oms?)?",
}
_READ_WHOLE_CELLS = 1_000_000  # A larger chart is only sampled, in patches, to find the direction of its values.
_PATCHES = 6  # along each axis of the chart
_PATCH_NODES = 16  # along each side of a patch


class DepthConverter:
    """A converter from a chart's values to depths in metres.

    It keeps the range of the values that it has seen, and raises InputError as soon as they could be either elevations
    or depths.

    Args:
        raster: The chart.
        source: The user's settings, which override what the chart says.
        in_feet: Whether the chart is laid out in a unit other than metres, which its values may share.
    """

    def __init__(self, raster: Raster, source: ChartSource, in_feet: bool) -> None:
        self._path, self._user_direction, self._file_directions = (
            Path(source.grid),
            source.z,
            raster.metadata.directions,
        )
        self._unit_m = METRES_IN[source.z_units] if source.z_units else self._file_unit_m(raster, in_feet)
        if raster.metadata.from_ellipsoid and source.water_level_m is None:
            raise InputError(
                f"{self._path}: its heights are from the ellipsoid, which can be 100 m from the sea: "
                "set terrain.water_level_m (--water-level for plan) to the water's height above it"
            )
        self._level_m = source.water_level_m or 0.0
        self._lowest, self._highest = math.inf, -math.inf
        # A window that is all land would look like depths, so the rest of the chart is sampled too.
        if self._user_direction is None:
            for values in _sample_values(raster):
                self._to_metres(values)
        if raster.in_memory and np.isnan(self._to_metres(raster.read(slice(None), slice(None)))).all():
            raise InputError(f"{self._path} has no depths: every cell is marked as no data")

    def depths(self, values: Array) -> Array:
        """Return the chart's values as metres below the water, with NaN for no data."""
        metres = self._to_metres(values)
        return self._level_m + (metres if self._direction() == "down" else -metres)

    def check_for_water(self) -> None:
        """Raise InputError if, in the direction taken from the file, all the values read so far are above the water.

        Call this after reading. A direction that the user gave is always accepted.
        """
        seen = (self._lowest, self._highest)
        deepest_m = self._level_m + (seen[1] if self._direction() == "down" else -seen[0])
        if self._user_direction is None and deepest_m <= 0 and seen[0] <= seen[1] and any(seen):
            raise self._ambiguous_direction_error()

    def _to_metres(self, values: Array) -> Array:
        """Return the values in metres, with NaN for the no-data markers, and update the range of the values seen."""
        size = np.abs(values)
        unknown = (size > _DEEPEST_M / self._unit_m) | np.isin(size, _CUSTOMARY_NO_DATA)
        metres = np.where(unknown, np.nan, values * self._unit_m)
        self._lowest = float(np.fmin.reduce(metres, axis=None, initial=self._lowest))
        self._highest = float(np.fmax.reduce(metres, axis=None, initial=self._highest))
        return metres

    def _direction(self) -> Vertical:
        """Return whether the values point up or down: from the user, else the file, else their sign."""
        if self._user_direction:
            return self._user_direction
        if len(self._file_directions) == 1:
            return next(iter(self._file_directions))
        # With one sign throughout, only one direction leaves any water, unless the water level is above the values.
        if self._highest <= 0:
            return "up"
        if self._lowest >= max(self._level_m, 0):
            return "down"
        raise self._ambiguous_direction_error()

    def _ambiguous_direction_error(self) -> InputError:
        """Return the error that asks the user whether the values are elevations or depths."""
        return InputError(
            f"{self._path}: values from {self._lowest:g} to {self._highest:g} m could be elevations or depths: "
            'set terrain.z (--grid-z for plan) to "up" for elevations or "down" for depths'
        )

    def _file_unit_m(self, raster: Raster, in_feet: bool) -> float:
        """Return the metres in one unit of the chart's values, or raise InputError if the file leaves that unclear."""
        units = raster.metadata.z_units
        factors = [_metres_per_unit(unit) for unit in units]
        if not units and not in_feet:
            return 1.0
        if units and all(math.isclose(factor, factors[0], rel_tol=_UNIT_TOLERANCE) for factor in factors):
            return factors[0]
        names = " and as ".join(repr(unit)[:30] if isinstance(unit, str) else f"{unit:.4g} m" for unit in units)
        problem = f"it gives the unit of its values as {names}" if units else "it is laid out in feet or the like"
        raise InputError(
            f"{self._path}: {problem}, so its depths are in doubt: "
            f"set terrain.z_units (--grid-z-units for plan) to one of {', '.join(METRES_IN)}"
        )


def _metres_per_unit(unit: float | str) -> float:
    """Return the metres in a unit that is given as a number or by name. It is NaN for an unknown name."""
    if not isinstance(unit, str):
        return unit
    key = re.sub(r"[\W_]", "", unit.lower())
    return next((METRES_IN[name] for name, spellings in _UNIT_NAMES.items() if re.fullmatch(spellings, key)), math.nan)


def _sample_values(raster: Raster) -> list[Array]:
    """Return the values of the whole chart if it is small or in memory, and otherwise of evenly spread patches."""
    rows, columns = raster.shape
    if raster.in_memory or rows * columns <= _READ_WHOLE_CELLS:
        return [raster.read(slice(0, rows), slice(0, columns))]
    down, across = (
        [
            slice(first, min(first + _PATCH_NODES, count))
            for first in np.linspace(0, max(count - _PATCH_NODES, 0), _PATCHES, dtype=int).tolist()
        ]
        for count in raster.shape
    )
    return [raster.read(band, part) for band in down for part in across]
