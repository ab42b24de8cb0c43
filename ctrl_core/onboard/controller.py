"""The control law, for use from a script."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.files.schema import validate
from ctrl_core.kernel.binding import Kernel, lib
from ctrl_core.onboard.image.build import build_image
from ctrl_core.paths.bernstein import Path
from ctrl_core.settings.mission import Mission


class Command(NamedTuple):
    """What one tick asks for."""

    planes_rad: tuple[float, ...]  # in the order of the vehicle file
    propeller_rps: float
    progress_m: float  # of the virtual target, along the path
    cross_track_m: tuple[float, float]  # to starboard of the path, and below it
    finished: bool  # the target has reached the end of the path


class Controller:
    """Guidance, L1 adaptation, autopilot and allocation, for a caller with its own navigation and failsafes.

    Args:
        path: The path to follow.
        speed_mps: The speed to set the propeller for.
        vehicle: A built-in vehicle's name, or a vehicle file.
        settings: The keys of a scenario's `[controller]` table, such as `{"preset": "paper"}`.

    Raises:
        InputError: An argument is not valid. The message names it.
    """

    def __init__(
        self, path: Path, speed_mps: float, vehicle: str = "bb2", settings: Mapping[str, Any] | None = None
    ) -> None:
        document = {
            "vehicle": str(vehicle),
            "speed_mps": speed_mps,
            "path": {"segments": [points.tolist() for points in path.segments]},
            "controller": dict(settings or {}),
        }
        mission = validate(Mission, document, "Controller")
        self._kernel = Kernel(build_image(mission))
        self._planes = len(mission.vehicle.planes)
        self._period_s = mission.period_s

    @property
    def period_s(self) -> float:
        """How often `step` must be called."""
        return self._period_s

    def step(
        self,
        position_m: Sequence[float],
        attitude: Sequence[float],
        velocity_mps: Sequence[float],
        rate_radps: Sequence[float],
    ) -> Command:
        """One tick.

        Args:
            position_m: North, east and depth.
            attitude: The unit quaternion from body to north-east-down axes, w first.
            velocity_mps: Over ground: northward, eastward and downward.
            rate_radps: Roll, pitch and yaw rates, in forward-starboard-down body axes.

        Raises:
            InputError: A value is missing or not finite. The next good tick carries on from the last one.
        """
        if [len(position_m), len(attitude), len(velocity_mps), len(rate_radps)] != [3, 4, 3, 3]:
            raise InputError("step: give 3 numbers each for position, velocity and rates, and 4 for attitude")
        size = sum(part * part for part in attitude) ** 0.5
        if not abs(size - 1) < 0.01:
            raise InputError(f"step: attitude has length {size:g}; give a unit quaternion")
        estimate, command = self._kernel.outputs.estimate, self._kernel.outputs.command
        estimate.position_m, estimate.attitude = list(position_m), [part / size for part in attitude]
        estimate.velocity_mps, estimate.rate_radps = list(velocity_mps), list(rate_radps)
        if not lib.pm_law(self._kernel.c):
            raise InputError("step: a value is not finite; check the navigation that feeds it")
        return Command(
            tuple(command.plane_rad[0 : self._planes]),
            command.propeller_rps,
            command.progress_m,
            (command.cross_track_m[0], command.cross_track_m[1]),
            command.progress_m >= self._kernel.c.path.length_m,
        )
