"""The `[mavlink]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Positive, Section

Id = Annotated[int, Field(ge=1, le=255)]
RESERVE_PERCENT = 20.0  # the default battery reserve
# Unsafe autopilot set-ups, which are refused unless `accept` names them.
Risk = Literal[
    "pilot_failsafe_off",
    "slow_failsafe",
    "channels_above_6",
    "old_firmware",
    "radio_receiver",
    "overrides_linger",
    "trim_not_neutral",
    "mixer_outputs",
    "no_actuator_timeout",
    "offboard_loss_keeps_running",
    "disarmed_not_neutral",
    "command_flood",
    "thrust_clipped",
    "z_is_not_depth",
]


class MavlinkSettings(Section):
    """The `[mavlink]` table: the autopilot's port and address, and what is sent to it."""

    port: str | None = None
    baud: Annotated[int, Field(ge=300, le=12_000_000)] = 921600
    autopilot: Literal["ardusub", "px4"] = "ardusub"
    command: Literal["planes", "rates"] = "planes"
    depth: Literal["pressure", "position"] | None = None  # pressure on ArduSub, position on PX4
    system: Id = 1
    component: Id = 1
    own_system: Id = 255
    accept: list[Risk] = []
    reserve_percent: Annotated[float, Field(ge=0, lt=100)] | None = None  # RESERVE_PERCENT, but none in format 1
    min_voltage_v: Positive | None = None

    @model_validator(mode="after")
    def _check_command(self) -> Self:
        """Refuse rate targets for ArduSub, which ignores them."""
        if self.command == "rates" and self.autopilot != "px4":
            raise InputError('command: ArduSub ignores body-rate targets; use "planes"')
        return self
