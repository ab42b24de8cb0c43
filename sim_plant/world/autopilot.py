"""The `[plant.autopilot]` table."""

from typing import Annotated

from pydantic import Field

from ctrl_core.files.schema import Positive, Section

Byte = Annotated[int, Field(ge=0, le=255)]


class EmulatedAutopilot(Section):
    """The `[plant.autopilot]` table: the emulated autopilot's parameters, radio receiver and battery."""

    parameters: dict[str, Annotated[float, Field(ge=-1e9, le=1e9)]] = {}
    version: Annotated[list[Byte], Field(min_length=3, max_length=3)] | None = None
    armed: bool = True
    # A radio receiver's pulses, from channel 1. The parameter SIM_RC_FAIL = 0 adds a receiver with centred sticks.
    sticks_us: Annotated[list[Annotated[int, Field(ge=800, le=2200)]], Field(max_length=8)] = []
    range_component: Byte | None = None  # the range finder's MAVLink component; by default the autopilot's
    battery_percent: Annotated[float, Field(ge=0, le=100)] = 100.0
    endurance_s: Positive | None = None  # how long a full battery lasts from launch; for ever if left out
