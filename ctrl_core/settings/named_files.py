"""Replaces the names of point files in a document by the files' coordinates, before validation."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin
from ctrl_core.files.schema import Document, locate_file, validate
from ctrl_core.settings.error_prefix import prefix_errors
from ctrl_core.settings.path import FileSettings, OriginSettings

if TYPE_CHECKING:
    from ctrl_core.files.mavlink_mission import WaypointMission
    from ctrl_core.files.points import Area, Points

_ROUTE_KEYS = ("waypoints", "control_points")
_POSITION_KEYS = (*_ROUTE_KEYS, "segments", "to_m", "at_m", "area_m")


def resolve_files(document: Document, folder: Path) -> Document:
    """Return the document with every route, survey area and fence that names a file written out in metres.

    A ground station's mission becomes steps and fences, unless it holds only waypoints. If the route begins with a
    file in degrees and there is no `origin`, its first point becomes the origin. Any other mistake in the document
    is left for validation to report.
    """
    return _Resolver(document, folder).resolve()


class _Resolver:
    """One pass over a document, which reads the files that it names and keeps track of the origin."""

    def __init__(self, document: Document, folder: Path) -> None:
        self._document, self._folder = _lower_case_keys(document), folder
        self._may_set_origin = True
        self._waypoint_missions: list[WaypointMission] = []

    def resolve(self) -> Document:
        """Return the document with its path or mission, and then its fences, written out."""
        document = self._document
        if isinstance(document.get("path"), dict):
            self._resolve_path(_lower_case_keys(document["path"]))
        if isinstance(name := document.get("mission"), str):
            with prefix_errors("mission"):
                document["mission"] = self._steps_from_points(self._read_points(name, FileSettings()))
        elif isinstance(steps := document.get("mission"), list):
            document["mission"] = [new for number, step in enumerate(steps) for new in self._resolve_step(number, step)]
        self._may_set_origin = False
        if isinstance(failsafes := document.get("failsafes", {}), dict):
            failsafes = self._resolve_fences(_lower_case_keys(failsafes))
            document |= {"failsafes": failsafes} if failsafes else {}
        return document

    def _resolve_path(self, table: Document) -> None:
        """Write out a `[path]` that names a file. A file with more than waypoints becomes the document's mission."""
        if key := _file_key(table, _ROUTE_KEYS):
            settings = _file_settings(table, "path")
            with prefix_errors(f"path.{key}"):
                points = self._read_points(table[key], settings)
                self._document["path"] = _without(table, key, "depth_m") | _route_keys(key, points)
                if points.waypoint_mission and not points.waypoint_mission.is_only_waypoints:
                    if key != "waypoints" or "mission" in self._document:
                        raise InputError("it has holds, speeds or surveys: name it as the mission, and remove [path]")
                    # With any other key, the table is left for validation to refuse.
                    if not _without(table, key, *FileSettings.model_fields):
                        self._document["mission"] = self._steps_from_points(points)
                        del self._document["path"]

    def _resolve_step(self, number: int, step: Any) -> list[Any]:
        """Return a list of the one mission step, with the points of any file that it names written out."""
        if not isinstance(step, dict):
            return [step]
        steps = [step := _lower_case_keys(step)]
        if key := _file_key(step, (*_ROUTE_KEYS, "area_m")):
            settings, rest = _file_settings(step, f"mission.{number}"), _without(step, key, "z", "axes")
            with prefix_errors(f"mission.{number}.{key}"):
                if key == "area_m":
                    (area,) = self._read_areas(step[key], settings, only_one=True)
                    steps = [rest | {key: _outline_without_holes(area, "a survey's area")}]
                else:
                    points = self._read_points(step[key], settings)
                    steps = [rest | _route_keys(key, points)]
                    if points.waypoint_mission and not points.waypoint_mission.is_only_waypoints:
                        raise InputError("it has holds, speeds or surveys: name it as the whole mission")
        self._may_set_origin &= not any(key in step for key in _POSITION_KEYS)
        return steps

    def _steps_from_points(self, points: "Points") -> list[Document]:
        """Return the mission steps that a file of points stands for."""
        if points.waypoint_mission is None:
            return [{"do": "follow", "waypoints": points.rows.tolist()}]
        return points.waypoint_mission.steps()

    def _resolve_fences(self, failsafes: Document) -> Document:
        """Return the `[failsafes]` table with its fence files written out, and any mission file's fences added."""
        given = failsafes.get("keep_out", [])
        if not isinstance(given, list):
            return failsafes
        keep_out = []
        for number, fence in enumerate(given):
            keep_out += self._resolve_fence(fence, f"failsafes.keep_out.{number}", keeps_in=False)
        if "fence" in failsafes:
            failsafes["fence"], *islands = self._resolve_fence(failsafes["fence"], "failsafes.fence", keeps_in=True)
            keep_out += islands
        for mission in self._waypoint_missions:
            keep_out += mission.keep_out
            if mission.keep_in and failsafes.setdefault("fence", mission.keep_in) is not mission.keep_in:
                raise InputError("failsafes.fence: the mission's file has an inclusion fence too; remove one of them")
        return failsafes | ({"keep_out": keep_out} if keep_out else {})

    def _resolve_fence(self, fence: Any, place: str, *, keeps_in: bool) -> list[Any]:
        """Return the fences that one fence table stands for.

        A file may hold several keep-out areas, or one keep-in area with islands to keep out of.
        """
        if not isinstance(fence, dict) or not _file_key(fence := _lower_case_keys(fence), ("polygon_m",)):
            return [fence]
        settings = _file_settings(fence, place)
        with prefix_errors(f"{place}.polygon_m"):
            rings = fence_rings(self._read_areas(fence["polygon_m"], settings, only_one=keeps_in), keeps_in=keeps_in)
        return [_without(fence, "axes") | {"polygon_m": ring} for ring in rings]

    def _read_points(self, name: str, settings: FileSettings) -> "Points":
        """Read a file of points. Its origin is adopted, and its waypoint mission is kept for the fences in it."""
        from ctrl_core.files.points import read_points

        path = self._locate(name)
        points = read_points(path, origin=self._origin(), z=settings.z, axes=settings.axes, depth_m=settings.depth_m)
        self._adopt_origin(points.origin, name)
        self._waypoint_missions += [points.waypoint_mission] if points.waypoint_mission else []
        return points

    def _read_areas(self, name: str, settings: FileSettings, *, only_one: bool) -> "list[Area]":
        """Read a file of areas, and adopt its origin."""
        from ctrl_core.files.points import read_areas

        areas, origin = read_areas(self._locate(name), origin=self._origin(), axes=settings.axes, only_one=only_one)
        self._adopt_origin(origin, name)
        return areas

    def _locate(self, name: str) -> Path:
        """Return the path of a named file. A name may end in `#shape`, to choose one shape in the file."""
        path, (file, mark, shape) = locate_file(name, self._folder), name.partition("#")
        return path if path.exists() or not mark else Path(f"{locate_file(file, self._folder)}#{shape}")

    def _origin(self) -> Origin | None:
        """Return the document's origin, if it has one yet."""
        given = self._document.get("origin")
        return None if given is None else Origin(**validate(OriginSettings, given, "origin").document())

    def _adopt_origin(self, origin: Origin | None, name: str) -> None:
        """Make a file's origin the document's, if it has none. Refuse if a position in metres came first."""
        if origin and self._origin() is None:
            if not self._may_set_origin:
                raise InputError(f"{name} is in degrees, and the route begins in metres: give the route's origin")
            self._document["origin"] = origin._asdict()


