"""A campaign file, and the runs that it stands for. Each run, or row, follows from the file and its number alone."""

import bisect
import itertools
import math
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, Section, locate_file, validate
from ctrl_core.files.toml import apply_overrides, find_settings_file, read_toml
from firmware_host.configuration import scenario_file
from hil.definitions.draws import DISTRIBUTION_KEYS, Distribution, check_named_draws, distributions_in, sample_nested
from hil.definitions.scenario import Scenario, load_scenario, parse_scenario

BUILT_IN = Path(__file__).parent / "campaigns"
MAX_ROWS = 10_000_000
MAX_GROUPS = 10_000
DRAWS_PREFIX = "draws."  # the prefix of a case's key that replaces one of the campaign's named draws
Count = Annotated[int, Field(ge=1)]


def flatten_keys(table: Any, leaves: frozenset[str] = frozenset()) -> Any:
    """Return nested tables as dotted keys: `{"a": {"b": 1}}` becomes `{"a.b": 1}`.

    A key then means the same in quotes or out of them. A table that has any key in `leaves` is kept whole.
    """
    if not isinstance(table, dict):
        return table
    flat: Document = {}
    for key, value in table.items():
        if isinstance(value, dict) and value and not leaves & set(map(str.lower, value)):
            flat |= {f"{key}.{inner}": entry for inner, entry in flatten_keys(value, leaves).items()}
        else:
            flat[key] = value
    return flat


def _resolve_like(cases: Document) -> Document:
    """Return the cases with each `like` key replaced by the changes of the earlier cases that it names, in turn."""
    resolved: Document = {}
    for name, table in cases.items():
        if not isinstance(table, dict):
            return cases
        like = table.get("like", [])
        resolved[name] = {}
        for parent in like if isinstance(like, list) else [like]:
            if not isinstance(parent, str) or parent == name or parent not in resolved:
                raise InputError(f"{name}.like: name a case that comes before it")
            resolved[name] |= resolved[parent]
        resolved[name] |= {key: value for key, value in table.items() if key != "like"}
    return resolved


class Cases(Section):
    """A scenario, changes to it for every run, and named sets of further changes."""

    description: str = ""
    scenario: Any
    set: dict[str, Any] = {}
    cases: dict[str, dict[str, Any]] = {}

    @field_validator("set", mode="before")
    @classmethod
    def _flatten_set(cls, table: Any) -> Any:
        """Turn the nested tables under `set` into dotted keys."""
        return flatten_keys(table)

    @field_validator("cases", mode="before")
    @classmethod
    def _flatten_cases(cls, cases: Any) -> Any:
        """Turn each case's nested tables into dotted keys, and add those of the case that it is `like`."""
        return (
            cases
            if not isinstance(cases, dict)
            else _resolve_like({name: flatten_keys(table, DISTRIBUTION_KEYS) for name, table in cases.items()})
        )

    def document_of(self, case: str, varied: Document | None = None) -> Document:
        """Return the scenario document of a case, with the `varied` values set too.

        A whole table is set before its own keys, so that it does not wipe them out.
        """
        own = {key: value for key, value in self.cases.get(case, {}).items() if not key.startswith(DRAWS_PREFIX)}
        changes = self.set | own | (varied or {})
        return apply_overrides(self.scenario, dict(sorted(changes.items(), key=lambda change: change[0].count("."))))


def load_cases(path: Path, changes: Document) -> Document:
    """Read a campaign or suite file, with its scenario written out in full so that it needs no other file."""
    document = apply_overrides(read_toml(path), changes)
    if not isinstance(name := document.get("scenario"), str):
        raise InputError(f"{path}: scenario: name a scenario file, or a built-in one")
    base = load_scenario(find_settings_file(name, scenario_file.BUILT_IN, "scenario", locate_file(name, path.parent)))
    return {**document, "scenario": base.document(defaults=False)}


