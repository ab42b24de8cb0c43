"""The `[path]` table, and the `origin` that places it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import NonNegative, Section, Triple


class OriginSettings(Section):
    """The `[origin]` table: the latitude and longitude at which north and east are zero."""

    latitude_deg: Annotated[float, Field(ge=-89, le=89)]
    longitude_deg: Annotated[float, Field(ge=-180, le=180)]


class FileSettings(Section):
    """The keys that say how to read a file of points, where the file itself does not."""

    z: Literal["up", "down"] | None = None
    axes: Literal["north-east", "east-north"] | None = None
    depth_m: NonNegative | None = None


class PathSettings(Section):
    """The `[path]` table: one curve, a chain of curves, or waypoints to be smoothed."""

    control_points: list[Triple] | None = None
    segments: list[list[Triple]] | None = None
    waypoints: list[Triple] | None = None
    z: Literal["up", "down"] | None = None
    axes: Literal["north-east", "east-north"] | None = None

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        """Require exactly one of `control_points`, `segments` and `waypoints`."""
        if sum(points is not None for points in (self.control_points, self.segments, self.waypoints)) != 1:
            raise InputError("give exactly one of control_points, segments and waypoints")
        return self
