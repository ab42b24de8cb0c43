"""A checked condition: a value, its limit, and whether it holds."""

import math
import operator
from dataclasses import dataclass
from typing import Literal, NamedTuple

Relation = Literal["<", "<=", ">", ">="]
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Stretch(NamedTuple):
    """A part of the path that violates a limit, given by distances from the path's start."""

    from_m: float
    to_m: float
    worst_at_m: float
    worst_position_m: list[float]  # north, east and depth


@dataclass(frozen=True)
class Finding:
    """The condition `value relation limit`, with a name and a unit for printing."""

    name: str
    value: float
    relation: Relation
    limit: float
    unit: str = ""
    stretches: tuple[Stretch, ...] = ()  # where on the path it is violated

    @property
    def holds(self) -> bool:
        """Whether the value is within its limit."""
        return bool(_COMPARISONS[self.relation](self.value, self.limit))

    def __str__(self) -> str:
        unit = self.unit if self.unit in ("", "°", "°/s") else f" {self.unit}"
        value = f"{self.value:.4g}{unit}" if math.isfinite(self.value) else "unbounded"
        return f"{self.name}: {value}, needs {self.relation} {self.limit:.4g}{unit}"
