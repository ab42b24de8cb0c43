"""The `[plant.autopilot]` table."""

from typing import Annotated

from pydantic import Field

from ctrl_core.files.schema import Positive, Section

Byte = Annotated[int, Field(ge=0, le=255)]


class EmulatedAutopilot(Section):
    parameters: dict[str, Annotated[float, Field(ge=-1e9, le=1e9)]] = {}
    version: Annotated[list[Byte], Field(min_length=3, max_length=3)] | None = None
    armed: bool = True
    # A radio receiver's, from channel 1. The parameter SIM_RC_FAIL = 0 fits one with its sticks centred.
    sticks_us: Annotated[list[Annotated[int, Field(ge=800, le=2200)]], Field(max_length=8)] = []
    range_component: Byte | None = None  # the autopilot's own, if left out
    battery_percent: Annotated[float, Field(ge=0, le=100)] = 100.0
    endurance_s: Positive | None = None  # of a full battery, from launch; endless if left out
