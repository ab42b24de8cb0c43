"""All of the controller's settings: the vehicle, the path, the control law, the failsafes and the chart."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import FORMAT, Document, NonNegative, Pair, Positive, Section, document_folder, validate
from ctrl_core.paths.bernstein import Path
from ctrl_core.paths.bounds import max_depth_bound
from ctrl_core.settings.controller import ControllerSettings
from ctrl_core.settings.error_prefix import prefix_errors
from ctrl_core.settings.failsafes import Failsafes
from ctrl_core.settings.limits import OPTIONAL_LIMITS, RATED_SHARE, safe_defaults, with_defaults
from ctrl_core.settings.named_files import resolve_files
from ctrl_core.settings.navigation import NavigationTable
from ctrl_core.settings.path import OriginSettings, PathSettings
from ctrl_core.settings.steps.follow import Follow
from ctrl_core.settings.steps.layout import MAX_STEPS, AnyStep, Layout, lay_out
from ctrl_core.settings.steps.step import Step
from ctrl_core.settings.terrain import Terrain
from ctrl_core.terrain.grid import FAR_FROM_ORIGIN_M, Box, Grid
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import time_scale

_PERIODS_S = (0.05, 0.02, 0.01, 0.005)  # the default control periods, from the largest vehicle to the smallest


class Resume(Section):
    """The `[resume]` table: the progress of a dive that a restart interrupted. `run` fills it in."""

    leg: Annotated[int, Field(ge=0)]
    progress_m: NonNegative
    under_way_s: NonNegative = 0.0
    launch_m: Pair | None = None


class Installation(NamedTuple):
    """What the controller must know from tables that are not the mission's own."""

    abort_is_wired: bool = True
    launch_m: list[float] | None = None  # a bench's launch position, round which the chart is read too


