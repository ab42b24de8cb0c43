"""The layout of a scenario file. Its top-level keys are shared out among parts, each with its own schema."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError, create_model

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, Pair, Section, validate
from ctrl_core.files.toml import apply_overrides, find_settings_file, read_toml
from ctrl_core.settings.error_prefix import prefix_errors
from ctrl_core.settings.mission import Mission
from ctrl_core.settings.named_files import resolve_files
from firmware_host.configuration.host import HostSettings

BUILT_IN = Path(__file__).parent / "scenarios"
# The keys that only the bench reads. Their schemas are in `sim_plant` and `hil`, which a vehicle does not import.
BENCH_KEYS = ("plant", "seed", "duration_s", "sea", "sensors", "faults", "trial", "timing", "expect")
# The keys that a vehicle reads. Files are written in this order, in which `terrain` follows the wiring.
VEHICLE_KEYS = (*(key for key in Mission.model_fields if key != "terrain"), *HostSettings.model_fields, "terrain")
KEYS = (*VEHICLE_KEYS, *BENCH_KEYS)

# A schema that refuses unknown and repeated top-level keys, and takes any value.
_ANY_VALUES: dict[str, Any] = dict.fromkeys(KEYS, (Any, None))
_TopLevelKeys = create_model("_TopLevelKeys", __base__=Section, **_ANY_VALUES)


class _LaunchPosition(Section):
    """The one key of the bench's that changes what a vehicle does: it decides how much of the chart is read."""

    position_m: Pair


def read_document(name: str | Path, overrides: Document) -> tuple[Document, Path]:
    """Read a scenario file, or a built-in by its name, and set the dotted keys. Return it with the file's folder."""
    path = find_settings_file(str(name), BUILT_IN, "scenario")
    document = read_toml(path, keep_format=True)
    with prefix_errors(str(name)):
        return apply_overrides(document, overrides), path.parent


def in_file_order(document: Document) -> Document:
    """Return the document with its top-level keys in the order of `KEYS`."""
    return {key: document[key] for key in KEYS if key in document}


class ScenarioFile:
    """A scenario document whose top-level keys have been checked, and whose files of points have been read.

    `source` names the document in messages. Files that it names are looked for in `folder`.
    """

    def __init__(self, document: Document, source: str, folder: Path | None) -> None:
        self._source, self._folder = source, folder
        with prefix_errors(source, ValueError):
            resolved = resolve_files(document, folder or Path())
        validate(_TopLevelKeys, resolved, source)
        self._tables = {key.lower(): value for key, value in resolved.items()}
        # True if the origin came from a file of points in degrees.
        self.origin_is_implied = "origin" in self._tables and "origin" not in map(str.lower, document)

    def validate_parts(self, *schemas: type[Section]) -> list[Any]:
        """Return an instance of each schema, made from the top-level keys that are its fields.

        A bad key in any part is reported before a conflict between keys, since it is often the cause. A `path` that
        is written under the heading `[sea]`, for example, is reported as `sea.path` and not as missing.
        """
        parts, errors = [], []
        for schema in schemas:
            tables = {key: self._tables[key] for key in schema.model_fields if key in self._tables}
            try:
                parts.append(validate(schema, tables, self._source, self._folder))
            except InputError as error:
                errors.append(error)
        if errors:
            raise min(errors, key=_rank_of_error)
        return parts

    def bench_tables(self) -> Document:
        """Return the bench's keys as they were given, but with any date as text, since a recording holds JSON.

        One of the vehicle's top-level keys among them is refused. It was written under the wrong heading, and the
        vehicle would dive without it.
        """
        tables = {key: self._tables[key] for key in BENCH_KEYS if key in self._tables}
        if misplaced := next(_vehicle_keys_in(tables, ""), None):
            raise InputError(f"{self._source}: {misplaced}: unknown key; move it above the file's first heading")
        return dict(json.loads(json.dumps(tables, default=str)))

    def launch_m(self) -> list[float] | None:
        """Return `plant.launch.position_m`, or None if it is missing or not valid."""
        node: Any = self._tables
        for key in ("plant", "launch", "position_m"):
            node = {name.lower(): value for name, value in node.items()}.get(key) if isinstance(node, dict) else None
        with contextlib.suppress(InputError):
            return validate(_LaunchPosition, {"position_m": node}, self._source).position_m
        return None


def _vehicle_keys_in(node: object, prefix: str) -> Iterator[str]:
    """Yield the dotted name of each key, at any depth, that has the name of one of `VEHICLE_KEYS`."""
    entries = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, value in entries:
        name = f"{prefix}{key}"
        if name.lower() == "plant.vehicle":  # the simulated vehicle, which belongs there
            continue
        if str(key).lower() in VEHICLE_KEYS:
            yield name
        yield from _vehicle_keys_in(value, f"{name}.")


def _rank_of_error(error: InputError) -> int:
    """Return the position in `KEYS` of the key that `validate` refused. A conflict between keys ranks last."""
    cause = error.__context__
    location = cause.errors()[0]["loc"] if isinstance(cause, ValidationError) else ()
    return KEYS.index(location[0]) if location else len(KEYS)
