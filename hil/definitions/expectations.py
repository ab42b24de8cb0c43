"""What a scenario's run must achieve: the `[expect]` and `[timing]` tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import NonNegative, Positive, Section
from ctrl_core.kernel.binding import HAZARDS


class TimingBudgets(Section):
    """The `[timing]` table: limits in wall-clock time. A limit that is left out is a share of the period."""

    jitter_p99_us: Positive | None = None
    compute_p99_us: Positive | None = None
    latency_p99_us: Positive | None = None
    latency_max_us: Positive | None = None  # not judged if left out
    miss_percent: Annotated[float, Field(ge=0, le=100)] = 1.0


class ExpectedRecovery(Section):
    """The `[expect.recovery]` table: the state in which the vehicle must come to rest."""

    state: Literal["afloat", "submerged", "grounded"] | None = None
    under_power: bool | None = None
    aborted: bool | None = None
    max_time_s: Positive | None = None
    max_depth_m: Positive | None = None
    max_distance_m: Positive | None = None


class Expectations(Section):
    """The `[expect]` table: the outcome, the hazards and the limits that a run is judged by.

    If it is empty, a run must reach the end of its path or duration with no failsafe acting.
    """

    outcome: Literal["completed", "duration", "stopped", "surfaced", "grounded", "controller_died"] | None = None
    mode: Literal["disarmed", "follow", "hold", "surface", "stop", "abort"] | None = None  # at the end
    hazards: list[str] = []  # each must be raised
    within_s: Positive | None = None  # the longest delay to raise them, from the first fault or from launch
    recovers: bool = False  # each must also clear again
    centred_by: Literal["controller", "time-out"] | None = None  # what centres the planes at the end
    max_cross_track_m: Positive | None = None
    max_overshoot_m: NonNegative | None = None
    max_plane_deg: Positive | None = None
    max_plane_rate_degps: Positive | None = None
    min_depth_m: NonNegative | None = None
    max_depth_m: Positive | None = None
    min_altitude_m: Positive | None = None
    recovery: ExpectedRecovery | None = None

    @model_validator(mode="after")
    def _check_hazards(self) -> Self:
        """Refuse an unknown hazard, and `within_s` or `recovers` with no hazards listed."""
        if unknown := [hazard for hazard in self.hazards if hazard not in HAZARDS]:
            raise InputError(f"hazards: no hazard called {unknown[0]!r}; use {', '.join(HAZARDS)}")
        if (self.within_s or self.recovers) and not self.hazards:
            raise InputError("within_s and recovers are about hazards; list them")
        return self
