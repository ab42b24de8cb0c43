"""Values that a campaign draws at random. A distribution can stand for any value, however deep in a table or a list."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Pair, Positive, Section, validate

KINDS = frozenset({"uniform", "normal", "choice", "disc", "draw"})
MAX_NESTING = 16


class Distribution(Section):
    uniform: Pair | None = None  # lowest and highest
    normal: Pair | None = None  # mean and standard deviation
    choice: Annotated[list[Any], Field(min_length=1)] | None = None
    disc: Positive | None = None  # a horizontal vector in any direction, its size uniform up to this
    draw: str | None = None  # the name of one in `[draws]`

    @model_validator(mode="before")
    @classmethod
    def _require_table(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise InputError("not a distribution; write { uniform = [lowest, highest] }, or normal, choice or disc")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.document()) != 1:
            raise InputError("give exactly one of uniform, normal, choice, disc and draw")
        if (self.uniform and self.uniform[0] > self.uniform[1]) or (self.normal and self.normal[1] < 0):
            raise InputError("write uniform = [lowest, highest], or normal = [mean, standard deviation]")
        return self

    def sample(self, random: np.random.Generator, named: Mapping[str, "Distribution"]) -> Any:
        if self.draw:
            return named[self.draw].sample(random, named)
        if self.uniform:
            return float(random.uniform(self.uniform[0], self.uniform[1]))
        if self.normal:
            return float(random.normal(self.normal[0], self.normal[1]))
        if self.choice:
            return drawn(self.choice[random.integers(len(self.choice))], random, named)
        size, angle = random.uniform(0, self.disc or 0), random.uniform(0, math.tau)
        return [size * math.cos(angle), size * math.sin(angle)]


def is_distribution(value: Any) -> bool:
    return isinstance(value, dict) and bool(KINDS & set(map(str.lower, value)))


def drawn(value: Any, random: np.random.Generator, named: Mapping[str, Distribution]) -> Any:
    """`value`, with a sample in place of each distribution in it."""
    if is_distribution(value):
        return Distribution.model_validate(value).sample(random, named)
    if isinstance(value, dict):
        return {key: drawn(entry, random, named) for key, entry in value.items()}
    return [drawn(entry, random, named) for entry in value] if isinstance(value, list) else value


def distributions_in(value: Any, key: str) -> Iterator[Distribution]:
    """Each, checked. Those that it names are not followed."""
    if is_distribution(value):
        yield (found := validate(Distribution, value, key))
        value = found.choice
    for entry in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from distributions_in(entry, key)


def require_drawable(value: Any, key: str, named: Mapping[str, Distribution], within: tuple[str, ...] = ()) -> None:
    for name in filter(None, (found.draw for found in distributions_in(value, key))):
        if name not in named:
            raise InputError(f"{key}: nothing in [draws] is called {name!r}; add it")
        if name in within or len(within) > MAX_NESTING:
            raise InputError(f"draws.{name}: it draws from itself; name another")
        require_drawable(named[name].document(), f"draws.{name}", named, (*within, name))
