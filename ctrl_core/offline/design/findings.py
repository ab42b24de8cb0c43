"""One condition, and whether it holds."""

import math
import operator
from dataclasses import dataclass
from typing import Literal, NamedTuple

Relation = Literal["<", "<=", ">", ">="]
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Stretch(NamedTuple):
    """A part of the path, by distance from its start."""

    from_m: float
    to_m: float
    worst_at_m: float
    worst_position_m: list[float]  # north, east and depth


@dataclass(frozen=True)
class Finding:
    name: str
    value: float
    relation: Relation
    limit: float
    unit: str = ""
    stretches: tuple[Stretch, ...] = ()  # where it is broken

    @property
    def holds(self) -> bool:
        return bool(_TESTS[self.relation](self.value, self.limit))

    def __str__(self) -> str:
        unit = self.unit if self.unit in ("", "°", "°/s") else f" {self.unit}"
        value = f"{self.value:.4g}{unit}" if math.isfinite(self.value) else "unbounded"
        return f"{self.name}: {value}, needs {self.relation} {self.limit:.4g}{unit}"