class Mission(Section):
    """The top-level keys and tables of a scenario file that the controller uses."""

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
    terrain: Terrain | None = None
    _installation: Installation = Installation()

    def installed(self, installation: Installation) -> Self:
        """Return a copy that knows the vehicle's wiring and its launch position."""
        copy = self.model_copy()
        if installation.launch_m != self._installation.launch_m:
            copy.__dict__.pop("grid", None)  # a copy keeps the cached properties
        copy._installation = installation
        return copy

    def revised(self, document: Document, source: str) -> "Mission":
        """Return the mission that `document` describes, in the same installation. `source` names it in messages."""
        mission = validate(Mission, document, source).installed(self._installation)
        with prefix_errors(source, ValueError):
            mission.check_chart_placement(lambda: mission.grid, origin_is_implied=False)
        return mission

    @property
    def period_s(self) -> float:
        """The control period: as given, or else the longest default that suits the vehicle's time scale."""
        suited = (period for period in _PERIODS_S if period <= 0.0501 * time_scale(self.vehicle))
        return self.controller.period_s or next(suited, _PERIODS_S[-1])

    @property
    def can_abort(self) -> bool:
        """Whether the vehicle has an abort device, and the controller can fire it."""
        return self.vehicle.abort is not None and self._installation.abort_is_wired

    @property
    def geodetic_origin(self) -> Origin | None:
        """The latitude and longitude at which north and east are zero, if they are known."""
        return Origin(self.origin.latitude_deg, self.origin.longitude_deg) if self.origin else None

    @cached_property
    def grid(self) -> Grid | None:
        """The part of the chart that a run may reach, read on first use. None if there is no `[terrain]`."""
        if self.terrain is None:
            return None
        from ctrl_core.terrain.read import chart_margin_m, read_grid

        launch = [self._installation.launch_m] if self._installation.launch_m else []
        visited = np.vstack([*(points[:, :2] for points in self.curve.segments), *launch])
        margin_m = chart_margin_m(self.vehicle.limits.min_turn_radius_m)
        return read_grid(self.terrain.source, self.geodetic_origin, Box.around(visited), margin_m)

    @property
    def chart(self) -> Callable[[Array, Array], Array] | None:
        """A function from north and east to the charted depth, NaN where that is unknown. None without a chart."""
        return self.grid.floor_at if self.grid else None

    @property
    def steps(self) -> list[Step]:
        """The mission's steps. A `[path]` counts as one `follow` step."""
        return self.mission or [Follow(do="follow", **self.path.document() if self.path else {})]

    @cached_property
    def layout(self) -> Layout:
        """The steps laid out as one path, with its legs."""
        names = [f"mission.{number}" for number in range(len(self.mission))] if self.mission else ["path"]
        return lay_out(self.steps, self.vehicle, self.speed_mps, names)

    @property
    def curve(self) -> Path:
        """The whole mission's path, as a chain of Bézier curves."""
        return self.layout.path

    @property
    def leg_speeds_mps(self) -> list[float]:
        """The commanded speed on each leg."""
        return [leg.speed_mps or self.speed_mps for leg in self.layout.legs]

    @property
    def slowest_mps(self) -> float:
        """The lowest commanded speed of any leg."""
        return min(self.leg_speeds_mps)

    @property
    def planned_s(self) -> float:
        """The mission's estimated duration in still water."""
        return self.layout.duration_s

    @cached_property
    def _derived_limits(self) -> Document:
        """The default limits that follow from the vehicle and the path. Format 1 has none."""
        if self.format == 1:
            return {}
        return safe_defaults(self.vehicle, self.layout, self.slowest_mps, self.navigation.has_dvl)

    @property
    def limits(self) -> Failsafes:
        """The failsafe settings in force: `failsafes`, with defaults for what it leaves out."""
        return with_defaults(self.failsafes, self.vehicle, self._derived_limits)

    @property
    def unmonitored_limits(self) -> list[str]:
        """The names of the optional limits that have no value, and so are not monitored."""
        return [name for name in OPTIONAL_LIMITS if getattr(self.limits, name) is None]

    def check_chart_placement(self, read_floor: Callable[[], Grid | None], *, origin_is_implied: bool) -> None:
        """Refuse a path, fences and a chart that are not in the same coordinates.

        An origin is implied when it comes from a file of points in degrees, and not from the `origin` key. It then
        says nothing of where a bare grid in metres lies. `read_floor` is called only if the grid is needed.
        """
        if origin_is_implied and (grid := read_floor()) and not grid.is_georeferenced:
            raise InputError(
                "origin: the path is in degrees and terrain.grid does not say where its metres are; "
                "give the grid's origin, or terrain.crs"
            )
        if self.origin and self.failsafes.keep_out and (grid := read_floor()) and grid.projected_to_degrees:
            corners = np.array([fence.corners_m[0] for fence in self.failsafes.keep_out])
            if (grid.extent_m.distance_inside(corners) < -FAR_FROM_ORIGIN_M).any():
                raise InputError(
                    "failsafes.keep_out: a fence is measured from the origin, and the path in the chart's own "
                    "coordinates; give both in degrees"
                )

    @model_validator(mode="before")
    @classmethod
    def _resolve_files(cls, given: Any, info: ValidationInfo) -> Any:
        """Replace the names of files in the document with their contents, before it is validated."""
        return resolve_files(given, document_folder(info)) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _check_mission(self) -> Self:
        """Refuse a mission that cannot be laid out, or that is too deep, too fast or too low for the vehicle."""
        if (self.path is None) == (self.mission is None):
            raise InputError(
                "path: give either [path] or [[mission]]" if self.path else "path: missing; add it, or [[mission]]"
            )
        if self.resume and self.resume.leg >= len(self.layout.legs):
            raise InputError("resume.leg: it is of another mission; remove [resume]")
        _ = self.layout  # refuses steps that cannot be laid out
        if self.format > 1 and (rated_m := self.vehicle.rated_depth_m):
            wanted_m = max(max_depth_bound(self.curve.segments).value / RATED_SHARE, self.failsafes.max_depth_m or 0)
            if wanted_m > rated_m:
                raise InputError(
                    f"vehicle.rated_depth_m is {rated_m:g}: keep the mission within {RATED_SHARE * rated_m:g} m, "
                    "and failsafes.max_depth_m within the rating"
                )
        top = self.vehicle.propeller.top_speed_mps
        speeds = {f"mission.{number}.": step.speed_mps or 0 for number, step in enumerate(self.mission or ())}
        if too_fast := [table for table, speed in ({"": self.speed_mps} | speeds).items() if speed > top * (1 + 1e-12)]:
            raise InputError(f"{too_fast[0]}speed_mps: the propeller reaches {top:.3g} m/s at most; ask for less")
        for number, step in enumerate(self.mission or ()):
            least_m = max(self.failsafes.min_altitude_m or 0, self.vehicle.keel_m)
            if step.altitude_m and step.altitude_m <= least_m:
                raise InputError(
                    f"mission.{number}.altitude_m: the keel or min_altitude_m needs more than {least_m:g} m"
                )
        return self
