"""An autopilot's filter, as seen from outside: it reckons from the DVL, follows fixes, and is slow to admit a loss."""

from typing import Any

import numpy as np

from firmware_host.devices.mavlink import dialect
from sim_plant.plant import Plant

SECOND_NS = 1_000_000_000
FLAGS_LAG_NS = 7 * SECOND_NS
COASTING_NS = 15 * SECOND_NS
ALIGNING_NS = 10 * SECOND_NS  # after a reboot
UNAIDED_NS = SECOND_NS  # with nothing new for this long, it is on its accelerometers
ACCELEROMETER_BIAS_MPS2 = np.array([0.005, 0.02, 0])
_ALWAYS = dialect.ESTIMATOR_ATTITUDE | dialect.ESTIMATOR_VELOCITY_VERT | dialect.ESTIMATOR_POS_VERT_ABS
_AIDED = dialect.ESTIMATOR_VELOCITY_HORIZ | dialect.ESTIMATOR_POS_HORIZ_REL | dialect.ESTIMATOR_PRED_POS_HORIZ_REL
_FIXED = dialect.ESTIMATOR_POS_HORIZ_ABS | dialect.ESTIMATOR_PRED_POS_HORIZ_ABS
_NEVER = -(2**62)


class Estimator:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._position_m = np.array(list(plant.c.truth.position_m))
        self.velocity_mps = np.zeros(3)
        self.origin_m = np.zeros(3)  # of its frame, in the plant's
        self.knows_origin = False  # in degrees, which takes a fix
        self._stepped_ns = self._aligned_ns = 0
        self._aided_ns = self._pinged_ns = self._fixed_ns = _NEVER

    @property
    def local_m(self) -> Any:
        return self._position_m - self.origin_m

    def reboot(self, now_ns: int) -> None:
        self._position_m = np.array(list(self._plant.c.truth.position_m))
        self.origin_m, self.knows_origin = np.array([*self._position_m[:2], 0]), False
        self._aligned_ns = now_ns + ALIGNING_NS
        self._aided_ns = self._pinged_ns = self._fixed_ns = _NEVER

    def flags(self, now_ns: int) -> int:
        aided, fixed = (now_ns - last_ns < FLAGS_LAG_NS for last_ns in (self._aided_ns, self._fixed_ns))
        return int(_ALWAYS | (_AIDED if aided else dialect.ESTIMATOR_CONST_POS_MODE) | _FIXED * fixed)

    def has_position(self, now_ns: int) -> bool:
        return now_ns - self._aided_ns < COASTING_NS

    def sound(self, depth_m: float) -> None:
        self._position_m[2] = depth_m

    def ping(self, velocity_mps: list[float], now_ns: int) -> None:
        if now_ns >= self._aligned_ns:
            self._step(np.array(velocity_mps), now_ns)
            self._aided_ns = self._pinged_ns = now_ns

    def fix(self, position_m: list[float], now_ns: int) -> None:
        if now_ns >= self._aligned_ns:
            self._step(self.velocity_mps if self.has_pings(now_ns) else self._true_velocity(), now_ns)
            self._position_m[:2] = position_m
            self._aided_ns, self._fixed_ns, self.knows_origin = now_ns, now_ns, True

    def has_pings(self, now_ns: int) -> bool:
        return now_ns - self._pinged_ns < UNAIDED_NS

    def coast(self, now_ns: int) -> None:
        elapsed_s = (now_ns - self._stepped_ns) / 1e9 if self.has_position(now_ns) else 0
        self._step(self.velocity_mps + elapsed_s * ACCELEROMETER_BIAS_MPS2, now_ns)

    def _true_velocity(self) -> Any:
        return np.array(list(self._plant.c.truth.velocity_mps))

    def _step(self, velocity_mps: Any, now_ns: int) -> None:
        if self._aided_ns != _NEVER and self._plant.condition != "held":
            elapsed_s = (now_ns - max(self._stepped_ns, self._plant.c.launch_ns)) / 1e9
            self._position_m[:2] += elapsed_s * (self.velocity_mps + velocity_mps)[:2] / 2
        self.velocity_mps, self._stepped_ns = velocity_mps, now_ns
