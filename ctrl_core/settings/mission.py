"""Everything the controller is told: the vehicle, the path, the law and its limits."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, model_validator

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import FORMAT, Document, NonNegative, Pair, Positive, Section, folder_of
from ctrl_core.paths.bernstein import Path
from ctrl_core.paths.bounds import deepest
from ctrl_core.settings.controller import ControllerSettings
from ctrl_core.settings.failsafes import Failsafes
from ctrl_core.settings.limits import OPTIONAL, RATED_SHARE, safe_defaults, settled
from ctrl_core.settings.named_files import resolve_files
from ctrl_core.settings.navigation import NavigationTable
from ctrl_core.settings.path import OriginSettings, PathSettings
from ctrl_core.settings.steps.follow import Follow
from ctrl_core.settings.steps.layout import MAX_STEPS, AnyStep, Layout, lay_out
from ctrl_core.settings.steps.step import Step
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import time_scale

_PERIODS_S = (0.05, 0.02, 0.01, 0.005)


class Resume(Section):
    """Where an earlier start of the same dive had got to. `run` fills it in."""

    leg: Annotated[int, Field(ge=0)]
    progress_m: NonNegative
    under_way_s: NonNegative = 0.0
    launch_m: Pair | None = None


class Mission(Section):
    format: Annotated[int, Field(ge=1, le=FORMAT)] = 1  # from 2 on, what is left out gets a safe default
    description: str = ""
    vehicle: Vehicle
    speed_mps: Positive
    origin: OriginSettings | None = None
    path: PathSettings | None = None  # the same as one "follow" step
    mission: Annotated[list[AnyStep], Field(min_length=1, max_length=MAX_STEPS)] | None = None
    resume: Resume | None = None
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

    @property
    def chart(self) -> Callable[[Array, Array], Array] | None:
        """The floor's depth at north and east, NaN where it is unknown. Only a scenario can name a chart."""
        return None

    @property
    def steps(self) -> list[Step]:
        return self.mission or [Follow(do="follow", **self.path.document() if self.path else {})]

    @cached_property
    def layout(self) -> Layout:
        names = [f"mission.{number}" for number in range(len(self.mission))] if self.mission else ["path"]
        return lay_out(self.steps, self.vehicle, self.speed_mps, names)

    @property
    def curve(self) -> Path:
        return self.layout.path

    @property
    def leg_speeds_mps(self) -> list[float]:
        return [leg.speed_mps or self.speed_mps for leg in self.layout.legs]

    @property
    def slowest_mps(self) -> float:
        return min(self.leg_speeds_mps)

    @property
    def planned_s(self) -> float:
        """How long the mission should take, in still water."""
        return self.layout.duration_s

    @cached_property
    def _derived_limits(self) -> Document:
        if self.format == 1:
            return {}
        return safe_defaults(self.vehicle, self.layout, self.slowest_mps, self.navigation.has_dvl)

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
        if (self.path is None) == (self.mission is None):
            raise InputError(
                "path: give either [path] or [[mission]]" if self.path else "path: missing; add it, or [[mission]]"
            )
        if self.resume and self.resume.leg >= len(self.layout.legs):
            raise InputError("resume.leg: it is of another mission; remove [resume]")
        _ = self.layout
        if self.format > 1 and (rated_m := self.vehicle.rated_depth_m):
            wanted_m = max(deepest(self.curve.segments).value / RATED_SHARE, self.failsafes.max_depth_m or 0)
            if wanted_m > rated_m:
                raise InputError(
                    f"vehicle.rated_depth_m is {rated_m:g}: keep the mission within {RATED_SHARE * rated_m:g} m, "
                    "and failsafes.max_depth_m within the rating"
                )
        top = self.vehicle.propeller.top_speed_mps
        speeds = {f"mission.{number}.": step.speed_mps or 0 for number, step in enumerate(self.mission or ())}
        for table in (
            table for table, speed_mps in ({"": self.speed_mps} | speeds).items() if speed_mps > top * (1 + 1e-12)
        ):
            raise InputError(f"{table}speed_mps: the propeller reaches {top:.3g} m/s at most; ask for less")
        for number, step in enumerate(self.mission or ()):
            least_m = max(self.failsafes.min_altitude_m or 0, self.vehicle.keel_m)
            if step.altitude_m and step.altitude_m <= least_m:
                raise InputError(
                    f"mission.{number}.altitude_m: the keel or min_altitude_m needs more than {least_m:g} m"
                )
        return self
