"""Everything the controller is told: the vehicle, the path, the law and its limits."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import Document, Positive, Section, Triple, folder_of, locate
from ctrl_core.paths.bernstein import Path
from ctrl_core.settings.controller import ControllerSettings
from ctrl_core.settings.safety import Failsafes, Navigation
from ctrl_core.vehicles.description import Vehicle

# Defaults that depend on size are chosen for the BB2, and Froude-scaled from it.
REFERENCE_LENGTH_M = 70.2
_PERIODS_S = (0.05, 0.02, 0.01, 0.005)


class OriginSettings(Section):
    """Where north and east are zero."""

    latitude_deg: Annotated[float, Field(ge=-89, le=89)]
    longitude_deg: Annotated[float, Field(ge=-180, le=180)]


class PathSettings(Section):
    """The `[path]` table: one curve, a chain of curves, or waypoints to be smoothed."""

    control_points: list[Triple] | None = None
    segments: list[list[Triple]] | None = None
    waypoints: list[Triple] | None = None
    z: Literal["up", "down"] | None = None
    axes: Literal["north-east", "east-north"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(points is not None for points in (self.control_points, self.segments, self.waypoints)) != 1:
            raise InputError("give exactly one of control_points, segments and waypoints")
        return self


def time_scale(vehicle: Vehicle) -> float:
    """How long things take on this vehicle, with the BB2 as 1."""
    return math.sqrt(vehicle.length_m / REFERENCE_LENGTH_M)


def cruising_speed(vehicle: Vehicle) -> float:
    """A speed to start from: the BB2's 3 m/s scaled, but enough to steer by, and within the propeller's reach."""
    return min(round(max(3 * time_scale(vehicle), 1.5), 1), vehicle.propeller.top_speed_mps)


class Mission(Section):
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
    def geodetic_origin(self) -> Origin | None:
        return Origin(self.origin.latitude_deg, self.origin.longitude_deg) if self.origin else None

    @cached_property
    def curve(self) -> Path:
        if self.path.waypoints is None:
            return Path(self.path.segments or [self.path.control_points or []])
        from ctrl_core.paths.waypoints import Limits, smooth_waypoints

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
                return _with_points(given, key, info)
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


def _with_points(document: Document, key: str, info: ValidationInfo) -> Document:
    """The document with the points that its path names written out."""
    from ctrl_core.files.points import read_points

    table = dict(document["path"])
    name = table.pop(key)
    try:
        settings = PathSettings.model_validate({key: [], **table})
        origin = OriginSettings.model_validate(document["origin"]) if "origin" in document else None
    except ValueError:
        return {**document, "path": {key: [], **table}}  # the full validation will name the field
    try:
        points = read_points(
            locate(name, folder_of(info)),
            origin=Origin(**origin.document()) if origin else None,
            z=settings.z,
            axes=settings.axes,
        )
    except InputError as error:
        raise InputError(f"path.{key}: {error}") from None
    chain = key.lower() == "control_points" and len(points.segments) > 1
    table |= {"segments": [rows.tolist() for rows in points.segments]} if chain else {key: points.rows.tolist()}
    found = {"origin": points.origin._asdict()} if points.origin else {}
    return {**document, **found, "path": table}