def fence_rings(areas: "list[Area]", *, keeps_in: bool) -> list[list[list[float]]]:
    """Return the corners of each keep-out area; or those of the one keep-in area, and then of its islands."""
    if keeps_in:
        return [ring.tolist() for ring in (areas[0].outline, *areas[0].holes)]
    return [_outline_without_holes(area, "an area to keep out of") for area in areas]


def _outline_without_holes(area: "Area", what: str) -> list[list[float]]:
    """Return the area's corners, and refuse an area with holes. `what` names the area in the message."""
    if area.holes:
        raise InputError(f"{what} cannot have holes: fill them, or split it")
    corners: list[list[float]] = area.outline.tolist()
    return corners


def _route_keys(key: str, points: "Points") -> Document:
    """Return the points as keys of a path table: under `key`, or as `segments` if they are several curves."""
    if key == "control_points" and len(points.segments) > 1:
        return {"segments": [rows.tolist() for rows in points.segments]}
    return {key: points.rows.tolist()}


def _file_settings(table: Document, place: str) -> FileSettings:
    """Return the table's validated keys that say how to read its file. `place` names the table in messages."""
    given = {key: table[key] for key in FileSettings.model_fields if key in table}
    try:
        return validate(FileSettings, given, place)
    except InputError as error:
        raise InputError(str(error).replace(": ", ".", 1)) from None


def _file_key(table: Document, keys: tuple[str, ...]) -> str | None:
    """Return the first of `keys` whose value is text, and so the name of a file."""
    return next((key for key in keys if isinstance(table.get(key), str)), None)


def _without(table: Document, *keys: str) -> Document:
    """Return a copy of the table without these keys."""
    return {key: value for key, value in table.items() if key not in keys}


def _lower_case_keys(table: Document) -> Document:
    """Return a copy with its keys in lower case, unless that would hide a key that is given twice."""
    folded = {str(key).lower(): value for key, value in table.items()}
    return folded if len(folded) == len(table) else dict(table)
