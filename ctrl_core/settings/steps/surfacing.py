"""`fix` and `surface`: the steps that go to the surface.

Neither has a path of its own. The kernel climbs near where it is, and afterwards joins the path again.
"""

from typing import Self

from pydantic import model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import NonNegative, Positive
from ctrl_core.settings.steps.step import Step, StepContext, Stretch


class Surfacing(Step):
    """The base class of the steps that go to the surface."""

    @model_validator(mode="after")
    def _check_no_depth(self) -> Self:
        """Refuse a depth or an altitude, which a step at the surface cannot have."""
        if self.depth_m or self.altitude_m:
            raise InputError("it goes to the surface, so it takes no depth_m or altitude_m; give them to the next step")
        return self


class Fix(Surfacing):
    """A step that surfaces for a position fix, and dives again."""

    timeout_s: Positive = 120.0  # how long to wait at the surface, before diving without a fix

    def stretches(self, context: StepContext) -> list[Stretch]:
        """Return one stretch with no path, in which the vehicle surfaces and waits for a fix."""
        context.require_pose()
        return [Stretch([], "fix", self.timeout_s)]


class Surface(Surfacing):
    """A step that surfaces. As the last step it ends the dive; elsewhere it waits for a time, and dives again."""

    for_s: NonNegative = 0.0

    def stretches(self, context: StepContext) -> list[Stretch]:
        """Return one stretch with no path, in which the vehicle surfaces and waits for `for_s`."""
        context.require_pose()
        return [Stretch([], "pause", self.for_s)]