class Campaign(Cases):
    """A campaign file: cases that are flown at each point of a sweep, many times, with random values."""

    runs: Count | dict[str, Count] = 1  # at each point of the sweep: for every case, or for each by name
    seed: Annotated[int, Field(ge=0)] = 0
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    random: dict[str, Distribution] = {}
    draws: dict[str, Distribution] = {}
    passes_if: Literal["checks", "recovered"] = "checks"

    @field_validator("sweep", "random", mode="before")
    @classmethod
    def _flatten_variations(cls, table: Any) -> Any:
        """Turn nested tables into dotted keys, and leave each distribution as a table."""
        return flatten_keys(table, DISTRIBUTION_KEYS)

    @model_validator(mode="after")
    def _check_variations(self) -> Self:
        """Refuse a campaign that is too large, sets one key in two ways, or refers to an unknown distribution."""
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
            if overridden := varied.keys() & set(map(str.lower, changes)):
                key = min(overridden)
                raise InputError(f"{table}.{key}: it would have no effect, since {varied[key]}; remove it")
        if varied_twice := set(map(str.lower, self.random)) & set(map(str.lower, self.sweep)):
            raise InputError(f"random.{min(varied_twice)}: [sweep] varies it too; remove one of them")
        check_named_draws(self.document()["random"], "random", self.draws)
        for case, changes in self.cases.items():
            check_named_draws(changes, case, self._named_draws_by_case[case])
        return self

    @cached_property
    def groups(self) -> list[tuple[str, Document]]:
        """The groups of runs: each case's name with each point of the sweep."""
        points = [dict(zip(self.sweep, values, strict=True)) for values in itertools.product(*self.sweep.values())]
        return [(case, point) for case in self.cases or [""] for point in points]

    @cached_property
    def _group_ends(self) -> list[int]:
        """The running total of runs, group by group."""
        runs = self.runs
        return list(itertools.accumulate(runs[case] if isinstance(runs, dict) else runs for case, _ in self.groups))

    @property
    def rows(self) -> int:
        """The number of runs in the campaign."""
        return self._group_ends[-1]

    def _draw_and_group(self, row: int) -> tuple[int, int]:
        """Return a row's number within its group, and the group's index.

        Groups of one size take turns, so that half a campaign is a fair sample.
        """
        if not isinstance(self.runs, dict):
            return divmod(row, len(self.groups))
        group = bisect.bisect(self._group_ends, row)
        return row - (self._group_ends[group - 1] if group else 0), group

    def first_row(self, group: int) -> int:
        """Return the number of the first row that belongs to a group."""
        return group if not isinstance(self.runs, dict) else [0, *self._group_ends][group]

    def group_name(self, row: int) -> str:
        """Return the label of a row's group: its case and its point of the sweep."""
        case, point = self.groups[self._draw_and_group(row)[1]]
        return ", ".join(filter(None, [case, *(f"{key} = {value}" for key, value in point.items())])) or "all"

    @cached_property
    def _named_draws_by_case(self) -> dict[str, dict[str, Distribution]]:
        """The named distributions of each case: those of `[draws]`, or the case's replacements for them."""
        found = {case: dict(self.draws) for case in self.cases or [""]}
        for case, changes in self.cases.items():
            for key in (key for key in changes if key.startswith(DRAWS_PREFIX)):
                found[case][key.removeprefix(DRAWS_PREFIX)] = validate(
                    Distribution, changes[key], f"cases.{case}.{key}"
                )
        return found

    @cached_property
    def _random_changes_by_case(self) -> dict[str, Document]:
        """The changes of each case that hold a distribution."""
        return {
            case: {
                key: value
                for key, value in changes.items()
                if not key.startswith(DRAWS_PREFIX) and any(distributions_in(value, key))
            }
            for case, changes in self.cases.items()
        }

    @property
    def varied_keys(self) -> list[str]:
        """The dotted keys of the scenario whose values differ from one run of the campaign to another."""
        by_case = (key for changes in self._random_changes_by_case.values() for key in changes)
        return list(dict.fromkeys(["seed", *self.random, *by_case, *self.sweep]))

    def varied_values(self, row: int) -> Document:
        """Return a row's seed, its random values and its point of the sweep, by dotted key.

        Every group gets the same draws from `[random]`, so that groups are compared like with like.
        """
        draw, group = self._draw_and_group(row)
        case, point = self.groups[group]
        random = np.random.default_rng([self.seed, draw])
        shared = {"seed": int(random.integers(2**31))}
        shared |= {key: distribution.sample(random, self.draws) for key, distribution in self.random.items()}
        random = np.random.default_rng([self.seed, draw, group + 1])
        own = sample_nested(self._random_changes_by_case.get(case, {}), random, self._named_draws_by_case[case])
        return shared | dict(own) | point

    def scenario_of(self, row: int, folder: Path) -> Scenario:
        """Return a row's scenario. Files that it names are looked for in `folder`."""
        case, _ = self.groups[self._draw_and_group(row)[1]]
        return parse_scenario(self.document_of(case, self.varied_values(row)), f"row {row}", folder)
