"""The control law, for use from a script."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ctrl_core.errors import InputError
from ctrl_core.files.schema import validate
from ctrl_core.kernel.binding import Kernel, ffi, lib
from ctrl_core.onboard.kernel_config.build import build_kernel_config
from ctrl_core.paths.bernstein import Path
from ctrl_core.settings.mission import Mission

# The current is estimated from the sideslip, averaged over this many lengths run.
SLIP_LENGTHS = 3.0
# The estimate pauses in a turn at this share of the tightest turn's rate, because a turn causes sideslip too.
TURNING_SHARE = 0.1


class Command(NamedTuple):
    """The commands that one tick gives, and how the vehicle lies from the path."""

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
        self._kernel = Kernel(build_kernel_config(mission))
        self._estimate = ffi.new("pm_estimate *")
        self._planes = len(mission.vehicle.planes)
        self._period_s = mission.period_s
        self._slip_ticks = SLIP_LENGTHS * mission.vehicle.length_m / (mission.period_s * speed_mps)
        self._ticks = 0
        self._turning_radps = TURNING_SHARE * speed_mps / mission.vehicle.limits.min_turn_radius_m

    @property
    def period_s(self) -> float:
        """The period at which `step` must be called."""
        return self._period_s

    def step(
        self,
        position_m: Sequence[float],
        attitude: Sequence[float],
        velocity_mps: Sequence[float],
        rate_radps: Sequence[float],
        current_mps: Sequence[float] | None = None,
    ) -> Command:
        """Run the controller for one period, and return its commands.

        Args:
            position_m: North, east and depth.
            attitude: The unit quaternion from body to north-east-down axes, w first.
            velocity_mps: Over ground: northward, eastward and downward.
            rate_radps: Roll, pitch and yaw rates, in forward-starboard-down body axes.
            current_mps: The water's velocity, northward and eastward. Left out, it is estimated from the sideslip
                on straight runs, which shows only the part across each heading. The paper's law does not use it.

        Raises:
            InputError: A value is missing or not finite. The next good tick carries on from the last one.
        """
        if [len(position_m), len(attitude), len(velocity_mps), len(rate_radps)] != [3, 4, 3, 3]:
            raise InputError("step: give 3 numbers each for position, velocity and rates, and 4 for attitude")
        if current_mps is not None and len(current_mps) != 2:
            raise InputError("step: give 2 numbers for the current, northward and eastward")
        size = sum(part * part for part in attitude) ** 0.5
        if not abs(size - 1) < 0.01:
            raise InputError(f"step: attitude has length {size:g}; give a unit quaternion")
        estimate, command = self._estimate, self._kernel.outputs.command
        estimate.position_m, estimate.attitude = list(position_m), [part / size for part in attitude]
        estimate.velocity_mps, estimate.rate_radps = list(velocity_mps), list(rate_radps)
        before_mps = list(estimate.current_mps)
        estimate.current_mps = self._estimated_current() if current_mps is None else list(current_mps)
        if not lib.pm_tick_law(self._kernel.c, estimate):
            estimate.current_mps = before_mps
            raise InputError("step: a value is not finite; check the navigation that feeds it")
        self._ticks += 1
        return Command(
            tuple(command.plane_rad[0 : self._planes]),
            command.propeller_rps,
            command.progress_m,
            (command.cross_track_m[0], command.cross_track_m[1]),
            command.progress_m >= self._kernel.c.path.length_m,
        )

    def _estimated_current(self) -> list[float]:
        """Return the last estimate of the current, north and east, moved a little to explain the present sideslip."""
        estimate = self._estimate
        w, x, y, z = estimate.attitude
        ahead = complex(1 - 2 * (y * y + z * z), 2 * (x * y + w * z))
        current = complex(*estimate.current_mps)
        slip_mps = ((complex(*estimate.velocity_mps[0:2]) - current) * ahead.conjugate()).imag
        straightness = max(1 - abs(estimate.rate_radps[2]) / self._turning_radps, 0)
        current += straightness * slip_mps * 1j * ahead / (1 + min(self._ticks, self._slip_ticks))
        return [current.real, current.imag]
