"""Use of the autopilot's position estimate: whether it is valid, and where its frame's origin is.

The autopilot keeps sending a position when it has no aiding, and a reboot moves its origin to wherever the vehicle is.
"""

from collections.abc import Callable
from typing import Any

from ctrl_core.files.geodesy import MAX_ORIGIN_LATITUDE_DEG, Origin, to_global, to_local
from ctrl_core.kernel.binding import Kernel, lib
from firmware_host.devices.mavlink import dialect

# The estimator's status flags. ArduPilot's and PX4's have the same bits.
_VELOCITY_VALID = dialect.ESTIMATOR_VELOCITY_HORIZ
_CONSTANT_POSITION_MODE = dialect.ESTIMATOR_CONST_POS_MODE  # it has no horizontal aiding
_RELATIVE_POSITION_VALID = dialect.ESTIMATOR_POS_HORIZ_REL  # it is dead reckoning
_ABSOLUTE_POSITION_VALID = dialect.ESTIMATOR_POS_HORIZ_ABS  # it has position fixes
_HEIGHT_VALID = dialect.ESTIMATOR_POS_VERT_ABS
FLAGS_TIMEOUT_S = 3.0  # older flags are treated as all clear
UNITS_PER_DEGREE = 1e7  # in MAVLink's latitudes and longitudes
MAX_OFFSET_M = 1e6  # a position further than this from the autopilot's origin is not converted


class PositionFeed:
    """A feed of the autopilot's position, velocity and depth to the kernel, gated by its estimator's flags.

    The kernel's local frame is at `origin`. With none, it is wherever the autopilot's frame was when its position was
    first used.
    """

    def __init__(
        self, kernel: Kernel, origin: Origin | None, error_m: float, gives_depth: bool, log: Callable[[str], None]
    ) -> None:
        self._kernel, self._error_m, self._gives_depth, self._log = kernel, error_m, gives_depth, log
        self._local_origin: Origin | None = origin
        self._autopilot_origin: Origin | None = None
        self._same_frame = origin is None
        self._flags, self._flags_time_s = 0, 0.0
        self._has_fed_fix = self._has_armed = False

    @property
    def needs_origin(self) -> bool:
        """Whether the autopilot has a horizontal position, but has not yet reported its origin."""
        return self._autopilot_origin is None and bool(
            self._flags & (_RELATIVE_POSITION_VALID | _ABSOLUTE_POSITION_VALID)
        )

    def on_estimator_flags(self, flags: int, now_s: float) -> None:
        """Store the estimator's status flags. In constant-position mode only the height flag is kept."""
        self._flags, self._flags_time_s = flags & _HEIGHT_VALID if flags & _CONSTANT_POSITION_MODE else flags, now_s

    def on_origin(self, message: Any) -> None:
        """Store the autopilot's origin from a GPS_GLOBAL_ORIGIN message, if it is plausible.

        It also becomes the local origin if there is none yet and the two frames are still the same.
        """
        origin = Origin(message.latitude / UNITS_PER_DEGREE, message.longitude / UNITS_PER_DEGREE)
        if abs(origin.latitude_deg) <= MAX_ORIGIN_LATITUDE_DEG and abs(origin.longitude_deg) <= 180 and any(origin):
            self._autopilot_origin = origin
            self._local_origin = self._local_origin or (origin if self._same_frame else None)
            self._same_frame = self._local_origin == origin

    def on_reboot(self) -> None:
        """Forget the autopilot's flags and origin, because a reboot moves its frame."""
        self._flags, self._autopilot_origin = 0, None
        if self._has_fed_fix:
            self._same_frame = False
            self._log("its frame has moved, so its position is not used until it can be placed in ours")

    def feed(self, values: Any, now_s: float) -> None:
        """Feed the valid parts of a LOCAL_POSITION_NED message to the kernel. `values` are its fields in wire order."""
        _, north, east, down, *velocity = values
        flags, kernel = self._flags if now_s - self._flags_time_s <= FLAGS_TIMEOUT_S else 0, self._kernel.c
        if self._gives_depth:
            lib.pm_feed_depth(kernel, now_s, bool(flags & _HEIGHT_VALID), down)
        if not (flags & _VELOCITY_VALID and flags & (_RELATIVE_POSITION_VALID | _ABSOLUTE_POSITION_VALID)):
            return
        lib.pm_feed_dvl(kernel, now_s, True, lib.PM_FRAME_NED, *velocity)
        # The autopilot's dead reckoning gives only the starting position. After arming, the kernel's own is as good,
        # and also tracks its uncertainty.
        self._has_armed |= self._kernel.outputs.status.mode != lib.PM_MODE_DISARMED
        use_position = flags & _ABSOLUTE_POSITION_VALID or not self._has_armed
        if use_position and (position_m := self._to_local_frame(north, east)):
            self._has_fed_fix = True
            lib.pm_feed_fix(kernel, now_s, *position_m, self._error_m)

    def _to_local_frame(self, north: float, east: float) -> tuple[float, float] | None:
        """Convert a position from the autopilot's frame to the kernel's, or return None if that is not possible."""
        if self._same_frame:
            return north, east
        if self._local_origin and self._autopilot_origin and abs(north) + abs(east) < MAX_OFFSET_M:
            return to_local(self._local_origin, *to_global(self._autopilot_origin, north, east))
        return None
