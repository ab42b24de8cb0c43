"""`survey`: straight lines over a polygon, with the turns outside it."""

import itertools
import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.schema import Pair, Positive
from ctrl_core.paths.manoeuvres import Pose, connect
from ctrl_core.settings.steps.step import Entry, Step, StepContext, Stretch

MAX_LINES = 500
MAX_CORNERS = 1000
RUN_IN_RADII = 3.0  # the straight run-in before each line, in minimum turning radii
STRIP_TOLERANCE = 1e-6  # in spacings: a strip this thin is a rounding error, and gets no line


class Survey(Step):
    """A step that flies a lawnmower pattern over a polygon.

    The lines run along the polygon's first side, and the first line is half a spacing inside it.
    """

    area_m: Annotated[list[Pair], Field(min_length=3, max_length=MAX_CORNERS)]
    spacing_m: Positive

    @model_validator(mode="after")
    def _check_area(self) -> Self:
        """Refuse an area with no first side or no width, one that needs too many lines, and a survey with no depth."""
        if self.area_m[0] == self.area_m[1]:
            raise InputError("area_m: the first side has no length; remove the repeated corner")
        if self.depth_m is None and self.altitude_m is None:
            raise InputError("give depth_m or altitude_m")
        if not (width_m := float(np.ptp(self._line_axes()[1][:, 1]))) > 1e-3:
            raise InputError("area_m: its corners are all in line; give an area")
        if width_m > MAX_LINES * self.spacing_m:
            raise InputError(f"spacing_m: it takes over {MAX_LINES} lines to cross {width_m:g} m; split the area")
        return self

    def _line_axes(self) -> tuple[Array, Array]:
        """Return unit vectors along the first side and into the area, and the corners in those axes."""
        corners = np.array(self.area_m) - self.area_m[0]
        along = corners[1] / np.linalg.norm(corners[1])
        twice_area = np.sum(corners[:-1, 0] * corners[1:, 1] - corners[:-1, 1] * corners[1:, 0])
        axes = np.array([along, math.copysign(1, twice_area) * np.array([-along[1], along[0]])])
        return axes, corners @ axes.T

    def _line_offsets_m(self, across_m: Array) -> Array:
        """Return each line's distance across from the first side, given those of the corners.

        The line of an edge strip narrower than half a spacing is placed inward from that edge instead.
        """
        low, high = across_m.min(), across_m.max()
        first, last = (
            math.floor(low / self.spacing_m + STRIP_TOLERANCE),
            math.ceil(high / self.spacing_m - STRIP_TOLERANCE),
        )
        offsets = (np.arange(first, max(last, first + 1)) + 0.5) * self.spacing_m
        inset = min(self.spacing_m, high - low) / 2
        return np.where(offsets > high, high - inset, np.where(offsets < low, low + inset, offsets))

    def _lines(self, context: StepContext) -> list[Array]:
        """Return the start and the end of each survey line, in the order flown."""
        axes, corners = self._line_axes()
        offsets, run_in_m = self._line_offsets_m(corners[:, 1]), RUN_IN_RADII * context.limits.min_radius_m
        # A turn swings wide of its two lines, so both go on until all of it is clear of the area.
        swing_m = max(context.turn_radius_m, self.spacing_m / 2)
        turn_offsets = [(offsets[0], offsets[0]), *itertools.pairwise(offsets), (offsets[-1], offsets[-1])]
        extents = [_extent_in_band(corners, min(pair) - swing_m, max(pair) + swing_m) for pair in turn_offsets]
        lines = []
        for number, offset in enumerate(offsets):
            is_reversed = number % 2
            start = extents[number][is_reversed] + (run_in_m if is_reversed else -run_in_m)
            ends = np.array([[start, offset], [extents[number + 1][1 - is_reversed], offset]]) @ axes + self.area_m[0]
            lines.append(np.array([context.at_step_depth(end) for end in ends]))
        return lines

    def entry(self, context: StepContext) -> Entry:
        """Return the position and the pose at which the first survey line begins."""
        first = self._lines(context)[:1]
        return Entry(first[0][0, :2], Pose.at_start(first))

    def stretches(self, context: StepContext) -> list[Stretch]:
        """Return the approach to the first survey line, and then the lines with the turns between them."""
        first, *others = self._lines(context)
        segments = [first]
        for line in others:
            segments += [
                *connect(Pose.at_end(segments), Pose.at_start([line]), context.turn_radius_m, context.limits),
                line,
            ]
        return [*self.approach(context, Pose.at_start([first])), Stretch(segments)]


def _extent_in_band(corners: Array, low_m: float, high_m: float) -> tuple[float, float]:
    """Return the polygon's least and greatest distance along the lines, within a band of offsets across them."""
    (along, across), (next_along, next_across) = corners.T, np.roll(corners, -1, axis=0).T
    along_m = [along[(across >= low_m) & (across <= high_m)]]
    for edge_m in (low_m, high_m):
        crosses = (across < edge_m) != (next_across < edge_m)
        share = (edge_m - across[crosses]) / (next_across - across)[crosses]
        along_m.append(along[crosses] + share * (next_along - along)[crosses])
    return float(np.concatenate(along_m).min()), float(np.concatenate(along_m).max())
