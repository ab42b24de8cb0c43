"""The `[uncertainty]` table of a vehicle file: how well its figures are known."""

import copy
import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, NonNegative, Section

MAX_FIGURES, MAX_DRAWS = 256, 32
DRAWS = 8
SPREADS = 1.96  # standard deviations in `within`
# Figures that mean nothing below zero. A draw stops there.
_NEVER_NEGATIVE = ("servo.delay_s", "servo.lag_s", "servo.backlash_deg", "propeller.lag_s", "hull.damping_")


class Uncertainty(Section):
    """Each figure is within so much of its value, 19 times in 20. A figure is named by its dotted key."""

    within: Annotated[dict[str, NonNegative], Field(min_length=1, max_length=MAX_FIGURES)]
    # Errors that go together: each row is one vehicle that fits the data, as shares of `within`, in its order.
    draws: Annotated[list[list[float]], Field(max_length=MAX_DRAWS)] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(len(row) != len(self.within) for row in self.draws):
            raise InputError("draws: each needs a number for every figure in within; after changing those, remove it")
        return self

    def alternatives(self, vehicle: Document) -> list[Document]:
        """Vehicles that the true one might be. Without `draws`, the figures err independently, in opposite pairs."""
        half = np.random.default_rng(0).choice([-1, 1], (DRAWS // 2, len(self.within))) / SPREADS
        found = []
        for shares in self.draws or np.vstack([half, -half]).tolist():
            other = copy.deepcopy(vehicle) | {"uncertainty": None}
            for (key, within), share in zip(self.within.items(), shares, strict=True):
                shift_figure(other, key, share * within)
            found.append(other)
        return found


def _place(vehicle: Document, key: str) -> tuple[Any, str | int]:
    node: Any = vehicle
    *parents, last = (int(part) if part.isdecimal() else part for part in key.split("."))
    for part in parents:
        node = node[part]
    return node, last


def figure(vehicle: Document, key: str) -> float | list[float]:
    """The number at a dotted key, such as "planes.0.m"; or the list of a term that varies with depth."""
    try:
        node, last = _place(vehicle, key)
        value = node[last]
    except (LookupError, TypeError):
        value = None
    if not all(isinstance(each, float) for each in (value if isinstance(value, list) else [value])):
        raise InputError(f"uncertainty.within: the vehicle has no figure {key!r}; correct the key, or remove it")
    return value if isinstance(value, list) else float(value)


def shift_figure(vehicle: Document, key: str, change: float) -> None:
    node, last = _place(vehicle, key)
    value, least = node[last], 0.0 if key.startswith(_NEVER_NEGATIVE) else -math.inf
    node[last] = [each + change for each in value] if isinstance(value, list) else max(value + change, least)
