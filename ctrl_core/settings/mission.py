"""Everything the controller is told: the vehicle, the path, the law and its limits."""

import math
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import FORMAT, Positive, Section
from ctrl_core.paths.bernstein import Path
from ctrl_core.paths.waypoints import Limits, smooth_waypoints
from ctrl_core.settings.controller import ControllerSettings
from ctrl_core.settings.failsafes import Failsafes
from ctrl_core.settings.navigation import Navigation
from ctrl_core.settings.path import OriginSettings, PathSettings, with_points
from ctrl_core.vehicles.description import Vehicle

# Defaults that depend on size are chosen for the BB2, and Froude-scaled from it.
REFERENCE_LENGTH_M = 70.2
_PERIODS_S = (0.05, 0.02, 0.01, 0.005)


def time_scale(vehicle: Vehicle) -> float:
    """How long things take on this vehicle, with the BB2 as 1."""
    return math.sqrt(vehicle.length_m / REFERENCE_LENGTH_M)


def awash_m(vehicle: Vehicle) -> float:
    """A vehicle whose top is no deeper than this is at the surface."""
    return max(0.01 * vehicle.length_m, 0.3)


def cruising_speed(vehicle: Vehicle) -> float:
    """A speed to start from: the BB2's 3 m/s scaled, but enough to steer by, and within the propeller's reach."""
    return min(round(max(3 * time_scale(vehicle), 1.5), 1), vehicle.propeller.top_speed_mps)


class Mission(Section):
    format: Annotated[int, Field(ge=1, le=FORMAT)] = 1  # from 2 on, what is left out gets a safe default
    description: str = ""
    vehicle: Vehicle
    speed_mps: Positive
    origin: OriginSettings | None = None
    path: PathSettings
    controller: ControllerSettings = ControllerSettings()
    navigation: Navigation = Navigation()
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

    @model_validator(mode="before")
    @classmethod
    def _read_points(cls, given: Any, info: ValidationInfo) -> Any:
        table = given.get("path") if isinstance(given, dict) else None
        for key, name in table.items() if isinstance(table, dict) else ():
            if key.lower() in ("control_points", "waypoints") and isinstance(name, str):
                return with_points(given, key, info)
        return given

    @model_validator(mode="after")
    def _check_mission(self) -> Self:
        try:
            _ = self.curve
        except InputError as error:
            raise InputError(f"path.{next(iter(self.path.document()))}: {error}") from None
        propeller = self.vehicle.propeller
        if self.speed_mps * propeller.rev_per_m > propeller.max_rps:
            top = propeller.top_speed_mps
            raise InputError(f"speed_mps: the propeller reaches {top:.3g} m/s at most; ask for less")
        return self
