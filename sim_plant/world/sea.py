"""The `[sea]` table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Pair, Positive, Section, Seed


class Sea(Section):
    """One regular wave, by `state`; or a JONSWAP sea, by `hs_m` and `tp_s`."""

    state: Annotated[int, Field(ge=0, le=7)] = 0
    hs_m: Annotated[float, Field(gt=0, le=30)] | None = None
    tp_s: Annotated[float, Field(ge=0.5, le=30)] | None = None
    gamma: Annotated[float, Field(ge=1, le=20)] = 3.3
    heading_deg: float = 0.0  # where the waves come from
    seed: Seed | None = None  # the scenario's, if left out
    current_mps: Pair = [0.0, 0.0]  # northward and eastward
    floor_m: Positive | None = None  # a flat floor, where there is no grid

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.hs_m is None) != (self.tp_s is None) or (self.hs_m and self.state):
            raise InputError("give either state, or both hs_m and tp_s")
        return self
