"""Random values in a campaign. A distribution can stand for any value, however deep in a table or a list."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Pair, Positive, Section, validate

DISTRIBUTION_KEYS = frozenset({"uniform", "normal", "choice", "disc", "draw"})
MAX_NESTING = 16  # of named distributions that refer to others


class Distribution(Section):
    """A probability distribution, given by exactly one of its keys."""

    uniform: Pair | None = None  # lowest and highest
    normal: Pair | None = None  # mean and standard deviation
    choice: Annotated[list[Any], Field(min_length=1)] | None = None
    disc: Positive | None = None  # a horizontal vector in any direction, its size uniform up to this
    draw: str | None = None  # the name of a distribution in `[draws]`

    @model_validator(mode="before")
    @classmethod
    def _require_table(cls, given: Any) -> Any:
        """Refuse a plain value where a distribution is expected."""
        if not isinstance(given, dict):
            raise InputError("not a distribution; write { uniform = [lowest, highest] }, or normal, choice or disc")
        return given

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        """Require exactly one kind of distribution, with its bounds in order and no negative deviation."""
        if len(self.document()) != 1:
            raise InputError("give exactly one of uniform, normal, choice, disc and draw")
        if (self.uniform and self.uniform[0] > self.uniform[1]) or (self.normal and self.normal[1] < 0):
            raise InputError("write uniform = [lowest, highest], or normal = [mean, standard deviation]")
        return self

    def sample(self, random: np.random.Generator, named: Mapping[str, "Distribution"]) -> Any:
        """Return one random value. `named` holds the distributions that `draw` can refer to."""
        if self.draw:
            return named[self.draw].sample(random, named)
        if self.uniform:
            return float(random.uniform(self.uniform[0], self.uniform[1]))
        if self.normal:
            return float(random.normal(self.normal[0], self.normal[1]))
        if self.choice:
            return sample_nested(self.choice[random.integers(len(self.choice))], random, named)
        size, angle = random.uniform(0, self.disc or 0), random.uniform(0, math.tau)
        return [size * math.cos(angle), size * math.sin(angle)]


def is_distribution(value: Any) -> bool:
    """Return whether a value is a table that describes a distribution."""
    return isinstance(value, dict) and bool(DISTRIBUTION_KEYS & set(map(str.lower, value)))


def sample_nested(value: Any, random: np.random.Generator, named: Mapping[str, Distribution]) -> Any:
    """Return `value` with a random sample in place of each distribution in it."""
    if is_distribution(value):
        return Distribution.model_validate(value).sample(random, named)
    if isinstance(value, dict):
        return {key: sample_nested(entry, random, named) for key, entry in value.items()}
    return [sample_nested(entry, random, named) for entry in value] if isinstance(value, list) else value


def distributions_in(value: Any, key: str) -> Iterator[Distribution]:
    """Yield each distribution in `value`, validated. References to named distributions are not followed."""
    if is_distribution(value):
        yield (found := validate(Distribution, value, key))
        value = found.choice
    if isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from distributions_in(entry, key)


def check_named_draws(value: Any, key: str, named: Mapping[str, Distribution], ancestors: tuple[str, ...] = ()) -> None:
    """Refuse a `draw` in `value` that names no distribution, or that leads back to itself.

    `key` names the value in messages, and `ancestors` are the names that were followed to reach it.
    """
    for name in filter(None, (found.draw for found in distributions_in(value, key))):
        if name not in named:
            raise InputError(f"{key}: nothing in [draws] is called {name!r}; add it")
        if name in ancestors or len(ancestors) > MAX_NESTING:
            raise InputError(f"draws.{name}: it draws from itself; name another")
        check_named_draws(named[name].document(), f"draws.{name}", named, (*ancestors, name))
