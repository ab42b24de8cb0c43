"""What the autopilot's position is worth, and where its frame is.

It goes on sending a position when it has nothing to go by, and a reboot starts its frame again wherever the vehicle is.
"""

from collections.abc import Callable
from typing import Any

from ctrl_core.files.geodesy import MAX_ORIGIN_LATITUDE_DEG, Origin, to_global, to_local
from ctrl_core.kernel.binding import Kernel, lib
from firmware_host.devices.mavlink import dialect

# ArduPilot's flags and PX4's have the same bits.
_VELOCITY, _GUESSING = dialect.ESTIMATOR_VELOCITY_HORIZ, dialect.ESTIMATOR_CONST_POS_MODE
_RECKONED, _FIXED = dialect.ESTIMATOR_POS_HORIZ_REL, dialect.ESTIMATOR_POS_HORIZ_ABS
_HEIGHT = dialect.ESTIMATOR_POS_VERT_ABS
FLAGS_LAST_S = 3.0
DEGREE = 1e7
MAX_REACH_M = 1e6


class Position:
    """Our frame is at `origin` or, with none, wherever the autopilot's was when its position was first used."""

    def __init__(
        self, kernel: Kernel, origin: Origin | None, error_m: float, gives_depth: bool, say: Callable[[str], None]
    ) -> None:
        self._kernel, self._error_m, self._gives_depth, self._say = kernel, error_m, gives_depth, say
        self._ours: Origin | None = origin
        self._theirs: Origin | None = None
        self._alike = origin is None  # the two frames are one
        self._flags, self._flagged_s = 0, 0.0
        self._used = self._has_armed = False

    @property
    def wants_origin(self) -> bool:
        return self._theirs is None and bool(self._flags & (_RECKONED | _FIXED))

    def hear_flags(self, flags: int, now_s: float) -> None:
        self._flags, self._flagged_s = flags & _HEIGHT if flags & _GUESSING else flags, now_s

    def hear_origin(self, message: Any) -> None:
        theirs = Origin(message.latitude / DEGREE, message.longitude / DEGREE)
        if abs(theirs.latitude_deg) <= MAX_ORIGIN_LATITUDE_DEG and abs(theirs.longitude_deg) <= 180 and any(theirs):
            self._theirs, self._ours = theirs, self._ours or (theirs if self._alike else None)
            self._alike = self._ours == theirs

    def rebooted(self) -> None:
        self._flags, self._theirs = 0, None
        if self._used:
            self._alike = False
            self._say("its frame has moved, so its position is not used until it can be placed in ours")

    def feed(self, values: Any, now_s: float) -> None:
        _, north, east, down, *velocity = values
        flags, kernel = self._flags if now_s - self._flagged_s <= FLAGS_LAST_S else 0, self._kernel.c
        if self._gives_depth:
            lib.pm_feed_depth(kernel, now_s, bool(flags & _HEIGHT), down)
        if not (flags & _VELOCITY and flags & (_RECKONED | _FIXED)):
            return
        lib.pm_feed_dvl(kernel, now_s, True, lib.PM_FRAME_NED, *velocity)
        # Its dead reckoning says where we start from. After that ours is as good, and knows how wrong it may be.
        self._has_armed |= self._kernel.outputs.status.mode != lib.PM_MODE_DISARMED
        if (flags & _FIXED or not self._has_armed) and (place := self._placed(north, east)):
            self._used = True
            lib.pm_feed_fix(kernel, now_s, *place, self._error_m)

    def _placed(self, north: float, east: float) -> tuple[float, float] | None:
        if self._alike:
            return north, east
        if self._ours and self._theirs and abs(north) + abs(east) < MAX_REACH_M:
            return to_local(self._ours, *to_global(self._theirs, north, east))
        return None
