"""The `[failsafes]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import NonNegative, Pair, Positive, Section
from ctrl_core.kernel.binding import HAZARDS

Action = Literal["report", "hold", "surface", "stop"]


class Fence(Section):
    centre_m: Pair
    radius_m: Positive


class Failsafes(Section):
    """A limit that is left out is not watched."""

    at_end: Literal["stop", "hold", "surface"] = "stop"
    arm_without_dvl: bool = False
    imu_timeout_s: Positive = 1.0
    dvl_timeout_s: Positive = 3.0
    depth_timeout_s: Positive = 3.0
    frozen_s: Positive = 2.0
    max_coast_s: Positive = 120.0
    max_overrun_s: Positive = 2.0
    lookahead_s: Positive | None = None
    max_uncertainty_m: Positive | None = None
    max_depth_m: Positive | None = None
    min_depth_m: NonNegative | None = None
    min_altitude_m: Positive | None = None
    max_pitch_deg: Annotated[float, Field(gt=0, lt=90)] = 45.0
    fence: Fence | None = None
    max_cross_track_m: Positive | None = None
    min_speed_mps: Positive | None = None
    max_mission_s: Positive | None = None
    actions: dict[str, Action] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for hazard, action in self.actions.items():
            if hazard not in HAZARDS:
                raise InputError(f"actions.{hazard}: no such hazard; use one of {', '.join(HAZARDS)}")
            if hazard.startswith(("imu_", "non_finite")) and action != "stop":
                raise InputError(f"actions.{hazard}: nothing can steer through this; remove the key")
        if self.max_depth_m is not None and (self.min_depth_m or 0) >= self.max_depth_m:
            raise InputError("min_depth_m must be less than max_depth_m")
        return self
