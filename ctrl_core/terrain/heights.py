"""From a chart's values to metres below the water: which way they point, their unit, and the water level."""

import math
import re
from pathlib import Path

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.columns import Vertical
from ctrl_core.terrain.raster import METRES_IN, DepthUnits, Raster, Source

# No sea is deeper, so such values are markers for no data, as are the customary ones.
_DEEPEST_M = 11_500.0
_CUSTOMARY_NO_DATA = (9999, 32767, 32768)
_SAME_UNIT = 1e-5  # The two feet differ by two parts in a million.
_UNIT_NAMES: dict[DepthUnits, str] = {
    "metres": r"m|met(re|er)s?",
    "feet": r"ft|(international)?f(oo|ee)t",
    "us-feet": r"us(survey)?(ft|foot|feet)|(ft|foot|feet)us",
    "fathoms": r"fm|fath(oms?)?",
}
_READ_WHOLE_CELLS = 1_000_000
_PATCHES, _PATCH_NODES = 6, 16  # each way


class Heights:
    """Turns values into depths, and refuses as soon as those seen leave their direction in doubt.

    Args:
        raster: The chart.
        source: The user's settings, which outrank what the chart says.
        in_feet: Whether the chart is laid out in a unit other than metres, which its values may share.
    """

    def __init__(self, raster: Raster, source: Source, in_feet: bool) -> None:
        self._path, self._given, self._stated = Path(source.grid), source.z, raster.stated.directions
        self._unit_m = METRES_IN[source.z_units] if source.z_units else self._stated_unit(raster, in_feet)
        if raster.stated.from_ellipsoid and source.water_level_m is None:
            raise InputError(
                f"{self._path}: its heights are from the ellipsoid, which can be 100 m from the sea: "
                "set terrain.water_level_m (--water-level for plan) to the water's height above it"
            )
        self._level_m = source.water_level_m or 0.0
        self._lowest, self._highest = math.inf, -math.inf
        # A window that is all land would pass for depths, so the rest of the chart has a say.
        if self._given is None:
            for values in _samples(raster):
                self._metres(values)
        if raster.in_memory and np.isnan(self._metres(raster.read(slice(None), slice(None)))).all():
            raise InputError(f"{self._path} has no depths: every cell is marked as no data")

    def depths(self, values: Array) -> Array:
        metres = self._metres(values)
        return self._level_m + (metres if self._direction() == "down" else -metres)

    def check_for_water(self) -> None:
        """Once all is read: a direction that the file states is believed unless it leaves the chart dry."""
        seen = (self._lowest, self._highest)
        deepest_m = self._level_m + (seen[1] if self._direction() == "down" else -seen[0])
        if self._given is None and deepest_m <= 0 and seen[0] <= seen[1] and any(seen):
            raise self._doubt()

    def _metres(self, values: Array) -> Array:
        size = np.abs(values)
        unknown = (size > _DEEPEST_M / self._unit_m) | np.isin(size, _CUSTOMARY_NO_DATA)
        metres = np.where(unknown, np.nan, values * self._unit_m)
        self._lowest = float(np.fmin.reduce(metres, axis=None, initial=self._lowest))
        self._highest = float(np.fmax.reduce(metres, axis=None, initial=self._highest))
        return metres

    def _direction(self) -> Vertical:
        if self._given:
            return self._given
        if len(self._stated) == 1:
            return next(iter(self._stated))
        # With one sign throughout, only one reading leaves any water; unless the water stands above the values.
        if self._highest <= 0:
            return "up"
        if self._lowest >= max(self._level_m, 0):
            return "down"
        raise self._doubt()

    def _doubt(self) -> InputError:
        return InputError(
            f"{self._path}: values from {self._lowest:g} to {self._highest:g} m could be elevations or depths: "
            'set terrain.z (--grid-z for plan) to "up" for elevations or "down" for depths'
        )

    def _stated_unit(self, raster: Raster, in_feet: bool) -> float:
        stated = raster.stated.z_units
        factors = [_factor(unit) for unit in stated]
        if not stated and not in_feet:
            return 1.0
        if stated and all(math.isclose(factor, factors[0], rel_tol=_SAME_UNIT) for factor in factors):
            return factors[0]
        names = " and as ".join(repr(unit)[:30] if isinstance(unit, str) else f"{unit:.4g} m" for unit in stated)
        problem = f"it gives the unit of its values as {names}" if stated else "it is laid out in feet or the like"
        raise InputError(
            f"{self._path}: {problem}, so its depths are in doubt: "
            f"set terrain.z_units (--grid-z-units for plan) to one of {', '.join(METRES_IN)}"
        )


def _factor(unit: float | str) -> float:
    if not isinstance(unit, str):
        return unit
    key = re.sub(r"[\W_]", "", unit.lower())
    return next((METRES_IN[name] for name, spellings in _UNIT_NAMES.items() if re.fullmatch(spellings, key)), math.nan)


def _samples(raster: Raster) -> list[Array]:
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
