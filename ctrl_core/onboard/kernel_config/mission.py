"""A mission's path and legs, as the tables that the kernel reads."""

import math
from collections.abc import Callable
from typing import get_args

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.kernel.binding import MissionTable, ffi
from ctrl_core.kernel.structs import dtype_of
from ctrl_core.paths.table import tabulate
from ctrl_core.settings.mission import Mission
from ctrl_core.settings.steps.step import LegKind

# The ceiling is the greatest depth that the chart allows. It keeps this share of the altitude clear, so that over a
# gentle floor the measured range decides the depth, even if the chart is wrong by the rest.
CEILING_ALTITUDE = 0.6
CEILING_CLIMB = 0.8  # its slope, as a share of the steepest path
# The position error that is allowed for: some turning radii, plus a share of the run since the last fix, up to a limit.
POSITION_ERROR_RADII = 2.0
POSITION_ERROR_SHARE = 0.02
MAX_POSITION_ERROR_RADII = 15.0
# The chart is sampled round each point, out to that error, on this many rings and spokes.
RINGS, SPOKES = 6, 16


def mission_table(mission: Mission) -> MissionTable:
    """Return the mission as the C kernel reads it: the path at even steps of arc length, and how each leg is flown."""
    table, layout = tabulate(mission.curve), mission.layout
    cells = np.zeros(len(table.frames), dtype_of(ffi, "pm_path_cell"))
    cells["frame"], cells["curvature"], cells["ceiling_m"] = table.frames, table.curvatures, math.inf
    if any(leg.altitude_m for leg in layout.legs) and (chart := mission.chart):
        cells["ceiling_m"] = ceiling_m(mission, chart, table.frames[:, 0, :2])
    legs = np.zeros(len(layout.legs), dtype_of(ffi, "pm_leg"))
    for name in legs.dtype.names or ():
        values = [getattr(leg, name) for leg in layout.legs]
        legs[name] = list(map(get_args(LegKind).index, values)) if name == "kind" else [value or 0 for value in values]
    return MissionTable(cells.tobytes(), legs.tobytes())


def ceiling_m(mission: Mission, chart: Callable[[Array, Array], Array], places: Array) -> Array:
    """Return, for each place, the greatest depth from which the charted floor ahead and abeam can be climbed over.

    `places` are rows of north and east, at even steps along the path.
    """
    limits, legs = mission.vehicle.limits, mission.layout.legs
    climb = CEILING_CLIMB * math.tan(math.radians(limits.max_path_pitch_deg))
    along_m = np.arange(len(places)) * mission.curve.length_m / len(places)
    own_leg = np.searchsorted([leg.end_m for leg in legs], along_m, side="right")
    fixes_m = np.array([0, *(leg.start_m for leg in legs if leg.kind == "fix")])
    unaided_m = along_m - fixes_m[np.searchsorted(fixes_m, along_m, side="right") - 1]
    position_error_m = np.minimum(
        POSITION_ERROR_RADII * limits.min_turn_radius_m + POSITION_ERROR_SHARE * unaided_m,
        MAX_POSITION_ERROR_RADII * limits.min_turn_radius_m,
    )
    floor_m = chart(places[:, 0], places[:, 1])
    for ring in range(1, RINGS + 1):
        reach_m = position_error_m * ring / RINGS
        for angle in np.arange(SPOKES) * math.tau / SPOKES:
            there_m = chart(places[:, 0] + reach_m * math.cos(angle), places[:, 1] + reach_m * math.sin(angle))
            floor_m = np.fmin(floor_m, there_m + climb * reach_m)
    kept_m = CEILING_ALTITUDE * np.array([leg.altitude_m or np.nan for leg in legs])[own_leg]
    clear_m = np.nan_to_num(floor_m - kept_m, nan=math.inf)
    for leg in (leg for leg in legs if leg.kind in ("loiter", "descent")):  # on a circle, all of it lies ahead
        lap = (along_m >= leg.start_m) & (along_m < leg.end_m)
        clear_m[lap] = clear_m[lap].min(initial=math.inf)
    return np.asarray(np.minimum.accumulate((clear_m + climb * along_m)[::-1])[::-1] - climb * along_m)
