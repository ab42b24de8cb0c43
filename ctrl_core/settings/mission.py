"""Everything the controller is told: the vehicle, the path, the law and its limits."""

import math
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import FORMAT, Document, Positive, Section, folder_of
from ctrl_core.paths.bernstein import Path
from ctrl_core.paths.bounds import deepest
from ctrl_core.paths.waypoints import Limits, smooth_waypoints
from ctrl_core.settings.controller import ControllerSettings
from ctrl_core.settings.failsafes import Failsafes
from ctrl_core.settings.limits import OPTIONAL, RATED_SHARE, safe_defaults, settled
from ctrl_core.settings.named_files import resolve_files
from ctrl_core.settings.navigation import NavigationTable
from ctrl_core.settings.path import OriginSettings, PathSettings
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import REFERENCE_LENGTH_M, awash_m, cruising_speed, time_scale

__all__ = ["REFERENCE_LENGTH_M", "Mission", "awash_m", "cruising_speed", "time_scale"]
_PERIODS_S = (0.05, 0.02, 0.01, 0.005)


class Mission(Section):
    format: Annotated[int, Field(ge=1, le=FORMAT)] = 1  # from 2 on, what is left out gets a safe default
    description: str = ""
    vehicle: Vehicle
    speed_mps: Positive
    origin: OriginSettings | None = None
    path: PathSettings
    controller: ControllerSettings = ControllerSettings()
    navigation: NavigationTable
    failsafes: Failsafes = Failsafes()

    @property
    def period_s(self) -> float:
        suited = (period for period in _PERIODS_S if period <= 0.0501 * time_scale(self.vehicle))
        return self.controller.period_s or next(suited, _PERIODS_S[-1])

    @property
    def can_abort(self) -> bool:
        return self.vehicle.abort is not None

    @property
    def geodetic_origin(self) -> Origin | None:
        return Origin(self.origin.latitude_deg, self.origin.longitude_deg) if self.origin else None

    @cached_property
    def curve(self) -> Path:
        if self.path.waypoints is None:
            return Path(self.path.segments or [self.path.control_points or []])

        limits = self.vehicle.limits
        return smooth_waypoints(
            np.array(self.path.waypoints).reshape(-1, 3),
            Limits(limits.min_turn_radius_m, math.radians(limits.max_path_pitch_deg)),
        )

    @property
    def slowest_mps(self) -> float:
        return self.speed_mps

    @property
    def planned_s(self) -> float:
        """How long the mission should take, in still water."""
        return self.curve.length_m / self.speed_mps

    @cached_property
    def _derived_limits(self) -> Document:
        if self.format == 1:
            return {}
        return safe_defaults(self.vehicle, self.curve, self.slowest_mps, self.planned_s, self.navigation.has_dvl)

    @property
    def limits(self) -> Failsafes:
        """`failsafes`, with what it leaves out filled in."""
        return settled(self.failsafes, self.vehicle, self._derived_limits)

    @property
    def unwatched(self) -> list[str]:
        return [name for name in OPTIONAL if getattr(self.limits, name) is None]

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, given: Any, info: ValidationInfo) -> Any:
        return resolve_files(given, folder_of(info)) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _check_mission(self) -> Self:
        try:
            _ = self.curve
        except InputError as error:
            raise InputError(f"path.{next(iter(self.path.document()))}: {error}") from None
        if self.format > 1 and (rated_m := self.vehicle.rated_depth_m):
            wanted_m = max(deepest(self.curve.segments).value / RATED_SHARE, self.failsafes.max_depth_m or 0)
            if wanted_m > rated_m:
                raise InputError(
                    f"vehicle.rated_depth_m is {rated_m:g}: keep the mission within {RATED_SHARE * rated_m:g} m, "
                    "and failsafes.max_depth_m within the rating"
                )
        propeller = self.vehicle.propeller
        if self.speed_mps * propeller.rev_per_m > propeller.max_rps:
            top = propeller.top_speed_mps
            raise InputError(f"speed_mps: the propeller reaches {top:.3g} m/s at most; ask for less")
        return self
