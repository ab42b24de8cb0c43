"""The inputs of the `plan` command, gathered from its options and files into one set of coordinates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin, to_local
from ctrl_core.files.mavlink_mission import Waypoint, WaypointMission
from ctrl_core.files.points import read_areas, read_points
from ctrl_core.files.transects import survey_line_legs
from ctrl_core.settings.named_files import fence_rings
from ctrl_core.settings.path import FileSettings
from ctrl_core.terrain.grid import FAR_FROM_ORIGIN_M
from ctrl_core.terrain.read import Chart

_MAX_FROM_CENTRE_M = 50_000.0  # Farther from a chart's centre, a route is measured from its own first point.


@dataclass
class RouteInputs:
    """The route's points, fences and origin, which are collected one option or file at a time."""

    chart: Chart | None
    file_settings: FileSettings  # how to read the files of points and areas
    origin: Origin | None
    waypoint_mission: WaypointMission = field(default_factory=lambda: WaypointMission(None))

    @property
    def points(self) -> Array:
        """The mission's waypoints, as rows of north, east and depth."""
        return np.array([waypoint.position_m for waypoint in self.waypoint_mission.waypoints])

    @property
    def survey_lines(self) -> frozenset[int]:
        """The legs, counted from 0, that are the lines of a survey."""
        survey_lines: list[int] = []
        for survey, run in groupby(enumerate(self.waypoint_mission.waypoints), lambda entry: entry[1].survey):
            numbers, waypoints = zip(*run, strict=True)
            survey_lines += (
                [numbers[leg] for leg in survey_line_legs([waypoint.position_m for waypoint in waypoints])]
                if survey
                else []
            )
        return frozenset(survey_lines)

    def read_route(self, path: Path) -> None:
        """Read the waypoints from a file of points or a mission file, and choose the origin if there is none yet."""
        settings = self.file_settings.model_dump()
        listed = read_points(path, origin=None, **settings) if self.origin is None else None
        if listed and listed.origin and self.chart:
            if not self.chart.is_georeferenced:
                fix = "give the grid's --origin LAT,LON, or its --grid-crs"
                raise InputError(f"{path} is in degrees, and the grid does not say where its metres are: {fix}")
            if (centre := self.chart.centre) and math.hypot(*to_local(listed.origin, *centre)) < _MAX_FROM_CENTRE_M:
                self.origin, listed = centre, None
        listed = listed or read_points(path, origin=self.origin, **settings)
        self.origin = listed.origin
        self.waypoint_mission = listed.waypoint_mission or WaypointMission(
            self.origin, [_waypoint_at(row) for row in listed.rows]
        )
        self.waypoint_mission.notes = list(listed.notes)
        for waypoint in self.waypoint_mission.waypoints:
            if waypoint.altitude_m:
                fix = "give depths, or name the file as a scenario's mission"
                raise InputError(
                    f"{path}, item {waypoint.number}: an altitude above terrain has no path to prove: {fix}"
                )

    def add_points(self, start: Array | None, via: Sequence[Array], goal: Array | None) -> None:
        """Add the start, the via points and the goal to the mission.

        A start or a goal that the waypoints already have at that end is not repeated.
        """
        waypoints = self.waypoint_mission.waypoints
        waypoints += map(_waypoint_at, via)
        is_goal_new = goal is not None and not (waypoints and goal.tolist() == waypoints[-1].position_m)
        if start is not None and not (waypoints and start.tolist() == waypoints[0].position_m):
            waypoints.insert(0, _waypoint_at(start))
        if goal is not None and is_goal_new:
            waypoints.append(_waypoint_at(goal)._replace(speed_mps=waypoints[-1].speed_mps if waypoints else None))
        if len(waypoints) < 2:
            raise InputError("give --start N,E,D and --goal N,E,D, or --waypoints with at least two points")
        self.origin = self.origin or (self.chart.centre if self.chart else None)

    def add_fence(self, path: Path, *, keeps_in: bool) -> None:
        """Read a file of areas, and add them to the mission as its keep-in fence or as keep-out areas."""
        areas, origin = read_areas(path, origin=self.origin, axes=self.file_settings.axes, only_one=keeps_in)
        if origin != self.origin:
            raise InputError(f"{path} is in degrees, and the route in metres: give the route's --origin LAT,LON")
        is_in_projected_coordinates = math.hypot(*self.points[0, :2]) > FAR_FROM_ORIGIN_M
        if is_in_projected_coordinates and read_areas(path, origin=None, axes=self.file_settings.axes)[1]:
            raise InputError(f"{path} is in degrees, and the route is not measured from the origin: give it in degrees")
        if keeps_in and self.waypoint_mission.keep_in:
            raise InputError("the mission has an inclusion fence already: remove that, or --keep-in")
        fences = [{"polygon_m": ring} for ring in fence_rings(areas, keeps_in=keeps_in)]
        if keeps_in:
            self.waypoint_mission.keep_in = fences.pop(0)
        self.waypoint_mission.keep_out += fences


def _waypoint_at(point: Array) -> Waypoint:
    """Return a waypoint at a point, with no speed of its own and no hold."""
    return Waypoint(0, point.tolist(), None, 0.0, None)
