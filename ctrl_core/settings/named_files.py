"""The files of points that a document names, written out as numbers before it is validated."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import Document, locate, validate
from ctrl_core.settings.path import FileSettings, OriginSettings

if TYPE_CHECKING:
    from ctrl_core.files.items import Itinerary
    from ctrl_core.files.points import Area, Points

_ROUTE_KEYS = ("waypoints", "control_points")
_PLACE_KEYS = (*_ROUTE_KEYS, "segments", "to_m", "at_m", "area_m")


def resolve_files(document: Document, folder: Path) -> Document:
    """The document with every route, survey area and fence that it gives by a file's name written out in metres.

    A ground station's mission becomes steps and fences, unless it holds only waypoints. If the route begins with a
    file in degrees and there is no `origin`, its first point becomes the origin. What else is wrong with the document
    is left for validation to name.
    """
    return _Resolver(document, folder).resolved()


class _Resolver:
    def __init__(self, document: Document, folder: Path) -> None:
        self._document, self._folder = _folded(document), folder
        self._may_bring_origin = True
        self._missions: list[Itinerary] = []

    def resolved(self) -> Document:
        document = self._document
        if isinstance(document.get("path"), dict):
            self._path(_folded(document["path"]))
        if isinstance(name := document.get("mission"), str):
            with _named("mission"):
                document["mission"] = self._steps(self._points(name, FileSettings()))
        elif isinstance(steps := document.get("mission"), list):
            document["mission"] = [new for number, step in enumerate(steps) for new in self._step(number, step)]
        self._may_bring_origin = False
        if isinstance(failsafes := document.get("failsafes", {}), dict):
            failsafes = self._fences(_folded(failsafes))
            document |= {"failsafes": failsafes} if failsafes else {}
        return document

    def _path(self, table: Document) -> None:
        if key := _file_key(table, _ROUTE_KEYS):
            settings = _settings(table, "path")
            with _named(f"path.{key}"):
                points = self._points(table[key], settings)
                self._document["path"] = _without(table, key, "depth_m") | _route(key, points)
                if points.itinerary and not points.itinerary.is_only_waypoints:
                    if key != "waypoints" or "mission" in self._document:
                        raise InputError("it has holds, speeds or surveys: name it as the mission, and remove [path]")
                    if not _without(table, key, *FileSettings.model_fields):  # Or validation names the stray key.
                        self._document["mission"] = self._steps(points)
                        del self._document["path"]

    def _step(self, number: int, step: Any) -> list[Any]:
        if not isinstance(step, dict):
            return [step]
        steps = [step := _folded(step)]
        if key := _file_key(step, (*_ROUTE_KEYS, "area_m")):
            settings, rest = _settings(step, f"mission.{number}"), _without(step, key, "z", "axes")
            with _named(f"mission.{number}.{key}"):
                if key == "area_m":
                    (area,) = self._areas(step[key], settings, only_one=True)
                    steps = [rest | {key: _without_holes(area, "a survey's area")}]
                else:
                    points = self._points(step[key], settings)
                    steps = [rest | _route(key, points)]
                    if points.itinerary and not points.itinerary.is_only_waypoints:
                        raise InputError("it has holds, speeds or surveys: name it as the whole mission")
        self._may_bring_origin &= not any(key in step for key in _PLACE_KEYS)
        return steps

    def _steps(self, points: "Points") -> list[Document]:
        if points.itinerary is None:
            return [{"do": "follow", "waypoints": points.rows.tolist()}]
        return points.itinerary.steps()

    def _fences(self, failsafes: Document) -> Document:
        given = failsafes.get("keep_out", [])
        if not isinstance(given, list):
            return failsafes
        keep_out = []
        for number, fence in enumerate(given):
            keep_out += self._fence(fence, f"failsafes.keep_out.{number}", keeps_in=False)
        if "fence" in failsafes:
            failsafes["fence"], *islands = self._fence(failsafes["fence"], "failsafes.fence", keeps_in=True)
            keep_out += islands
        for mission in self._missions:
            keep_out += mission.keep_out
            if mission.keep_in and failsafes.setdefault("fence", mission.keep_in) is not mission.keep_in:
                raise InputError("failsafes.fence: the mission's file has an inclusion fence too; remove one of them")
        return failsafes | ({"keep_out": keep_out} if keep_out else {})

    def _fence(self, fence: Any, place: str, *, keeps_in: bool) -> list[Any]:
        """A file may hold several areas to keep out of, or one to keep in with islands to keep out of."""
        if not isinstance(fence, dict) or not _file_key(fence := _folded(fence), ("polygon_m",)):
            return [fence]
        settings = _settings(fence, place)
        with _named(f"{place}.polygon_m"):
            rings = fence_rings(self._areas(fence["polygon_m"], settings, only_one=keeps_in), keeps_in=keeps_in)
        return [_without(fence, "axes") | {"polygon_m": ring} for ring in rings]

    def _points(self, name: str, settings: FileSettings) -> "Points":
        from ctrl_core.files.points import read_points

        path = self._locate(name)
        points = read_points(path, origin=self._origin(), z=settings.z, axes=settings.axes, depth_m=settings.depth_m)
        self._adopt(points.origin, name)
        self._missions += [points.itinerary] if points.itinerary else []
        return points

    def _areas(self, name: str, settings: FileSettings, *, only_one: bool) -> "list[Area]":
        from ctrl_core.files.points import read_areas

        areas, origin = read_areas(self._locate(name), origin=self._origin(), axes=settings.axes, only_one=only_one)
        self._adopt(origin, name)
        return areas

    def _locate(self, name: str) -> Path:
        path, (file, mark, shape) = locate(name, self._folder), name.partition("#")
        return path if path.exists() or not mark else Path(f"{locate(file, self._folder)}#{shape}")

    def _origin(self) -> Origin | None:
        given = self._document.get("origin")
        return None if given is None else Origin(**validate(OriginSettings, given, "origin").document())

    def _adopt(self, origin: Origin | None, name: str) -> None:
        if origin and self._origin() is None:
            if not self._may_bring_origin:
                raise InputError(f"{name} is in degrees, and the route begins in metres: give the route's origin")
            self._document["origin"] = origin._asdict()


def fence_rings(areas: "list[Area]", *, keeps_in: bool) -> list[list[list[float]]]:
    """The corners of each area to keep out of; or of the one to keep in, and then of its islands."""
    if keeps_in:
        return [ring.tolist() for ring in (areas[0].outline, *areas[0].holes)]
    return [_without_holes(area, "an area to keep out of") for area in areas]


def _without_holes(area: "Area", what: str) -> list[list[float]]:
    if area.holes:
        raise InputError(f"{what} cannot have holes: fill them, or split it")
    corners: list[list[float]] = area.outline.tolist()
    return corners


def _route(key: str, points: "Points") -> Document:
    if key == "control_points" and len(points.segments) > 1:
        return {"segments": [rows.tolist() for rows in points.segments]}
    return {key: points.rows.tolist()}


def _settings(table: Document, place: str) -> FileSettings:
    given = {key: table[key] for key in FileSettings.model_fields if key in table}
    try:
        return validate(FileSettings, given, place)
    except InputError as error:
        raise InputError(str(error).replace(": ", ".", 1)) from None


def _file_key(table: Document, keys: tuple[str, ...]) -> str | None:
    return next((key for key in keys if isinstance(table.get(key), str)), None)


def _without(table: Document, *keys: str) -> Document:
    return {key: value for key, value in table.items() if key not in keys}


def _folded(table: Document) -> Document:
    """A copy with its keys in lower case, unless that would hide one that is given twice."""
    folded = {str(key).lower(): value for key, value in table.items()}
    return folded if len(folded) == len(table) else dict(table)


@contextmanager
def _named(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
