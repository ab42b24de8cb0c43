"""A campaign file, and the runs that it stands for. Run number `row` follows from the file alone."""

import bisect
import itertools
import math
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, Section, locate, validate
from ctrl_core.files.toml import find, override, read_toml
from hil.definitions import scenario as scenarios
from hil.definitions.draws import KINDS, Distribution, distributions_in, drawn, require_drawable

BUILT_IN = Path(__file__).parent / "campaigns"
MAX_ROWS = 10_000_000
MAX_GROUPS = 10_000
OWN_DRAW = "draws."  # a case's key that replaces one of the campaign's named draws
Count = Annotated[int, Field(ge=1)]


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


def _inherited(cases: Document) -> Document:
    """A case that is `like` earlier ones starts from their changes, in turn."""
    whole: Document = {}
    for name, table in cases.items():
        if not isinstance(table, dict):
            return cases
        like = table.get("like", [])
        whole[name] = {}
        for parent in like if isinstance(like, list) else [like]:
            if not isinstance(parent, str) or parent == name or parent not in whole:
                raise InputError(f"{name}.like: name a case that comes before it")
            whole[name] |= whole[parent]
        whole[name] |= {key: value for key, value in table.items() if key != "like"}
    return whole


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
        return (
            cases
            if not isinstance(cases, dict)
            else _inherited({name: dotted(table, KINDS) for name, table in cases.items()})
        )

    def document_of(self, case: str, varied: Document | None = None) -> Document:
        """The case's scenario. A whole table goes in before its own keys, so that it does not wipe them out."""
        own = {key: value for key, value in self.cases.get(case, {}).items() if not key.startswith(OWN_DRAW)}
        changes = self.set | own | (varied or {})
        return override(self.scenario, dict(sorted(changes.items(), key=lambda change: change[0].count("."))))


def load_cases(path: Path, changes: Document) -> Document:
    """The file, with its scenario written out in full, so that it needs no other file."""
    document = override(read_toml(path), changes)
    if not isinstance(name := document.get("scenario"), str):
        raise InputError(f"{path}: scenario: name a scenario file, or a built-in one")
    base = scenarios.load_scenario(find(name, scenarios.BUILT_IN, "scenario", locate(name, path.parent)))
    return {**document, "scenario": base.model_dump(exclude_unset=True, exclude_none=True)}


class Campaign(Cases):
    runs: Count | dict[str, Count] = 1  # at each point of the sweep: for every case, or for each by name
    seed: Annotated[int, Field(ge=0)] = 0
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    random: dict[str, Distribution] = {}
    draws: dict[str, Distribution] = {}
    passes_if: Literal["checks", "recovered"] = "checks"

    @field_validator("sweep", "random", mode="before")
    @classmethod
    def _flatten_keys(cls, table: Any) -> Any:
        return dotted(table, KINDS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        groups = max(len(self.cases), 1) * math.prod(map(len, self.sweep.values()))
        if isinstance(self.runs, dict) and set(self.runs) != set(self.cases):
            raise InputError("runs: give one number, or one for each case by its name")
        if groups > MAX_GROUPS or self.rows > MAX_ROWS:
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
        require_drawable(self.document()["random"], "random", self.draws)
        for case, changes in self.cases.items():
            require_drawable(changes, case, self._draws_by_case[case])
        return self

    @cached_property
    def groups(self) -> list[tuple[str, Document]]:
        """Each case at each point of the sweep."""
        points = [dict(zip(self.sweep, values, strict=True)) for values in itertools.product(*self.sweep.values())]
        return [(case, point) for case in self.cases or [""] for point in points]

    @cached_property
    def _ends(self) -> list[int]:
        runs = self.runs
        return list(itertools.accumulate(runs[case] if isinstance(runs, dict) else runs for case, _ in self.groups))

    @property
    def rows(self) -> int:
        return self._ends[-1]

    def _place(self, row: int) -> tuple[int, int]:
        """A row's draw and its group. Groups of one size take turns, so that half a campaign is a fair sample."""
        if not isinstance(self.runs, dict):
            return divmod(row, len(self.groups))
        group = bisect.bisect(self._ends, row)
        return row - (self._ends[group - 1] if group else 0), group

    def first_row(self, group: int) -> int:
        return group if not isinstance(self.runs, dict) else [0, *self._ends][group]

    def group_name(self, row: int) -> str:
        case, point = self.groups[self._place(row)[1]]
        return ", ".join(filter(None, [case, *(f"{key} = {value}" for key, value in point.items())])) or "all"

    @cached_property
    def _draws_by_case(self) -> dict[str, dict[str, Distribution]]:
        found = {case: dict(self.draws) for case in self.cases or [""]}
        for case, changes in self.cases.items():
            for key in (key for key in changes if key.startswith(OWN_DRAW)):
                found[case][key.removeprefix(OWN_DRAW)] = validate(Distribution, changes[key], f"cases.{case}.{key}")
        return found

    @cached_property
    def _drawn_by_case(self) -> dict[str, Document]:
        return {
            case: {
                key: value
                for key, value in changes.items()
                if not key.startswith(OWN_DRAW) and any(distributions_in(value, key))
            }
            for case, changes in self.cases.items()
        }

    @property
    def varied_keys(self) -> list[str]:
        by_case = (key for changes in self._drawn_by_case.values() for key in changes)
        return list(dict.fromkeys(["seed", *self.random, *by_case, *self.sweep]))

    def varied(self, row: int) -> Document:
        """Every group gets the same draws from `random`, so that groups are compared like with like."""
        draw, group = self._place(row)
        case, point = self.groups[group]
        random = np.random.default_rng([self.seed, draw])
        shared = {"seed": int(random.integers(2**31))}
        shared |= {key: spread.sample(random, self.draws) for key, spread in self.random.items()}
        random = np.random.default_rng([self.seed, draw, group + 1])
        own = drawn(self._drawn_by_case.get(case, {}), random, self._draws_by_case[case])
        return shared | dict(own) | point

    def scenario_of(self, row: int, folder: Path) -> scenarios.Scenario:
        case, _ = self.groups[self._place(row)[1]]
        return validate(scenarios.Scenario, self.document_of(case, self.varied(row)), f"row {row}", folder)
