"""The `[path]` table, and the `origin` that places it."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import Document, Section, Triple, folder_of, locate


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


def with_points(document: Document, key: str, info: ValidationInfo) -> Document:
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
