"""The `[terrain]` table: the chart that gives the sea floor."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ModelWrapValidatorHandler, ValidationInfo, model_validator

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.schema import Section, folder_of, locate
from ctrl_core.terrain.grid import FAR_FROM_ORIGIN_M, Box, Grid
from ctrl_core.terrain.raster import EPSG_CODE, MAX_WATER_LEVEL_M, DepthUnits, Source, Units
from firmware_host.configuration.deployment import Deployment
from sim_plant.world.errors import PlantErrors


class Terrain(Section):
    grid: str
    z: Literal["up", "down"] | None = None
    units: Units | None = None
    z_units: DepthUnits | None = None
    crs: Annotated[str, Field(pattern=EPSG_CODE)] | None = None
    water_level_m: Annotated[float, Field(ge=-MAX_WATER_LEVEL_M, le=MAX_WATER_LEVEL_M)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _locate(cls, given: Any, info: ValidationInfo) -> Any:
        name = given.get("grid") if isinstance(given, dict) else None
        if isinstance(name, str) and (path := locate(name, folder_of(info))).exists():
            return {**given, "grid": str(path.resolve())}
        return given

    @property
    def source(self) -> Source:
        return Source(**self.document())


class Charted(Deployment):
    terrain: Terrain | None = None
    plant: PlantErrors = PlantErrors()  # Its launch is on the chart too.

    @cached_property
    def grid(self) -> Grid | None:
        """The part of the chart that a run may reach."""
        if self.terrain is None:
            return None
        from ctrl_core.terrain.read import margin_for, read_grid

        margin_m = margin_for(self.vehicle.limits.min_turn_radius_m)
        return read_grid(self.terrain.source, self.geodetic_origin, Box.round(self._places()), margin_m)

    def _places(self) -> Array:
        """Rows of north and east, whose box holds all that the vehicle is meant to visit."""
        launch = [self.plant.launch.position_m] if self.plant.launch else []
        return np.vstack([*(points[:, :2] for points in self.curve.segments), *launch])

    @model_validator(mode="wrap")
    @classmethod
    def _check_placement(cls, given: Any, validated: ModelWrapValidatorHandler[Self]) -> Self:
        """Points in degrees bring an origin of their own, which says nothing of where a bare grid in metres lies."""
        world = validated(given)
        brought = world.origin and isinstance(given, dict) and "origin" not in map(str.lower, given)
        if brought and world.grid and not world.grid.is_on_the_globe:
            raise InputError(
                "origin: the path is in degrees and terrain.grid does not say where its metres are; "
                "give the grid's origin, or terrain.crs"
            )
        if world.origin and world.failsafes.keep_out and world.grid and world.grid.own_degrees:
            corners = np.array([fence.corners_m[0] for fence in world.failsafes.keep_out])
            if (world.grid.extent_m.room(corners) < -FAR_FROM_ORIGIN_M).any():
                raise InputError(
                    "failsafes.keep_out: a fence is measured from the origin, and the path in the chart's own "
                    "coordinates; give both in degrees"
                )
        return world
