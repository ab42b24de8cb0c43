"""`follow`: a path of the user's own, as curves or as waypoints."""

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.paths.bernstein import Path
from ctrl_core.paths.manoeuvres import Pose
from ctrl_core.paths.waypoints import path_along_waypoints
from ctrl_core.settings.error_prefix import prefix_errors
from ctrl_core.settings.path import PathSettings
from ctrl_core.settings.steps.step import Entry, Step, StepContext, Stretch

MAX_LISTED = 12  # waypoints in one note


class Follow(Step, PathSettings):
    """A step that follows given curves or waypoints. `depth_m` and `altitude_m` replace the points' own depths."""

    def _curves(self) -> list[Array]:
        """Return the given points as one array for each curve, levelled if the step has a depth or an altitude."""
        given = [self.waypoints] if self.waypoints is not None else self.segments or [self.control_points or []]
        curves = [np.array(points, dtype=float).reshape(-1, 3) for points in given]
        if self.depth_m or self.altitude_m:
            for points in curves:
                points[:, 2] = self.depth_m or curves[0][:1, 2]
        return curves

    def entry(self, context: StepContext) -> Entry | None:
        """Return the position and the pose at which the given path begins, or None if it has only one point."""
        curves = self._curves()
        return Entry(curves[0][0, :2], Pose.at_start(curves)) if len(curves[0]) > 1 else None

    def stretches(self, context: StepContext) -> list[Stretch]:
        """Return the approach to the given path, and then that path. Waypoints are joined by legs with turns."""
        curves, looped = self._curves(), list[int]()
        key = next(key for key in ("waypoints", "segments", "control_points") if getattr(self, key) is not None)
        with prefix_errors(key):
            if self.waypoints is not None:
                curves, looped = path_along_waypoints(curves[0], context.limits)
            else:
                Path(curves)  # checked here, so that an error gives the segment's number within this step
        listed = ", ".join(map(str, looped[:MAX_LISTED])) + (" and more" if len(looped) > MAX_LISTED else "")
        note = f"the corners at waypoints {listed} do not fit, and are turned outside the legs" if looped else ""
        return [*self.approach(context, Pose.at_start(curves)), Stretch(curves, note=note)]
