"""The `[terrain]` table: the chart that gives the sea floor."""

from functools import cached_property
from typing import Any, Literal, Self

from pydantic import ModelWrapValidatorHandler, ValidationInfo, model_validator

from ctrl_core.desk.terrain.grid import Grid
from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import (
    Section,
    folder_of,
    locate,
)
from firmware_host.configuration.deployment import Deployment


class Terrain(Section):
    grid: str
    z: Literal["up", "down"] | None = None
    units: Literal["metres", "degrees"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _locate(cls, given: Any, info: ValidationInfo) -> Any:
        name = given.get("grid") if isinstance(given, dict) else None
        if isinstance(name, str) and (path := locate(name, folder_of(info))).exists():
            return {**given, "grid": str(path.resolve())}
        return given

    def read(self, origin: Origin | None) -> Grid:
        from ctrl_core.desk.terrain.read import read_grid

        return read_grid(self.grid, origin=origin, z=self.z, units=self.units)


class Charted(Deployment):
    terrain: Terrain | None = None

    @cached_property
    def grid(self) -> Grid | None:
        return self.terrain.read(self.geodetic_origin) if self.terrain else None

    @model_validator(mode="wrap")
    @classmethod
    def _check_placement(cls, given: Any, validated: ModelWrapValidatorHandler[Self]) -> Self:
        """Points in degrees bring an origin of their own, which says nothing of where a grid in metres lies."""
        world = validated(given)
        brought = world.origin and isinstance(given, dict) and "origin" not in map(str.lower, given)
        if brought and world.terrain and world.terrain.read(None).origin is None:
            raise InputError("origin: the path is in degrees and terrain.grid in metres; give the grid's origin")
        return world
