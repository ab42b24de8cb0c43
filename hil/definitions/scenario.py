"""A scenario: a world, and what a run in it must achieve."""

from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import tomli_w
from pydantic import Field, model_validator

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, NonNegative, Positive, Section, validate
from ctrl_core.files.toml import find, override, parse_overrides, read_toml
from ctrl_core.kernel.binding import HAZARDS
from ctrl_core.terrain.grid import Grid
from sim_plant.world.whole import World

BUILT_IN = Path(__file__).parent / "scenarios"


class Budgets(Section):
    """The `[timing]` table, in wall-clock time. What is left out is a share of the period on the wall clock."""

    jitter_p99_us: Positive | None = None
    compute_p99_us: Positive | None = None
    latency_p99_us: Positive | None = None
    latency_max_us: Positive | None = None  # not judged if left out
    miss_percent: Annotated[float, Field(ge=0, le=100)] = 1.0


class Recovery(Section):
    """The `[expect.recovery]` table."""

    state: Literal["afloat", "submerged", "grounded"] | None = None
    under_power: bool | None = None
    aborted: bool | None = None
    max_time_s: Positive | None = None
    max_depth_m: Positive | None = None
    max_distance_m: Positive | None = None


class Expectations(Section):
    """Left empty, a run must reach the end of its path or duration, with no failsafe acting."""

    outcome: Literal["completed", "duration", "stopped", "surfaced", "grounded", "controller_died"] | None = None
    mode: Literal["disarmed", "follow", "hold", "surface", "stop", "abort"] | None = None  # at the end
    hazards: list[str] = []  # each must be raised
    within_s: Positive | None = None  # of the first fault, or of launch
    recovers: bool = False  # and each must clear again
    centred_by: Literal["controller", "time-out"] | None = None
    max_cross_track_m: Positive | None = None
    max_overshoot_m: NonNegative | None = None
    max_plane_deg: Positive | None = None
    max_plane_rate_degps: Positive | None = None
    min_depth_m: NonNegative | None = None
    max_depth_m: Positive | None = None
    min_altitude_m: Positive | None = None
    recovery: Recovery | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for hazard in set(self.hazards) - set(HAZARDS):
            raise InputError(f"hazards: no hazard called {hazard!r}; use {', '.join(HAZARDS)}")
        if (self.within_s or self.recovers) and not self.hazards:
            raise InputError("within_s and recovers are about hazards; list them")
        return self


class Trial(Section):
    """A scripted manoeuvre, flown in place of the path."""

    kind: Literal["zigzag", "turn"]
    axis: Literal["horizontal", "vertical"] = "horizontal"
    angle_deg: Annotated[float, Field(ge=-90, le=90)]
    propeller_share: Positive = 1.0  # of the shaft speed that the controller would set

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.angle_deg == 0 or (self.kind == "turn" and self.axis == "vertical"):
            raise InputError("give an angle_deg other than 0; and a turn is horizontal")
        return self


class Scenario(World):
    trial: Trial | None = None
    timing: Budgets = Budgets()
    expect: Expectations = Expectations()

    @cached_property
    def grid(self) -> Grid | None:
        if self.terrain and (self.sea.clearance_m or any(self.sea.floor_slope)):
            raise InputError("sea: terrain.grid gives the floor; remove clearance_m and floor_slope")
        return self.sea.sloping_floor(self.curve) or super().grid

    @property
    def chart(self) -> Callable[[Array, Array], Array] | None:
        return self.grid.floor_at if self.terrain and self.grid else None

    def on_the_bench(self) -> Self:
        """With what a crew would add on the day: where it is put in the water, and a wire to its abort device."""
        filled: Document = {}
        if self.outputs.planes is None and (spare := self.spare_abort_output):
            filled["outputs"] = self.outputs.model_copy(update={"abort": spare})
        if self.sensors.receiver:
            filled["serial"] = self.serial_with_gnss(self.sensors.fix.age_s if self.sensors.fix else 0.0)
        if self.plant.launch and self.navigation.start_m is None:
            filled["navigation"] = self.navigation.model_copy(update={"start_m": self.plant.launch.position_m})
        return self.model_copy(update=filled)

    def save(self, path: Path) -> None:
        """As one file that needs no other, apart from a terrain grid."""
        path.write_text(tomli_w.dumps(self.document()), encoding="utf-8")


def load_scenario(name: str | Path, assignments: Iterable[str] = (), overrides: Document | None = None) -> Scenario:
    """A file or a built-in name, with `KEY=VALUE` assignments and then dotted `overrides` applied."""
    path = find(str(name), BUILT_IN, "scenario")
    changes = parse_overrides(assignments) | (overrides or {})
    document = read_toml(path, keep_format=True)
    try:
        document = override(document, changes)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return validate(Scenario, document, str(name), path.parent)
