"""A model of an autopilot's navigation filter, as seen from outside the autopilot."""

from typing import Any

import numpy as np

from firmware_host.devices.mavlink import dialect
from sim_plant.plant import Plant

SECOND_NS = 1_000_000_000
FLAGS_LAG_NS = 7 * SECOND_NS  # the status flags stay set for this long after the last measurement
POSITION_TIMEOUT_NS = 15 * SECOND_NS  # the position stays valid for this long after the last velocity or fix
ALIGNMENT_NS = 10 * SECOND_NS  # velocities and fixes are ignored for this long after a reboot
VELOCITY_TIMEOUT_NS = SECOND_NS  # with no velocity for this long, the filter relies on its accelerometers
ACCELEROMETER_BIAS_MPS2 = np.array([0.005, 0.02, 0])  # north, east and down
# The status flags that are always set, those that need a velocity or a fix, and those that need a fix.
_ALWAYS_FLAGS = dialect.ESTIMATOR_ATTITUDE | dialect.ESTIMATOR_VELOCITY_VERT | dialect.ESTIMATOR_POS_VERT_ABS
_AIDED_FLAGS = dialect.ESTIMATOR_VELOCITY_HORIZ | dialect.ESTIMATOR_POS_HORIZ_REL | dialect.ESTIMATOR_PRED_POS_HORIZ_REL
_FIX_FLAGS = dialect.ESTIMATOR_POS_HORIZ_ABS | dialect.ESTIMATOR_PRED_POS_HORIZ_ABS
_NEVER_NS = -(2**62)  # the time of a measurement that has not been made


class Estimator:
    """An autopilot's position estimate, which is dead-reckoned from the DVL and reset by each fix.

    Like a real autopilot's filter, it goes on reporting a valid position for some seconds after its sensors fail.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._position_m = np.array(list(plant.c.truth.position_m))
        self.velocity_mps = np.zeros(3)
        self.origin_m = np.zeros(3)  # the origin of the filter's local frame, in the plant's frame
        self.knows_origin = False  # the origin's latitude and longitude are known only after a fix
        self._integrated_ns = self._aligned_ns = 0
        self._aided_ns = self._velocity_ns = self._fix_ns = _NEVER_NS

    @property
    def local_position_m(self) -> Any:
        """The estimated north, east and down from the filter's own origin."""
        return self._position_m - self.origin_m

    def reboot(self, now_ns: int) -> None:
        """Restart the filter with its origin at the surface above the vehicle, and begin its alignment."""
        self._position_m = np.array(list(self._plant.c.truth.position_m))
        self.origin_m, self.knows_origin = np.array([*self._position_m[:2], 0]), False
        self._aligned_ns = now_ns + ALIGNMENT_NS
        self._aided_ns = self._velocity_ns = self._fix_ns = _NEVER_NS

    def status_flags(self, now_ns: int) -> int:
        """Return the MAVLink ESTIMATOR_STATUS_FLAGS, which say which parts of the estimate are valid."""
        is_aided, has_fix = (now_ns - last_ns < FLAGS_LAG_NS for last_ns in (self._aided_ns, self._fix_ns))
        return int(
            _ALWAYS_FLAGS | (_AIDED_FLAGS if is_aided else dialect.ESTIMATOR_CONST_POS_MODE) | _FIX_FLAGS * has_fix
        )

    def has_position(self, now_ns: int) -> bool:
        """Return whether a velocity or a fix came recently enough for the position to count as valid."""
        return now_ns - self._aided_ns < POSITION_TIMEOUT_NS

    def update_depth(self, depth_m: float) -> None:
        """Set the estimated depth to a measured one."""
        self._position_m[2] = depth_m

    def update_velocity(self, velocity_mps: list[float], now_ns: int) -> None:
        """Dead-reckon up to `now_ns` with a DVL velocity in world axes, unless the filter is still aligning."""
        if now_ns >= self._aligned_ns:
            self._integrate(np.array(velocity_mps), now_ns)
            self._aided_ns = self._velocity_ns = now_ns

    def update_fix(self, position_m: list[float], now_ns: int) -> None:
        """Set the estimated north and east to those of a fix, unless the filter is still aligning.

        With no recent DVL velocity, the true velocity stands in for the one that a real filter would estimate.
        """
        if now_ns >= self._aligned_ns:
            self._integrate(self.velocity_mps if self.has_recent_velocity(now_ns) else self._true_velocity(), now_ns)
            self._position_m[:2] = position_m
            self._aided_ns, self._fix_ns, self.knows_origin = now_ns, now_ns, True

    def has_recent_velocity(self, now_ns: int) -> bool:
        """Return whether the DVL has given a velocity within `VELOCITY_TIMEOUT_NS`."""
        return now_ns - self._velocity_ns < VELOCITY_TIMEOUT_NS

    def predict(self, now_ns: int) -> None:
        """Dead-reckon up to `now_ns` with no new measurement.

        A simulated accelerometer bias makes the velocity drift, until `has_position` becomes false.
        """
        elapsed_s = (now_ns - self._integrated_ns) / 1e9 if self.has_position(now_ns) else 0
        self._integrate(self.velocity_mps + elapsed_s * ACCELEROMETER_BIAS_MPS2, now_ns)

    def _true_velocity(self) -> Any:
        """Return the plant's true velocity over the ground, in world axes."""
        return np.array(list(self._plant.c.truth.velocity_mps))

    def _integrate(self, velocity_mps: Any, now_ns: int) -> None:
        """Advance north and east to `now_ns` at the mean of the last velocity and this one, and store this one.

        The position does not move before the launch, or before the first velocity or fix.
        """
        if self._aided_ns != _NEVER_NS and self._plant.condition != "held":
            elapsed_s = (now_ns - max(self._integrated_ns, self._plant.c.launch_ns)) / 1e9
            self._position_m[:2] += elapsed_s * (self.velocity_mps + velocity_mps)[:2] / 2
        self.velocity_mps, self._integrated_ns = velocity_mps, now_ns
