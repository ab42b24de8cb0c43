"""The `[sea]` table."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Pair, Positive, Section, Seed
from ctrl_core.paths.bernstein import Path
from ctrl_core.terrain.grid import Grid

FLOOR_BELOW_PATH_M = 50.0  # the default floor's depth below the path
SLOPE_EXTENT_M = 50_000.0  # how far a sloping floor extends beyond the path
PATH_SAMPLES = 200


class Sea(Section):
    """The `[sea]` table: the waves, the current and a simple floor.

    The waves are one regular wave, given by `state`, or a JONSWAP spectrum, given by `hs_m` and `tp_s`.
    """

    state: Annotated[int, Field(ge=0, le=7)] = 0
    hs_m: Annotated[float, Field(gt=0, le=30)] | None = None
    tp_s: Annotated[float, Field(ge=0.5, le=30)] | None = None
    gamma: Annotated[float, Field(ge=1, le=20)] = 3.3  # JONSWAP's peak enhancement factor
    heading_deg: float = 0.0  # where the waves come from
    seed: Seed | None = None  # the scenario's, if left out
    current_mps: Pair = [0.0, 0.0]  # northward and eastward
    floor_m: Positive | None = None  # a flat floor, where there is no grid
    clearance_m: Positive | None = None  # or one that is this far under the path, where it is nearest
    floor_slope: Pair = [0.0, 0.0]  # metres deeper for each metre north, and east

    @property
    def has_waves(self) -> bool:
        return bool(self.hs_m or self.state > 1)

    def sloping_floor(self, path: Path) -> Grid | None:
        """Return the plane floor that `clearance_m` or `floor_slope` asks for, as a grid of one cell; or None.

        `floor_m` is its depth under the path's first point.
        """
        if not (self.clearance_m or any(self.floor_slope)):
            return None
        points = path.sample(np.linspace(0, path.length_m, PATH_SAMPLES))[0]
        deepening_m = (points[:, :2] - points[0, :2]) @ self.floor_slope
        first_m = self.floor_m or (points[:, 2] - deepening_m).max() + (self.clearance_m or FLOOR_BELOW_PATH_M)
        reach_m = path.length_m + SLOPE_EXTENT_M
        corners_m = np.add.outer(*np.outer(self.floor_slope, [-reach_m, reach_m]))
        south_m, west_m = points[0, :2] - reach_m
        return Grid(south_m, west_m, 2 * reach_m, 2 * reach_m, first_m + corners_m, "a sloping floor")

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        """Refuse waves or a floor that are given in two ways, and a wave height without its period."""
        if (self.hs_m is None) != (self.tp_s is None) or (self.hs_m and self.state):
            raise InputError("give either state, or both hs_m and tp_s")
        if self.floor_m and self.clearance_m:
            raise InputError("give either floor_m or clearance_m")
        return self
