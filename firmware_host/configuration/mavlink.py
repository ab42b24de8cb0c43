"""The `[mavlink]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Section

Id = Annotated[int, Field(ge=1, le=255)]
# Ways in which a dead companion could leave the planes or the propeller running.
Risk = Literal[
    "pilot_failsafe_off",
    "slow_failsafe",
    "channels_above_6",
    "old_firmware",
    "no_actuator_timeout",
    "offboard_loss_keeps_running",
]


class MavlinkSettings(Section):
    port: str | None = None
    baud: Annotated[int, Field(ge=300, le=12_000_000)] = 921600
    autopilot: Literal["ardusub", "px4"] = "ardusub"
    command: Literal["planes", "rates"] = "planes"
    depth: Literal["pressure", "position"] | None = None  # pressure on ArduSub, position on PX4
    system: Id = 1
    component: Id = 1
    own_system: Id = 255
    accept: list[Risk] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.command == "rates" and self.autopilot != "px4":
            raise InputError('command: ArduSub ignores body-rate targets; use "planes"')
        return self
