"""The `[uncertainty]` table of a vehicle file: confidence intervals for its parameters."""

import copy
import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, NonNegative, Section

MAX_PARAMETERS = 256
MAX_DRAWS = 32
DEFAULT_DRAWS = 8  # how many samples of the uncertainty are generated
Z_SCORE_95 = 1.96  # standard deviations in the half-width of a 95 % confidence interval
# Key prefixes of the parameters that cannot be negative. A sample is clipped at zero.
_NEVER_NEGATIVE = ("servo.delay_s", "servo.lag_s", "servo.backlash_deg", "propeller.lag_s", "hull.damping_")


class Uncertainty(Section):
    """The half-width of each parameter's 95 % confidence interval, by dotted key, and optional joint samples."""

    within: Annotated[dict[str, NonNegative], Field(min_length=1, max_length=MAX_PARAMETERS)]
    # Correlated errors: each row is one vehicle that fits the data, as fractions of `within` and in the same order.
    draws: Annotated[list[list[float]], Field(max_length=MAX_DRAWS)] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Check that each draw has one number for every parameter."""
        if any(len(row) != len(self.within) for row in self.draws):
            raise InputError("draws: each needs a number for every figure in within; after changing those, remove it")
        return self

    def uncertainty_samples(self, vehicle: Document) -> list[Document]:
        """Return copies of the vehicle table with the parameters shifted, one copy for each draw.

        Without `draws`, each parameter is shifted up or down by one standard deviation, independently of the others.
        Those samples come in opposite pairs.
        """
        random_half = np.random.default_rng(0).choice([-1, 1], (DEFAULT_DRAWS // 2, len(self.within))) / Z_SCORE_95
        samples = []
        for fractions in self.draws or np.vstack([random_half, -random_half]).tolist():
            sample = copy.deepcopy(vehicle) | {"uncertainty": None}
            for (key, within), fraction in zip(self.within.items(), fractions, strict=True):
                shift_parameter(sample, key, fraction * within)
            samples.append(sample)
        return samples


def _find_container(vehicle: Document, key: str) -> tuple[Any, str | int]:
    """Return the table or list that holds a dotted key's value, and the value's key or index in it."""
    node: Any = vehicle
    *parents, last = (int(part) if part.isdecimal() else part for part in key.split("."))
    for part in parents:
        node = node[part]
    return node, last


def parameter_value(vehicle: Document, key: str) -> float | list[float]:
    """Return the parameter at a dotted key such as "planes.0.m". A term that varies with depth gives a list."""
    try:
        node, last = _find_container(vehicle, key)
        value = node[last]
    except (LookupError, TypeError):
        value = None
    if not all(isinstance(each, float) for each in (value if isinstance(value, list) else [value])):
        raise InputError(f"uncertainty.within: the vehicle has no figure {key!r}; correct the key, or remove it")
    return value if isinstance(value, list) else float(value)


def shift_parameter(vehicle: Document, key: str, change: float) -> None:
    """Add `change` to the parameter at a dotted key, in place. One that cannot be negative is clipped at zero."""
    node, last = _find_container(vehicle, key)
    value, minimum = node[last], 0.0 if key.startswith(_NEVER_NEGATIVE) else -math.inf
    node[last] = [each + change for each in value] if isinstance(value, list) else max(value + change, minimum)
