"""The `[plant.autopilot]` table."""

from typing import Annotated

from pydantic import Field

from ctrl_core.files.schema import (
    Section,
)


class EmulatedAutopilot(Section):
    parameters: dict[str, float] = {}
    version: Annotated[list[Annotated[int, Field(ge=0, le=255)]], Field(min_length=3, max_length=3)] | None = None
