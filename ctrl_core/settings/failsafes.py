"""The `[failsafes]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import NonNegative, Pair, Positive, Section
from ctrl_core.kernel.binding import HAZARDS, lib

Action = Literal["report", "hold", "surface", "stop", "abort"]


class Fence(Section):
    """A geofence: a circle or a polygon, in metres north and east."""

    centre_m: Pair | None = None
    radius_m: Positive | None = None
    polygon_m: Annotated[list[Pair], Field(min_length=3)] | None = None

    @property
    def corners_m(self) -> list[list[float]]:
        """The polygon's corners, or a circle's centre as its only corner."""
        return self.polygon_m or [self.centre_m or []]

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        """Require either a circle or a polygon, and not both."""
        if set(self.document()) not in ({"centre_m", "radius_m"}, {"polygon_m"}):
            raise InputError("give either centre_m and radius_m, or polygon_m")
        return self


class Failsafes(Section):
    """The `[failsafes]` table: time-outs, operating limits, fences, and the action for each hazard.

    A limit that is left out is derived from the mission in format 2, and is not monitored in format 1.
    """

    at_end: Literal["stop", "hold", "surface"] | None = None
    arm_without_dvl: bool = False
    imu_timeout_s: Positive = 1.0
    dvl_timeout_s: Positive = 3.0
    depth_timeout_s: Positive = 3.0
    frozen_s: Positive = 2.0
    max_coast_s: Positive = 120.0
    max_overrun_s: Positive = 2.0
    max_hold_s: Positive | None = None
    lookahead_s: Positive | None = None
    max_uncertainty_m: Positive | None = None
    max_depth_m: Positive | None = None
    min_depth_m: NonNegative | None = None
    min_altitude_m: Positive | None = None
    max_pitch_deg: Annotated[float, Field(gt=0, lt=90)] = 45.0
    fence: Fence | None = None  # the keep-in fence
    keep_out: Annotated[list[Fence], Field(max_length=lib.PM_MAX_FENCES - 1)] = []
    max_cross_track_m: Positive | None = None
    min_speed_mps: Positive | None = None
    max_mission_s: Positive | None = None
    actions: dict[str, Action] = {}

    @property
    def fences(self) -> list[tuple[Fence, bool]]:
        """All the fences, each with a flag that is true for a keep-out fence."""
        return [*([(self.fence, False)] if self.fence else []), *((fence, True) for fence in self.keep_out)]

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Refuse an unknown hazard, an impossible action, depth limits that cross, and too many fence corners."""
        for hazard, action in self.actions.items():
            if hazard not in HAZARDS:
                raise InputError(f"actions.{hazard}: no such hazard; use one of {', '.join(HAZARDS)}")
            if hazard.startswith(("imu_", "non_finite")) and action not in ("stop", "abort"):
                raise InputError(f"actions.{hazard}: nothing can steer through this; remove the key")
        if self.max_depth_m is not None and (self.min_depth_m or 0) >= self.max_depth_m:
            raise InputError("min_depth_m must be less than max_depth_m")
        if (corners := sum(len(fence.corners_m) for fence, _ in self.fences)) >= lib.PM_MAX_CORNERS + bool(self.fence):
            raise InputError(f"the fences have {corners} corners; use at most {lib.PM_MAX_CORNERS - (not self.fence)}")
        return self
