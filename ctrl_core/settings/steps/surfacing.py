"""`fix` and `surface`. Neither is a curve: the kernel climbs near where it is, and afterwards joins the path again."""

from typing import Self

from pydantic import model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import NonNegative, Positive
from ctrl_core.settings.steps.step import Situation, Step, Stretch


class Surfacing(Step):
    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.depth_m or self.altitude_m:
            raise InputError("it goes to the surface, so it takes no depth_m or altitude_m; give them to the next step")
        return self


class Fix(Surfacing):
    timeout_s: Positive = 120.0  # at the surface. It then dives without one.

    def stretches(self, situation: Situation) -> list[Stretch]:
        situation.under_way()
        return [Stretch([], "fix", self.timeout_s)]


class Surface(Surfacing):
    """As the last step it ends the dive. Anywhere else it stays up for a time, and dives again."""

    for_s: NonNegative = 0.0

    def stretches(self, situation: Situation) -> list[Stretch]:
        situation.under_way()
        return [Stretch([], "pause", self.for_s)]
