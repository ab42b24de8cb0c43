"""A campaign file, and the runs that it stands for. Run number `row` follows from the file alone."""

import itertools
import math
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, Pair, Positive, Section, locate, validate
from ctrl_core.files.toml import find, override, read_toml
from hil.describing import scenario as scenarios

BUILT_IN = Path(__file__).parent / "campaigns"
MAX_ROWS = 10_000_000
MAX_GROUPS = 10_000
_DISTRIBUTIONS = {"uniform", "normal", "choice", "disc"}


def dotted(table: Any, leaves: frozenset[str] = frozenset()) -> Any:
    """`{"a": {"b": 1}}` as `{"a.b": 1}`, so that a key means the same in quotes or out of them."""
    if not isinstance(table, dict):
        return table
    flat: Document = {}
    for key, value in table.items():
        if isinstance(value, dict) and value and not leaves & set(map(str.lower, value)):
            flat |= {f"{key}.{inner}": entry for inner, entry in dotted(value, leaves).items()}
        else:
            flat[key] = value
    return flat


class Distribution(Section):
    uniform: Pair | None = None  # lowest and highest
    normal: Pair | None = None  # mean and standard deviation
    choice: Annotated[list[Any], Field(min_length=1)] | None = None
    disc: Positive | None = None  # a horizontal vector in any direction, its size uniform up to this

    @model_validator(mode="before")
    @classmethod
    def _require_table(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise InputError("not a distribution; write { uniform = [lowest, highest] }, or normal, choice or disc")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.document()) != 1:
            raise InputError("give exactly one of uniform, normal, choice and disc")
        if (self.uniform and self.uniform[0] > self.uniform[1]) or (self.normal and self.normal[1] < 0):
            raise InputError("write uniform = [lowest, highest], or normal = [mean, standard deviation]")
        return self

    def draw(self, random: np.random.Generator) -> Any:
        if self.uniform:
            return float(random.uniform(self.uniform[0], self.uniform[1]))
        if self.normal:
            return float(random.normal(self.normal[0], self.normal[1]))
        if self.choice:
            return self.choice[random.integers(len(self.choice))]
        size, angle = random.uniform(0, self.disc or 0), random.uniform(0, math.tau)
        return [size * math.cos(angle), size * math.sin(angle)]


class Cases(Section):
    """A scenario, changes to it for every run, and named sets of further changes."""

    description: str = ""
    scenario: Any
    set: dict[str, Any] = {}
    cases: dict[str, dict[str, Any]] = {}

    @field_validator("set", mode="before")
    @classmethod
    def _flatten(cls, table: Any) -> Any:
        return dotted(table)

    @field_validator("cases", mode="before")
    @classmethod
    def _flatten_each(cls, cases: Any) -> Any:
        return {name: dotted(table) for name, table in cases.items()} if isinstance(cases, dict) else cases

    def document_of(self, case: str, varied: Document | None = None) -> Document:
        """The case's scenario. A whole table goes in before its own keys, so that it does not wipe them out."""
        changes = self.set | self.cases.get(case, {}) | (varied or {})
        return override(self.scenario, dict(sorted(changes.items(), key=lambda change: change[0].count("."))))


def load_cases(path: Path, changes: Document) -> Document:
    """The file, with its scenario written out in full, so that it needs no other file."""
    document = override(read_toml(path), changes)
    if not isinstance(name := document.get("scenario"), str):
        raise InputError(f"{path}: scenario: name a scenario file, or a built-in one")
    base = scenarios.load_scenario(find(name, scenarios.BUILT_IN, "scenario", locate(name, path.parent)))
    return {**document, "scenario": base.model_dump(exclude_unset=True, exclude_none=True)}


class Campaign(Cases):
    runs: Annotated[int, Field(ge=1)] = 1  # for each case and each point of the sweep
    seed: Annotated[int, Field(ge=0)] = 0
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    random: dict[str, Distribution] = {}

    @field_validator("sweep", "random", mode="before")
    @classmethod
    def _flatten_keys(cls, table: Any) -> Any:
        return dotted(table, frozenset(_DISTRIBUTIONS))

    @model_validator(mode="after")
    def _check(self) -> Self:
        groups = max(len(self.cases), 1) * math.prod(map(len, self.sweep.values()))
        if groups > MAX_GROUPS or groups * self.runs > MAX_ROWS:
            raise InputError(f"runs: a campaign has at most {MAX_GROUPS} groups and {MAX_ROWS} runs in all; split it")
        varied = {"seed": "each run draws its own, from the campaign's seed"}
        for table, keys in [("random", list(self.random)), ("sweep", list(self.sweep))]:
            varied |= dict.fromkeys(map(str.lower, keys), f"[{table}] varies it too")
        fixed = {"set": self.set} | {f"cases.{name}": changes for name, changes in self.cases.items()}
        for table, changes in fixed.items():
            for key in sorted(varied.keys() & set(map(str.lower, changes))):
                raise InputError(f"{table}.{key}: it would have no effect, since {varied[key]}; remove it")
        for key in sorted(set(map(str.lower, self.random)) & set(map(str.lower, self.sweep))):
            raise InputError(f"random.{key}: [sweep] varies it too; remove one of them")
        return self

    @cached_property
    def groups(self) -> list[tuple[str, Document]]:
        """Each case at each point of the sweep."""
        points = [dict(zip(self.sweep, values, strict=True)) for values in itertools.product(*self.sweep.values())]
        return [(case, point) for case in self.cases or [""] for point in points]

    @property
    def rows(self) -> int:
        return self.runs * len(self.groups)

    def group_name(self, row: int) -> str:
        case, point = self.groups[row % len(self.groups)]
        return ", ".join(filter(None, [case, *(f"{key} = {value}" for key, value in point.items())])) or "all"

    def varied(self, row: int) -> Document:
        """Every group gets the same draws, so that groups are compared like with like."""
        draw, group = divmod(row, len(self.groups))
        random = np.random.default_rng([self.seed, draw])
        drawn = {"seed": int(random.integers(2**31))} | {
            key: spread.draw(random) for key, spread in self.random.items()
        }
        return drawn | self.groups[group][1]

    def scenario_of(self, row: int, folder: Path) -> scenarios.Scenario:
        case, _ = self.groups[row % len(self.groups)]
        return validate(scenarios.Scenario, self.document_of(case, self.varied(row)), f"row {row}", folder)
